import numpy as np
import pandas as pd
import pytest

import metamod
from tests.support.estimation import CROPS, PAIR, PRICES, assert_sound, own, world

PRODUCTS = pd.DataFrame({"product": ["barley", "wheat"], "market_product": "cereals"})


def test_a_region_is_its_total_supply_with_starters_and_farms_that_lack_a_price():
    # Farm a has no use for rape. Farm b grows no wheat until the prices move its way.
    text = """
        a base wheat 100 50; a up wheat 110 56; a down wheat 90 46;
        b base wheat 100 0; b up wheat 110 4; b down wheat 90 0;
        b rise wheat 100 0; b fall wheat 100 2;
        b base rape 300 20; b up rape 300 19; b down rape 300 20;
        b rise rape 330 21; b fall rape 270 18"""
    rows = [row.split() for row in text.split(";")]
    observations = pd.DataFrame(
        rows, columns=["unit", "experiment", "product", "price", "quantity"]
    )
    farms = pd.DataFrame({"unit": ["a", "b"], "region": "r", "weight": [2, 3]})
    result = metamod.estimate({"farms": farms, "observations": observations})
    found = result.regional_elasticities.set_index(["product", "price_of"])
    assert found["elasticity"].to_dict() == pytest.approx(
        {
            ("wheat", "wheat"): (2 * 10 + 3 * 4) / (0.2 * 2 * 50),
            ("wheat", "rape"): 3 * -2 / (0.2 * 2 * 50),
            ("rape", "rape"): 3 / (0.2 * 20),
            ("rape", "wheat"): -1 / (0.2 * 20),
        }
    )
    assert (found["source"] == "covered").all()


def test_weights_can_be_replaced():
    small = world(regions=3, covered=3)
    weights = small.farms[["unit"]].assign(weight=np.arange(9.0) ** 2).iloc[:6]
    found = metamod.estimate(small.study(), weights=weights).regional_elasticities
    found = found.merge(small.regional(np.r_[weights["weight"], small.farms["weight"][6:]]))
    np.testing.assert_allclose(found["elasticity"], found["truth"])


def test_bad_options_are_reported_together():
    weights = pd.DataFrame({"unit": ["r000-O"], "weight": [1.0]})
    with pytest.raises(metamod.InputError) as raised:
        metamod.estimate(world().study(), method="publised", weights=weights, extrapolator=3)
    assert len(raised.value.faults) == 3
    assert "Did you mean 'published'" in str(raised.value)
    assert "Did you mean 'r000-" in str(raised.value)


def test_market_products_sum_over_prices_and_average_by_revenue():
    small = world(regions=2, covered=1)
    plain = metamod.estimate(small.study()).regional_elasticities
    result = metamod.estimate(small.study(products=PRODUCTS))
    matrix = plain.query("unit == 'r001'")["elasticity"].to_numpy().reshape(4, 4)
    revenue = small.farms["weight"][3:].to_numpy() @ small.supply[3:] * PRICES
    members = np.array([[1, 0, 0, 1], [0, 1, 0, 0], [0, 0, 1, 0]])
    expected = (members * revenue) @ matrix @ members.T / (members @ revenue)[:, None]
    found = result.regional_elasticities.query("unit == 'r001'")
    assert found["product"].unique().tolist() == ["cereals", "maize", "rape"]
    np.testing.assert_allclose(found["elasticity"], expected.ravel())
    assert result.regional_draws.shape == (200, 18)
    assert sorted(result.farm_elasticities["product"].unique()) == CROPS
    assert result.farm_price_changes({"cereals": "+10%"}) == {"barley": "+10%", "wheat": "+10%"}
    assert_sound(result)


@pytest.mark.parametrize(
    ("statistics", "observed", "sources"),
    [
        (True, True, {"evidence", "statistics"}),
        (False, True, {"evidence", "predicted"}),
        (False, False, {"equal"}),
    ],
)
def test_the_source_of_base_supply_is_stated(statistics, observed, sources):
    small = world()
    parts = {"observations": small.observations()} if observed else {}
    parts |= {} if statistics else {"farm_statistics": None}
    result = metamod.estimate(small.study(**parts))
    assert set(result.farm_elasticities["supply_source"]) == sources
    assert len(result.regional_elasticities) == 16 * 16
    assert_sound(result)


def test_without_any_supplies_farms_count_by_their_weights():
    small = world()
    found = metamod.estimate(small.study(farm_statistics=None)).regional_elasticities
    given = small.elasticities().merge(small.farms).query("region == 'r002' and product == 'rape'")
    expected = given.groupby("price_of").apply(lambda g: np.average(g.elasticity, weights=g.weight))
    np.testing.assert_allclose(
        found.query("unit == 'r002' and product == 'rape'")["elasticity"], expected
    )


def test_a_product_that_only_a_regional_model_grows_gets_a_pooled_row():
    small = world()
    regional = small.statistics[small.statistics["unit"].str.endswith("-0")]
    regional = regional.assign(unit=regional["unit"].str[:4])
    hemp = regional[regional["activity"] == "rape"].iloc[[0, 8]].assign(activity="hemp")
    models = {"activities": pd.concat([regional, hemp], ignore_index=True)}
    result = metamod.estimate(small.study(regional_models=models))
    table = own(result.regional_elasticities)
    assert table.loc[table["pooled"], PAIR[:2]].to_numpy().tolist() == [
        ["r000", "hemp"],
        ["r008", "hemp"],
    ]
    assert_sound(result)


def test_a_pair_that_no_farm_grows_together_has_the_source_of_its_product():
    small = world()
    table = small.statistics
    first, region = table["unit"] == "r009-0", table["unit"].str.startswith("r009")
    dropped = region & (table["activity"] == np.where(first, "rape", "maize"))
    regional = metamod.estimate(small.study(farm_statistics=table[~dropped])).regional_elasticities
    rows = regional.query("unit == 'r009'").set_index(PAIR[1:])
    assert rows.loc[("maize", "rape"), "elasticity"] == 0
    assert (rows["source"] == "extrapolated").all()
    assert (rows["covered_share"] == 0).all()
