"""Intervals for every number in a set of tables, from the same tables for each posterior draw."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from metamod.core.errors import InputError
from metamod.models.batch import Floats

TAILS = (0.05, 0.95)
_FEWEST_DRAWS = 20
_UNCERTAIN = (
    *("base", "scenario", "price", "share", "share_of_farms", "share_of_land"),
    *("amount", "abatement", "cost"),
)
_KEYS = (
    *("unit", "scope", "name", "measure", "activity", "product", "constraint", "indicator"),
    *("kind", "item", "statistic", "instrument", "rule", "regime", "tax"),
)


def check_draws(draws: int) -> None:
    if draws < _FEWEST_DRAWS:
        raise InputError(f"A 90% interval needs at least {_FEWEST_DRAWS} draws, not {draws}.")


def with_intervals(
    tables: Mapping[str, pd.DataFrame], draws: Iterable[Mapping[str, pd.DataFrame]]
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Add `<column>_lower` and `_upper`, also for the change from base to scenario; and notes."""
    samples: dict[str, list[dict[str, Floats]]] = {n: [] for n, t in tables.items() if len(t)}
    count = incomplete = 0
    for drawn in draws:
        for name, kept in samples.items():
            kept.append(_numbers(tables[name], drawn[name]))
        count += 1
        incomplete += any(_other_units(tables[name], drawn[name]).any() for name in samples)

    finished = dict(tables)
    for name, kept in samples.items():
        bounds = {}
        for column in kept[0]:
            lower, upper = _quantiles(np.stack([numbers[column] for numbers in kept]))
            bounds |= {f"{column}_lower": lower, f"{column}_upper": upper}
        finished[name] = tables[name].assign(**bounds)
    notes = [f"Intervals hold 90% of {count} posterior draws; they cover the calibration only."]
    if incomplete:
        notes.append(
            f"In {incomplete} draws other units failed than with the models as given. "
            "Those draws are left out of the intervals that they would distort."
        )
    return finished, notes


def _aligned(point: pd.DataFrame, drawn: pd.DataFrame) -> pd.DataFrame:
    keys = [column for column in _KEYS if column in point]
    if point[keys].equals(drawn[keys]):
        return drawn
    return point[keys].merge(drawn, on=keys, how="left")


def _other_units(point: pd.DataFrame, drawn: pd.DataFrame) -> np.ndarray:
    """The rows that sum over other units in the draw."""
    if "units_left_out" not in point:
        return np.zeros(len(point), dtype=bool)
    left_out = _aligned(point, drawn)["units_left_out"]
    return (left_out.notna() & (left_out != point["units_left_out"])).to_numpy()


def _numbers(point: pd.DataFrame, drawn: pd.DataFrame) -> dict[str, Floats]:
    drawn = _aligned(point, drawn)
    distorted = _other_units(point, drawn)
    numbers = {c: np.where(distorted, np.nan, drawn[c]) for c in point if c in _UNCERTAIN}
    if "scenario" in numbers:
        numbers["change"] = numbers["scenario"] - numbers["base"]
    return numbers


def _quantiles(values: Floats) -> Floats:
    bounds = np.quantile(values, TAILS, axis=0)
    # The version that skips NaN loops over columns, so it gets only those that need it.
    gaps = np.isnan(values).any(axis=0) & ~np.isnan(values).all(axis=0)
    if gaps.any():
        bounds[:, gaps] = np.nanquantile(values[:, gaps], TAILS, axis=0)
    return bounds
