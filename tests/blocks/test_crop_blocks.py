"""Each block on a farm small enough to solve by hand. Wheat earns 600 a hectare and rape 900."""

import pytest

from tests.support.built_farms import build, column, plan

CROPS = """unit,activity,level,yield,price,cost,crop_group,water
           f,wheat,70,5,200,400,cereals,0
           f,rape,20,3,500,600,oilseeds,1000
           f,fallow,10,0,0,50,fallow,0"""
MIXED = """unit,activity,level,yield,price,land_type
           f,wheat,60,5,200,arable
           f,hay,40,4,100,grass"""


def areas(wheat=0, rape=0, fallow=0, **more):
    return pytest.approx({"wheat": wheat, "rape": rape, "fallow": fallow, **more}, abs=1e-3)


def test_arable_and_grass_land_are_limited_apart():
    assert plan(build(crops=MIXED)) == {"wheat": 60, "hay": 40}
    stated = build(crops=MIXED, land="land_type,area,rent arable,75, grass,,120")
    assert plan(stated) == {"wheat": 75, "hay": 40}
    assert column(stated.balances, "constraint", "shadow_price")["grass_land"] == 120


def test_pooled_land_lets_grass_be_ploughed():
    built = build(crops=MIXED, land="land_type,area all,100")
    assert list(built.balances["constraint"]) == ["land"]
    assert plan(built) == {"wheat": 100, "hay": 0}


def test_land_supply_has_its_elasticity_and_ceiling():
    wheat = "unit,activity,level,yield,price,cost f,wheat,100,5,200,400"
    built = build(crops=wheat, land="land_type,rent,supply_elasticity,area arable,600,0.25,110")
    assert plan(built)["wheat"] == 100
    # 12 more a tonne raises the rent by 10%, and so the area by 2.5%.
    assert plan(built, wheat=212)["wheat"] == 102.5
    assert plan(built, wheat=400)["wheat"] == 110


def test_rotation_shares():
    most = build(crops=CROPS, rotations="group,max_share oilseeds,0.25")
    assert plan(most) == areas(wheat=75, rape=25)
    least = build(crops=CROPS, rotations="group,min_share wheat,0.4")
    assert plan(least) == areas(wheat=40, rape=60)


def test_set_aside_is_a_share_of_arable_land():
    assert plan(build(crops=CROPS, set_aside="group,share fallow,0.07")) == areas(rape=93, fallow=7)


@pytest.mark.parametrize(
    ("terms", "rape", "hired"),
    # A hectare of rape in place of wheat gains 300 and takes 10 more hours in summer.
    [(",", 30, None), ("40,", 30, 0), ("20,", 100, 700), ("20,200", 50, 200)],
)
def test_labour_by_season_with_hiring(terms, rape, hired):
    built = build(
        crops=CROPS,
        labour_needs="activity,season,hours wheat,summer,5 rape,summer,15 wheat,winter,2",
        labour=f"season,hours,wage,hire_limit summer,800,{terms} winter,500,,",
    )
    hiring = {} if hired is None else {"hire_labour_summer": hired}
    assert plan(built) == areas(100 - rape, rape, **hiring)
    assert column(built.models.indicators.query("indicator == 'labour'"), "activity", "value") == {
        "rape": 15,
        "wheat": 7,
    }


def test_base_hiring_fills_the_gap_and_sets_the_shadow_price():
    built = build(
        crops=CROPS,
        labour_needs="activity,season,hours wheat,summer,5 rape,summer,15",
        labour="season,hours,wage summer,400,12",
    )
    assert column(built.models.activities, "activity", "level")[
        "hire_labour_summer"
    ] == pytest.approx(250)
    assert column(built.balances, "constraint", "shadow_price")["labour_summer"] == pytest.approx(
        12
    )


def test_water_is_bought_only_if_it_pays():
    assert plan(build(crops=CROPS, water="volume 30000")) == areas(70, 30)
    dear = build(crops=CROPS, water="volume,price 30000,0.4")
    assert plan(dear) == areas(70, 30, buy_water=0)
    cheap = build(crops=CROPS, water="volume,price,purchase_limit 30000,0.2,15000")
    assert plan(cheap) == areas(55, 45, buy_water=15000)


def test_a_quota_and_sales_over_it():
    assert plan(build(crops=CROPS, quotas="product,quantity rape,90")) == areas(70, 30)
    # Over the quota, rape beats wheat from 400 a tonne, whatever the price within it.
    low = build(crops=CROPS, quotas="product,quantity,over_quota_price rape,90,390")
    assert plan(low, rape=900) == areas(70, 30, over_quota_rape=0)
    high = build(crops=CROPS, quotas="product,quantity,over_quota_price rape,90,410")
    assert plan(high) == areas(0, 100, over_quota_rape=210)
    assert plan(high, rape=300) == areas(0, 100, over_quota_rape=300)


def test_technologies_keep_the_totals_and_switch_with_the_price():
    built = build(
        crops="unit,activity,level,yield,price,cost f,wheat,100,5,200,400",
        technologies="""activity,technology,share,yield_factor,cost_factor
                        wheat,intensive,0.5,1.5,3 wheat,extensive,0.5,1,1""",
    )
    activities = built.models.activities
    assert activities[["activity", "product", "level", "yield", "cost"]].to_numpy().tolist() == [
        ["wheat_extensive", "wheat", 50, 4, 200],
        ["wheat_intensive", "wheat", 50, 6, 600],
    ]
    assert plan(built, wheat=210) == {"wheat_extensive": 0, "wheat_intensive": 100}
    assert plan(built, wheat=190) == {"wheat_extensive": 100, "wheat_intensive": 0}
