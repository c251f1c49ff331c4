"""The whole chain, as users call it."""

import hashlib
import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import metamod
from metamod.io.output import write_folder

PAIR = ["unit", "product", "price_of"]


@pytest.fixture(scope="module")
def study():
    return metamod.synthetic_study(regions=16, covered=5, seed=3).study


@pytest.fixture(scope="module")
def folder(study, tmp_path_factory):
    return write_folder(tmp_path_factory.mktemp("run") / "study", study.tables())


@pytest.fixture(scope="module")
def real(shared, cli, tmp_path_factory):
    out = tmp_path_factory.mktemp("real") / "out"
    outcome = cli("run", shared / "studies/eu-arable", "--out", out)
    assert outcome.status == 0, outcome.output
    return out


def test_real_models_return_their_levels_from_the_written_files(real):
    levels = metamod.solve(real / "calibrated_models").levels
    assert levels["unit"].nunique() == 173
    assert levels["level"].to_numpy() == pytest.approx(levels["observed"].to_numpy(), rel=1e-6)


def test_real_models_respond_as_the_fitted_column_says(real):
    observed = metamod.probe(real / "calibrated_models", steps=[-1e-4, 1e-4]).observations
    keys = ["unit", "product"]
    base = observed[observed["experiment"] == "base"].set_index(keys)
    runs = observed.join(base[["price", "quantity"]].add_suffix("_base"), on=keys)
    moved = runs[runs["price"] != runs["price_base"]]
    moved = moved.assign(price_of=moved["product"], step=moved["price"] / moved["price_base"] - 1)
    runs = runs.merge(moved[["unit", "experiment", "price_of", "step"]])
    runs["slope"] = (runs["quantity"] / runs["quantity_base"] - 1) / runs["step"]
    fit = pd.read_csv(real / "calibration_fit.csv").join(
        runs.groupby(PAIR)["slope"].mean(), on=PAIR
    )
    assert fit["slope"].to_numpy() == pytest.approx(fit["fitted"].to_numpy(), abs=1e-6)


def test_wide_intervals_do_not_hand_the_real_models_to_the_prior(real):
    own = pd.read_csv(real / "calibration_fit.csv").query("product == price_of")
    assert (own["sd"] / own["target"]).median() > 0.5
    assert (own["fitted"] / own["target"] - 1).abs().quantile(0.95) < 0.05
    assert own["fitted"].between(own["lower"], own["upper"]).mean() > 0.99


def test_the_report_opens_with_the_validated_error(real):
    error = pd.read_csv(real / "validation.csv").query("method == 'default' and product == 'all'")
    page = (real / "report.html").read_text(encoding="utf-8")
    assert f"Median error {error['median_error'].item():.0%}" in page.split('id="plots"')[0]


def test_the_record_holds_the_hash_of_every_input(real, shared):
    folder = shared / "studies/eu-arable"
    record = json.loads((real / "run.json").read_text())
    assert record["inputs"] == {
        path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in folder.rglob("*.csv")
    }
    assert record["versions"]["metamod"] == metamod.__version__


def test_the_same_seed_gives_the_same_bytes(folder, cli, tmp_path):
    def files(name, *options):
        assert cli("run", folder, "--out", tmp_path / name, "--seed", 7, *options).status == 0
        found = (path for path in (tmp_path / name).rglob("*") if path.is_file())
        return {path.relative_to(tmp_path / name): path.read_bytes() for path in found}

    first, second = files("first"), files("second", "--workers", 1)
    assert [name for name in first if first[name] != second[name]] == []
    assert json.loads((tmp_path / "first/run.json").read_text())["seed"] == 7


def test_a_study_without_regional_models_is_estimated_and_says_so(study):
    result = metamod.run(replace(study, regional_models=None))
    assert result.calibration is None
    assert "nothing is calibrated" in result.summary()
    assert "Nothing was calibrated" in result.report()


def test_a_scenario_without_a_market_moves_supply_by_the_fitted_elasticity(study):
    result = metamod.run(study, scenario={"prices": {"SWHE": "+0.1%"}})
    wheat = result.simulation.supplies.query("product == 'SWHE'").set_index("unit")
    fit = result.calibration.calibration_fit.query("product == price_of == 'SWHE'")
    response = (wheat["scenario"] / wheat["base"] - 1) * 1000
    assert response[fit["unit"]].to_numpy() == pytest.approx(fit["fitted"].to_numpy(), rel=1e-5)


def test_a_study_with_a_market_takes_prices_back_to_the_farms(folder, cli, tmp_path):
    shutil.copytree(folder, tmp_path / "study")
    shutil.copytree(metamod.example("market"), tmp_path / "study/market")
    outcome = cli("run", tmp_path / "study", "--out", tmp_path / "out")
    assert outcome.status == 0, outcome.output
    prices = pd.read_csv(tmp_path / "out/equilibrium/prices.csv").query("region == 'EU'")
    change = (prices["scenario"] / prices["base"] - 1).set_axis(prices["product"])
    # The scenario's tariff makes oilseeds dearer, and by more than wheat.
    assert change["oilseeds"] > change["wheat"] > 0
    levels = pd.read_csv(tmp_path / "out/farm_levels.csv")
    rape = levels.loc[levels["activity"].str.startswith("RAPE"), ["base", "scenario"]].sum()
    assert rape["scenario"] > rape["base"]
    assert np.isclose(levels["scenario"].sum(), levels["base"].sum())
    assert "market/scenario.toml" in json.loads((tmp_path / "out/run.json").read_text())["inputs"]


def test_check_finds_a_misspelt_label_in_the_scenario_of_a_market(folder, cli, tmp_path):
    shutil.copytree(folder, tmp_path / "study")
    shutil.copytree(metamod.example("market"), tmp_path / "study/market")
    tariff = '[[tariffs]]\nproduct = "whaet"\nad_valorem = 0.25\n'
    (tmp_path / "study/scenario.toml").write_text(tariff)
    outcome = cli("check", tmp_path / "study")
    assert outcome.status == 2
    assert "Did you mean 'wheat'" in outcome.output


def test_bad_options_and_a_bad_scenario_are_reported_together(folder, cli, tmp_path):
    (tmp_path / "scenario.toml").write_text('[prices]\nSWEH = "+10%"\n')
    options = ("--scenario", tmp_path / "scenario.toml", "--structure", "diagnal")
    outcome = cli("run", folder, "--out", tmp_path / "out", *options)
    assert outcome.status == 2
    assert "'SWHE'" in outcome.output
    assert "'diagonal'" in outcome.output
    assert not (tmp_path / "out").exists()
