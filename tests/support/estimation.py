"""Small studies whose true elasticities come from linear algebra, with no solver in between."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

PAIR = ["unit", "product", "price_of"]
CROPS = ["barley", "maize", "rape", "wheat"]
PRICES = np.array([150.0, 170.0, 380.0, 190.0])
YIELDS = np.array([5.0, 8.0, 3.0, 7.0])


@dataclass
class World:
    """`slopes[f, i, j]` is the change in supply i for a relative change of 1 in price j."""

    farms: pd.DataFrame
    statistics: pd.DataFrame
    supply: np.ndarray
    slopes: np.ndarray
    covered: np.ndarray

    def study(self, **parts):
        evidence = {} if {"elasticities", "observations"} & set(parts) else self.evidence()
        tables = {"farms": self.farms, "farm_statistics": self.statistics, **evidence, **parts}
        return {name: table for name, table in tables.items() if table is not None}

    def evidence(self):
        return {"elasticities": self.elasticities()}

    def elasticities(self):
        values = self.slopes / self.supply[:, :, None]
        return _long(self.farms["unit"][self.covered], values[self.covered])

    def regional(self, weight=None):
        weight = self.farms["weight"].to_numpy() if weight is None else weight
        region, names = pd.factorize(self.farms["region"])
        add = np.eye(len(names))[region].T * weight
        values = np.einsum("rf,fij->rij", add, self.slopes) / (add @ self.supply)[:, :, None]
        return _long(names, values).rename(columns={"elasticity": "truth"})

    def observations(self, ratios=None):
        """Supplies, linear in prices, for each row of price ratios; by default 10% either way."""
        if ratios is None:
            ratios = 1 + 0.1 * np.concatenate([np.eye(4), -np.eye(4)])
        ratios = np.concatenate([np.ones((1, 4)), ratios])
        quantity = self.supply[:, None] + (ratios - 1) @ self.slopes.swapaxes(1, 2)
        return observation_table(self.farms["unit"][self.covered], ratios, quantity[self.covered])


def observation_table(units, ratios, quantity):
    """`ratios` is (experiments, 4) with the base first, and `quantity` (units, experiments, 4)."""
    names = ["base", *(f"run{number}" for number in range(1, len(ratios)))]
    index = pd.MultiIndex.from_product(
        [units, names, CROPS], names=["unit", "experiment", "product"]
    )
    price = np.broadcast_to(ratios * PRICES, quantity.shape)
    columns = {"price": price.ravel(), "quantity": np.maximum(quantity, 0).ravel()}
    return pd.DataFrame(columns, index=index).reset_index()


def _long(units, values):
    index = pd.MultiIndex.from_product([units, CROPS, CROPS], names=PAIR)
    return pd.DataFrame({"elasticity": values.ravel()}, index=index).reset_index()


def world(regions=16, covered=4, farms=3, seed=0, noise=0.1, correlation=0.0, bend=0.0):
    """Farms with a quadratic cost and fixed land. Rain raises flexibility; `bend` curves that."""
    rng = np.random.default_rng(seed)
    count = regions * farms
    region = np.repeat(np.arange(regions), farms)
    rain = rng.uniform(-1.5, 1.5, regions)[region] + 0.3 * rng.normal(size=count)
    table = pd.DataFrame(
        {
            "unit": [f"r{r:03}-{f % farms}" for f, r in enumerate(region)],
            "region": [f"r{r:03}" for r in region],
            "weight": rng.integers(5, 100, count).astype(float),
            "rain": rain,
            "slope": rng.normal(size=count),
        }
    )
    area = rng.dirichlet(np.full(4, 8.0), count) * rng.uniform(20, 200, (count, 1))
    log_eta = (0.3 * rain + bend * np.cos(2 * rain))[:, None] + np.array([0.2, 0.0, -0.3, -0.1])
    log_eta += noise * (rng.normal(size=regions)[region, None] + rng.normal(size=area.shape))

    root = np.sqrt(PRICES * YIELDS / (np.exp(log_eta) * area))
    costs = np.eye(4)
    costs[0, 3] = costs[3, 0] = correlation
    bordered = np.ones((count, 5, 5))
    bordered[:, :4, :4] = root[:, :, None] * costs * root[:, None, :]
    bordered[:, 4, 4] = 0
    response = np.linalg.inv(bordered)[:, :4, :4]
    statistics = pd.DataFrame(
        {
            "unit": np.repeat(table["unit"], 4).to_numpy(),
            "activity": CROPS * count,
            "level": area.ravel(),
            "yield": np.tile(YIELDS, count),
            "price": np.tile(PRICES, count),
        }
    )
    slopes = YIELDS[:, None] * response * (YIELDS * PRICES)
    return World(table, statistics, area * YIELDS, slopes, region < covered)


def own(table):
    return table[table["product"] == table["price_of"]]


def assert_sound(result):
    """What must hold of every default estimate, however poor the evidence."""
    for table in (result.regional_elasticities, result.farm_elasticities):
        assert np.isfinite(table[["elasticity", "sd", "lower", "upper"]].to_numpy()).all()
        assert (table["sd"] > 0).all()
        assert table["elasticity"].between(table["lower"], table["upper"]).all()
        assert (own(table).query("source == 'extrapolated'")["elasticity"] > 0).all()
    assert np.isfinite(result.regional_draws).all()
