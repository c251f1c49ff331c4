import json

import numpy as np
import pandas as pd
import pytest

from metamod import InputError, example, load_study, synthetic_study
from metamod.models.batch import batches
from tests.support.built_farms import optimum


@pytest.fixture(scope="module")
def kinked():
    return synthetic_study(regions=6, covered=2, kinks=True, seed=3)


def test_the_bundled_study_is_the_simulators_default():
    made, bundled = synthetic_study(), load_study(example("study"))
    assert made.study.tables().keys() == bundled.tables().keys()
    for name, table in made.study.tables().items():
        stored = bundled.tables()[name].reset_index(drop=True)
        pd.testing.assert_frame_equal(stored, table, rtol=1e-9, check_like=True, obj=name)
    truth = pd.read_csv(example("study_true_elasticities.csv.gz"))
    pd.testing.assert_frame_equal(truth, made.true_elasticities, rtol=1e-5, atol=1e-9)
    assert json.loads(example("study_regions.geojson").read_text()) == made.boundaries
    assert "synthetic" in bundled.about["value"].iloc[0]
    assert bundled.farms["region"].nunique() == 250


def test_true_elasticities_are_those_of_regional_total_supply(kinked):
    models = kinked.all_farm_models
    (batch,) = batches(models)
    rows = []
    for farm in range(len(batch)):
        region, weight = models.units.loc[batch.unit[farm], ["region", "weight"]]
        names = models.products["product"].to_numpy()[
            batch.product_row[farm][batch.is_product[farm]]
        ]
        np.testing.assert_allclose(
            optimum(batch, farm, batch.price[farm]), batch.level[farm], atol=1e-5
        )
        for moved in ("SWHE", "SOYA", "SUGB"):
            for factor in (0.9, 1.0, 1.1):
                price = batch.price[farm].copy()
                price[: len(names)][names == moved] *= factor
                supply = weight * batch.produces[farm] @ optimum(batch, farm, price)
                rows += [
                    (region, name, moved, factor, q) for name, q in zip(names, supply, strict=False)
                ]
    table = pd.DataFrame(rows, columns=["unit", "product", "price_of", "factor", "supply"])
    total = table.pivot_table("supply", ["unit", "product", "price_of"], "factor", "sum")
    expected = ((total[1.1] - total[0.9]) / (0.2 * total[1.0])).rename("expected").reset_index()
    both = kinked.true_elasticities.merge(expected)
    assert len(both) > 150
    np.testing.assert_allclose(both["elasticity"], both["expected"], atol=1e-5)
    assert (models.activities["level"] == 0).any()
    assert (models.constraints.query("constraint != 'land'")["shadow_price"] > 0).any()


def test_statistics_and_regional_models_add_up_to_the_farms(kinked):
    study, farms = kinked.study, kinked.all_farm_models.activities

    def output(table, product):
        table = table.merge(study.farms[["unit", "region", "weight"]])
        amount = table["weight"] * table["level"] * table["yield"]
        return amount.groupby([table["region"], table[product]]).sum().loc[lambda q: q > 0]

    regional = study.regional_models.activities.query("price > 0")
    np.testing.assert_allclose(
        regional["level"] * regional["yield"], output(farms, "product"), rtol=1e-6
    )
    np.testing.assert_allclose(
        output(study.farm_statistics, "activity"), output(farms, "product"), rtol=1e-6
    )
    for models in (study.farm_models, study.regional_models):
        assert len(models.indicators.query("indicator == 'co2e'")) == len(models.activities)


def test_coverage_and_statistics_change_no_farm(kinked):
    other = synthetic_study(regions=6, covered=["R004"], kinks=True, farm_statistics=False, seed=3)
    assert other.study.farm_statistics is None
    assert set(other.study.farm_models.regions) == {"R004"}
    pd.testing.assert_series_equal(
        other.true_elasticities["elasticity"], kinked.true_elasticities["elasticity"]
    )


def test_the_command_writes_a_study(cli, tmp_path):
    options = ["--regions", 6, "--covered", 2, "--kinks", "--seed", 3]
    assert cli("synthetic", "--out", tmp_path / "made", *options).status == 0
    assert load_study(tmp_path / "made" / "study").farm_models.regions.nunique() == 2
    assert (tmp_path / "made" / "true_elasticities.csv").exists()


@pytest.mark.parametrize(
    "options",
    [{"regions": 0}, {"regions": 5}, {"covered": ["R999"]}, {"covered": []}, {"seed": -1}],
)
def test_bad_options(options):
    with pytest.raises(InputError):
        synthetic_study(**options)
