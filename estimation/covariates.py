"""Covariates of any kind as standardised numbers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import skew

from metamod.estimation.notes import counted

_MOST_CATEGORIES = 30
_SKEWED = 1.0


@dataclass(frozen=True)
class Covariates:
    """`plain` is standardised; `values` also takes logarithms of skewed, positive columns.

    `source` names the user's column behind each of `names`.
    """

    names: tuple[str, ...]
    plain_names: tuple[str, ...]
    source: tuple[str, ...]
    plain: np.ndarray
    values: np.ndarray
    empty: np.ndarray
    notes: tuple[str, ...]


def encode(table: pd.DataFrame) -> Covariates:
    """Encode the covariates of all farms. No response is looked at, so validation stays honest."""
    columns: dict[str, tuple[str, pd.Series]] = {}
    constant, identifiers, filled, texts = [], [], [], []
    for name in sorted(table.columns):
        column = table[name]
        is_number = pd.api.types.is_numeric_dtype(column)
        if is_number:
            column = column.astype(float).replace([np.inf, -np.inf], np.nan)
        if column.nunique() < 2:
            constant.append(name)
            continue
        if is_number:
            columns[name] = (name, column)
        elif column.nunique() > min(_MOST_CATEGORIES, max(2, len(column) // 2)):
            identifiers.append(name)
            continue
        else:
            texts.append(name)
            dummies = pd.get_dummies(column.astype("str"), dtype=float).where(
                column.notna(), axis=0
            )
            columns |= {f"{name}={level}": (name, dummies[level]) for level in dummies}
        if column.isna().any():
            filled.append(f"{name}: {column.isna().sum()}")

    raw = pd.DataFrame({name: part[1] for name, part in columns.items()}, index=table.index)
    plain = raw.fillna(raw.median()).to_numpy(dtype=float)
    logged = np.array([(c > 0).all() and skew(c / c.max()) > _SKEWED for c in plain.T], dtype=bool)
    values = np.log(plain, out=plain.copy(), where=logged)
    names = [f"log({name})" if log else name for name, log in zip(columns, logged, strict=True)]
    notes = [
        *counted(constant, "covariate", "not used, being empty or the same for every farm"),
        *counted(identifiers, "covariate", "not used, being text with too many different values"),
        *counted(texts, "covariate", "text, so each value is a category"),
        *counted(filled, "covariate", "that many empty cells take the median of all farms"),
    ]
    source = tuple(part[0] for part in columns.values())
    empty = raw.isna().to_numpy(dtype=bool)
    return Covariates(
        tuple(names), tuple(columns), source, _standard(plain), _standard(values), empty, (*notes,)
    )


def _standard(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0)
    return centred / np.maximum(centred.std(axis=0), np.finfo(float).tiny)
