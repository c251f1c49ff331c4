"""Released programs keep working, and released files keep opening."""

import inspect
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command

import metamod
from metamod.cli.app import build_app

HERE = Path(__file__).parent
STORED = HERE / "format_1"


def interface():
    """One line for each public name, argument, command and flag."""
    for name in metamod.__all__:
        yield name
        if inspect.isfunction(function := getattr(metamod, name)):
            for place, argument in enumerate(inspect.signature(function).parameters.values()):
                by_place = argument.kind is argument.POSITIONAL_OR_KEYWORD
                yield f"{name} {argument.name}" + (f" {place}" if by_place else "")
    yield from flags("metamod", get_command(build_app()))


def flags(line, command):
    yield from (f"{line} {flag}" for option in command.params for flag in option.opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{line} {name}", inner)


def test_nothing_released_is_gone():
    released = (HERE / "released_interface.txt").read_text().splitlines()
    assert set(released) - set(interface()) == set()


def test_a_stored_calibration_keeps_its_elasticities():
    models = STORED / "calibration/calibrated_models"
    levels = metamod.simulate(models, {"prices": {"wheat": "+10%"}}).levels.set_index("activity")
    assert levels["base"].tolist() == pytest.approx([50, 30, 20])
    assert levels["scenario"]["wheat"] == pytest.approx(50 * (1 + 0.5 * 0.1), rel=1e-3)


def test_a_stored_posterior_gives_its_intervals():
    stored = pd.read_csv(STORED / "posterior/posterior_summary.csv")
    wheat = stored.query("product == price_of == 'wheat'").iloc[0]
    result = metamod.simulate(
        STORED / "calibration/calibrated_models",
        {"prices": {"wheat": "+1%"}},
        posterior=STORED / "posterior/posterior.nc",
        draws=100,
    )
    level = result.levels.set_index("activity").loc["wheat"]
    ends = [(level[f"scenario_{end}"] / 50 - 1) * 100 for end in ("lower", "upper")]
    assert ends == pytest.approx([wheat["lower"], wheat["upper"]], abs=1e-3)
