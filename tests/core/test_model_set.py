import numpy as np
import pandas as pd
import pytest

from metamod import InputError, ModelSet
from metamod.models.batch import make_batch


def table(header, *rows):
    return pd.DataFrame(rows, columns=header.split())


@pytest.fixture
def activities():
    return table(
        "unit activity level yield price product",
        ("01", "wheat", 50, 8, 200, "wheat"),
        ("NA", "oats", 7, 4, 150, "oats"),
        ("01", "wheat_low", 30, 5, 200, "wheat"),
        ("01", "fallow", 20, 0, None, "fallow"),
    )


def first_unit(models):
    return make_batch(models, np.array([0]))


def faults_of(tables):
    with pytest.raises(InputError) as error:
        ModelSet.from_tables(tables)
    return [str(fault) for fault in error.value.faults]


def test_default_land_holds_the_observed_total_and_says_so(activities):
    models = ModelSet.from_tables({"activities": activities})
    assert models.constraints[["unit", "sense", "limit"]].to_numpy().tolist() == [
        ["01", "=", 100],
        ["NA", "=", 7],
    ]
    assert any("land" in note for note in models.notes)


def test_default_land_can_be_switched_off(activities):
    units = table("unit default_land", ("01", False))
    models = ModelSet.from_tables({"activities": activities, "units": units})
    assert models.constraints["unit"].tolist() == ["NA"]


def test_technologies_share_a_product_and_use_is_kept_apart_from_supply(activities):
    outputs = table(
        "unit activity product yield price",
        ("01", "wheat", "wheat", -0.2, 200),
        ("01", "wheat", "diesel", -90, 1),
    )
    models = ModelSet.from_tables({"activities": activities, "outputs": outputs})
    assert models.products["product"].tolist() == ["wheat", "diesel", "oats"]
    assert models.supply().tolist() == [50 * 8 + 30 * 5, 0, 28]
    assert first_unit(models).revenue[0] == pytest.approx([7.8 * 200 - 90, 1000, 0])


@pytest.mark.parametrize("mirror", [[], [("01", "fallow", "wheat", 1)]])
def test_one_triangle_or_both_give_the_same_matrix(activities, mirror):
    quadratic = table(
        "unit activity other value",
        ("01", "wheat", "wheat", 4),
        ("01", "wheat", "fallow", 1),
        *mirror,
    )
    models = ModelSet.from_tables({"activities": activities, "quadratic": quadratic})
    assert first_unit(models).quadratic[0].tolist() == [[4, 0, 1], [0, 0, 0], [1, 0, 0]]


def test_normalising_twice_changes_nothing(activities):
    models = ModelSet.from_tables({"activities": activities})
    for name, again in models.replace().tables().items():
        pd.testing.assert_frame_equal(again, models.tables()[name])


def test_faults_across_tables_are_reported_together(activities):
    activities.loc[2, "price"] = 210
    faults = faults_of(
        {
            "activities": activities,
            "quadratic": table(
                "unit activity other value",
                ("01", "wheat", "fallow", 1),
                ("01", "fallow", "wheat", 2),
            ),
            "indicators": table("unit activity indicator value", ("01", "whaet", "co2e", 1)),
            "constraints": table("unit constraint sense limit", ("02", "water", "<=", 1)),
        }
    )
    assert len(faults) == 4
    for expected in ("more than one price", "not symmetric", "Did you mean 'wheat'?", "'02'"):
        assert any(expected in fault for fault in faults)


def test_a_yield_without_a_price_is_a_fault(activities):
    activities.loc[1, "price"] = None
    assert faults_of({"activities": activities})[0].startswith("activities, row 1, column 'price'")
