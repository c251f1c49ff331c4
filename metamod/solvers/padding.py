"""Rounds the sizes of models up, so that few shapes are ever compiled."""

from typing import Any

import numpy as np

from metamod.solvers.scaling import Model

_STEP = 4
_FEWEST_ACTIVITIES = 16


def round_up(number: int, step: int) -> int:
    return -(-number // step) * step


def pad(model: Model, level: Any, shadow_price: Any) -> tuple[Model, Any]:
    """The padded model, and the padded point of `level` and `shadow_price`.

    Arrays may be of NumPy or JAX, with leading axes.
    """
    n, m = _sizes(level.shape[-1], shadow_price.shape[-1])
    square = [n] * (model.curvature.ndim - model.level.ndim + 1)
    padded = Model(
        _padded(model.curvature, *square),
        # A cost keeps padded activities out, and padded constraints read 0 <= 0.
        _padded(model.margin, n, value=-1),
        _padded(model.matrix, m, n),
        _padded(model.limit, m),
        _padded(model.sense, m, value=1),
        _padded(model.level, n),
    )
    point = [_padded(level, n), _padded(shadow_price, m)]
    return padded, level.__array_namespace__().concat(point, axis=-1)


def unpad(point: Any, n: int, m: int) -> tuple[Any, Any]:
    """The n levels and the m shadow prices in a padded point."""
    first_price, _ = _sizes(n, m)
    return point[..., :n], point[..., first_price : first_price + m]


def _sizes(n: int, m: int) -> tuple[int, int]:
    return max(round_up(n, _STEP), _FEWEST_ACTIVITIES), max(round_up(m, _STEP), _STEP)


def _padded(array: Any, *last: int, value: int = 0) -> Any:
    shape = array.shape[: -len(last)] + last
    if shape == array.shape:
        return array
    # Several times quicker than np.pad on small blocks.
    padded = array.__array_namespace__().full(shape, value, dtype=array.dtype)
    corner = tuple(map(slice, array.shape))
    if isinstance(padded, np.ndarray):
        padded[corner] = array
        return padded
    return padded.at[corner].set(array)
