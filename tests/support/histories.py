"""Synthetic histories from known quadratic models, solved through their KKT systems."""

import numpy as np
import pandas as pd


def synthetic_history(
    units=20, crops=5, years=20, noise=0.03, persistence=0.5, adaptation=0.5, cross=0.0, seed=0
):
    """A history table, and the true elasticities at the last year's levels and prices.

    Costs and yields have trends, the land total wanders, and costs are hit by AR(1) shocks that
    move a level by about `noise` of itself.
    """
    rng = np.random.default_rng(seed)
    shape, time = (units, crops), np.arange(years) - (years - 1)
    level, price = rng.uniform(10, 100, shape), rng.uniform(120, 400, shape)
    yields = rng.uniform(3, 8, shape)[..., None] * (1 + 0.01 * time)
    revenue = price * yields[..., -1]
    root = np.sqrt(revenue / level / np.exp(rng.normal(np.log(0.4), 0.5, shape)))
    mixing = np.eye(crops) + cross * (np.arange(crops) % 2 == np.arange(crops)[:, None] % 2)
    quadratic = root[:, :, None] * mixing * root[:, None, :]

    prices = price[..., None] * np.exp(0.2 * rng.normal(size=(*shape, years)))
    expected, shocks = prices.copy(), rng.normal(size=(*shape, years))
    for year in range(1, years):
        expected[..., year] = expected[..., year - 1] + adaptation * (
            prices[..., year - 1] - expected[..., year - 1]
        )
        shocks[..., year] *= np.sqrt(1 - persistence**2)
        shocks[..., year] += persistence * shocks[..., year - 1]
    push = noise * shocks + rng.normal(0, 0.005, (*shape, 1)) * time
    margin = expected * yields - revenue[..., None] + (root**2 * level)[..., None] * push
    land = level.sum(axis=1)[:, None, None] * 0.01 * rng.normal(size=(units, 1, years))

    system = np.pad(quadratic, ((0, 0), (0, 1), (0, 1)), constant_values=1.0)
    system[:, -1, -1] = 0.0
    inverse = np.linalg.inv(system)
    levels = level[..., None] + (inverse @ np.concatenate([margin, land], axis=1))[:, :-1]
    levels = np.maximum(levels, 0.0)
    last = (prices * yields)[..., -1]
    elasticity = inverse[:, :-1, :-1] * last[:, None, :] / np.maximum(levels[..., -1:], 1e-9)

    names = [f"R{i:03}" for i in range(units)], [f"crop{i:02}" for i in range(crops)]
    history = pd.DataFrame(
        {"level": levels.ravel(), "yield": yields.ravel(), "price": prices.ravel()},
        pd.MultiIndex.from_product([*names, 2020 + time], names=["unit", "activity", "year"]),
    )
    truth = pd.DataFrame(
        {"true": elasticity.ravel(), "true_quadratic": quadratic.ravel()},
        pd.MultiIndex.from_product([*names, names[1]], names=["unit", "product", "price_of"]),
    )
    return history.reset_index(), truth.reset_index()
