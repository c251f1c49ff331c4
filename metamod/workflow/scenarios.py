"""Reads scenario files."""

import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from metamod.core.errors import Fault, InputError
from metamod.models.scenario import Scenario

ScenarioSource = str | PathLike[str] | Mapping[str, Any] | Scenario


def load_scenario(source: ScenarioSource) -> Scenario:
    """A scenario from a TOML file, or from a dictionary with the same keys."""
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return Scenario.parse(source)
    try:
        values = tomllib.loads(Path(source).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(Fault(f"Cannot be read as TOML: {error}", str(source))) from None
    return Scenario.parse(values, str(source))


def scenario_files(scenario: Scenario) -> tuple[Path, ...]:
    """The file behind a scenario, if any, which results must not overwrite."""
    return (Path(scenario.source),) if scenario.source else ()
