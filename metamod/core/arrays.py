"""Small NumPy helpers that every layer shares."""

import numpy as np
from numpy.typing import ArrayLike


def ratio(top: ArrayLike, bottom: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    """`top / bottom`, and `otherwise` where `bottom` is 0."""
    shape = np.broadcast_shapes(np.shape(top), np.shape(bottom))
    return np.divide(top, bottom, out=np.full(shape, float(otherwise)), where=bottom != 0)


def positive_ratio(top: ArrayLike, bottom: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    """`top / bottom`, and `otherwise` where `bottom` is 0, negative or NaN."""
    return ratio(top, np.where(bottom > 0, bottom, 0.0), otherwise)
