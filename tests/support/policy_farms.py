"""Synthetic farms for the policy tests, with closed forms to check against."""

import numpy as np
import pandas as pd

from metamod.models.model_set import ModelSet

CROPS = ["wheat", "barley", "peas"]
LEVEL = np.array([50.0, 30.0, 20.0])
YIELD = np.array([8.0, 6.0, 4.0])
PRICE = np.array([200.0, 180.0, 250.0])
COST = np.array([700.0, 500.0, 400.0])
SLOPE = np.array([10.0, 20.0, 25.0])
CO2E = np.array([3.0, 2.0, 0.5])
RENT = 300.0
LINEAR = YIELD * PRICE - COST - SLOPE * LEVEL - RENT

# Farms differ only in size, so each responds as `size` times the first.
UNITS = pd.DataFrame(
    {
        "unit": ["a", "b", "c"],
        "region": ["north", "north", "south"],
        "group": ["small", "large", "large"],
        "weight": [10.0, 2.0, 5.0],
    }
)
SIZE = np.array([1.0, 4.0, 2.0])
WEIGHT = UNITS["weight"].to_numpy()


def three_farms(**tables):
    """Calibrated farms with three crops on a fixed area, at a land rent of RENT."""
    keys = pd.DataFrame({"unit": np.repeat(UNITS["unit"], 3).to_numpy(), "activity": CROPS * 3})
    columns = {"yield": YIELD, "price": PRICE, "cost": COST, "linear": LINEAR}
    activities = keys.assign(
        level=np.outer(SIZE, LEVEL).ravel(), **{k: np.tile(v, 3) for k, v in columns.items()}
    )
    return ModelSet.from_tables(
        {
            "activities": activities,
            "quadratic": keys.assign(
                other=keys["activity"], value=np.outer(1 / SIZE, SLOPE).ravel()
            ),
            "indicators": keys.assign(indicator="co2e", value=np.tile(CO2E, 3)),
            "units": UNITS,
        }
        | tables
    )


def response(margin_change):
    """The first farm's change in levels, and in land rent, while all crops stay in."""
    margin_change = np.asarray(margin_change, dtype=float)
    rent = (margin_change / SLOPE).sum() / (1 / SLOPE).sum()
    return (margin_change - rent) / SLOPE, rent


def objective(level, margin_change=0.0):
    """The first farm's objective."""
    return (YIELD * PRICE - COST - LINEAR + margin_change - SLOPE * level / 2) @ level


def linear_farms():
    """The same farms with margins of 900, 580 and 600 a hectare and no calibration."""
    activities = three_farms().activities.assign(linear=0.0)
    return three_farms(activities=activities, quadratic=three_farms().quadratic.iloc[:0])


def by_farm(table, column="scenario"):
    return table[column].to_numpy().reshape(3, -1)


def total(result, measure, item, name="all"):
    rows = result.totals
    return rows[
        (rows["measure"] == measure) & (rows["item"] == item) & (rows["name"] == name)
    ].iloc[0]


def account(result, item, column="scenario"):
    return result.accounts.loc[result.accounts["item"] == item, column].to_numpy()
