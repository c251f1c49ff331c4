"""Studies that would break a plain regression give a sound result or a clear message."""

import numpy as np
import pandas as pd
import pytest

import metamod
from tests.support.estimation import assert_sound, own, world

pytestmark = pytest.mark.filterwarnings("error")


def scored(small, **parts):
    result = metamod.estimate(small.study(**parts), folds=3)
    assert_sound(result)
    rows = own(result.regional_elasticities.merge(small.regional())).query("source != 'covered'")
    return result, rows.assign(error=(rows["elasticity"] / rows["truth"] - 1).abs())


@pytest.mark.parametrize(("covered", "farms"), [(1, 1), (1, 3), (2, 1), (3, 3)])
def test_one_to_three_regions_give_wide_intervals_and_say_so(covered, farms):
    small = world(regions=30, covered=covered, farms=farms)
    result, rows = scored(small, observations=small.observations())
    assert rows["truth"].between(rows["lower"], rows["upper"]).mean() > 0.75
    assert any("Cover six or more" in note for note in result.notes)
    assert result.validation["median_error"].isna().all() == (covered == 1)
    assert result.plot_held_out().axes and result.plot_errors().axes


def test_awkward_covariates_do_little_harm():
    small = world(regions=30, covered=8)
    _, before = scored(small)
    rng, farms = np.random.default_rng(1), small.farms
    farms["copy"], farms["complement"] = farms["rain"], 1 - farms["rain"]
    farms["constant"], farms["empty"], farms["name"] = 1.0, np.nan, "farm " + farms["unit"]
    farms["soil"] = rng.choice(["clay", "sand", None], len(farms))
    farms[[f"noise{number}" for number in range(12)]] = rng.normal(size=(len(farms), 12))
    farms.loc[[0, 40], "slope"] = np.nan
    farms.loc[80, "rain"] = 1e9
    farms.loc[85, "soil"] = "peat"
    result, after = scored(small, observations=small.observations())
    assert after["error"].median() < before["error"].median() + 0.05
    assert after["elasticity"].max() < 3 * after["truth"].max()
    outside = result.domain.query("product == 'wheat'")["outside"].tolist()
    assert "rain" in outside[80] and "soil" in outside[85]
    for words in (
        "(constant",
        "(name)",
        "slope: 2",
        "(soil)",
        "far outside",
        "covariates for 8",
    ):
        assert any(words in note for note in result.notes), words


def test_no_covariates_at_all():
    small = world()
    small.farms = small.farms[["unit", "region"]].assign(weight=1.0)
    result, rows = scored(small, observations=small.observations())
    assert rows["in_domain"].all()
    assert result.plot_coverage().axes


def test_a_product_that_no_covered_farm_grows_is_pooled_wide_and_flagged():
    small = world(covered=8)
    result, rows = scored(small, elasticities=small.elasticities().query("product != 'rape'"))
    width = np.log(rows["upper"] / rows["lower"])
    rape = rows["product"] == "rape"
    assert rows["pooled"].tolist() == rape.tolist()
    assert not rows["in_domain"][rape].any()
    assert width[rape].min() > 1.5 * width[~rape].median()
    assert any("(rape)" in note and "pooled" in note for note in result.notes)


def test_zero_negative_and_huge_evidence_stays_where_it_is():
    small = world(covered=8)
    given = own(small.elasticities()).reset_index(drop=True)
    given.loc[[0, 13, 26, 39], "elasticity"] = [0.0, -0.4, 500.0, 0.0]
    result, rows = scored(small, elasticities=given)
    assert rows["error"].median() < 0.2
    assert own(result.farm_elasticities)["elasticity"].iloc[13] == -0.4
    assert any("negative" in note for note in result.notes)


def test_farms_with_no_statistics_one_crop_or_only_fallow():
    small = world()
    table = small.statistics
    table = table[(table["unit"] != "r010-0") & ~table["unit"].str.startswith("r011")]
    table = table[~table["unit"].str.startswith("r012") | (table["activity"] == "wheat")].copy()
    table.loc[table["unit"].str.startswith("r013") | (table["unit"] == "r014-0"), "yield"] = 0.0
    small.farms.loc[small.farms["unit"] == "r015-0", "weight"] = 0.0
    result = metamod.estimate(small.study(farm_statistics=table))
    assert_sound(result)
    count = own(result.regional_elasticities).groupby("unit").size()
    assert count[["r010", "r011", "r012", "r014", "r015"]].tolist() == [4, 4, 1, 4, 4]
    assert any("(r013)" in note for note in result.notes)


def test_responsive_monocultures_do_not_make_mixed_farms_wildly_elastic():
    small = world(covered=2)
    statistics, given = small.statistics, own(small.elasticities())
    kept = (statistics["activity"] == "wheat") | ~statistics["unit"].isin(given["unit"])
    given = given.query("product == 'wheat'").assign(elasticity=0.5)
    result = metamod.estimate(small.study(farm_statistics=statistics[kept], elasticities=given))
    assert own(result.regional_elasticities)["elasticity"].between(0.4, 1.2).all()


@pytest.mark.parametrize("farms", [["r000-0"], ["r000-0", "r001-0"]])
def test_covered_farms_of_weight_zero_still_teach(farms):
    small = world(covered=2)
    small.covered = small.farms["unit"].isin(["r000-0", "r001-0"]).to_numpy()
    weights = pd.DataFrame({"unit": farms, "weight": 0.0})
    result = metamod.estimate(small.study(), weights=weights)
    assert_sound(result)
    rows = own(result.regional_elasticities.merge(small.regional()))
    assert (rows["elasticity"] / rows["truth"]).median() == pytest.approx(1, abs=0.4)


def test_a_product_without_a_price_does_not_respond_and_is_named():
    small = world(covered=2)
    small.statistics.loc[len(small.statistics)] = ["r009-0", "silage", 5.0, 30.0, 0.0]
    result = metamod.estimate(small.study())
    assert (result.regional_elasticities.query("product == 'silage'")["elasticity"] == 0).all()
    assert any("price of 0" in note and "silage" in note for note in result.notes)


def test_a_product_named_all_is_scored_apart_from_the_total():
    small = world(covered=2)
    study = small.study(observations=small.observations())
    renamed = metamod.estimate({name: t.replace("barley", "all") for name, t in study.items()})
    expected = metamod.estimate(study).validation.replace("barley", "all (the product)")
    pd.testing.assert_frame_equal(renamed.validation, expected)


def test_a_single_product():
    units = list("abcd")
    farms = pd.DataFrame({"unit": units, "region": units})
    given = pd.DataFrame({"unit": units[:3], "product": "wheat", "elasticity": [0.4, 0.5, 0.625]})
    result = metamod.estimate({"farms": farms, "elasticities": given})
    assert result.regional_elasticities["elasticity"].iloc[3] == pytest.approx(0.5, rel=0.05)
    assert_sound(result)


def test_evidence_in_which_nothing_responds_is_refused():
    small = world()
    with pytest.raises(metamod.InputError, match="no positive own-price elasticity"):
        metamod.estimate(small.study(elasticities=small.elasticities().assign(elasticity=0.0)))


def test_very_many_covered_farms_are_sampled_and_keep_their_evidence():
    small = world(regions=3, covered=2, farms=50)
    result, _ = scored(small)
    assert any("40 of the 100" in note for note in result.notes)
    covered = result.regional_elasticities.merge(small.regional()).query("unit < 'r002'")
    np.testing.assert_allclose(covered["elasticity"], covered["truth"])


def test_farms_that_often_do_not_respond_give_bounded_intervals_from_zero():
    """Linear programmes respond in jumps, or not at all."""
    small = world(regions=80, covered=16, farms=2)
    small.slopes *= 2 * (np.random.default_rng(0).random((160, 4, 1)) < 0.5)
    _, rows = scored(small)
    assert (rows["lower"] == 0).all()
    assert rows["upper"].max() < 10 * rows["truth"].max()
    assert rows["truth"].between(rows["lower"], rows["upper"]).mean() > 0.83
