"""How the solution of one problem in a batch ended."""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Status(IntEnum):
    SOLVED = 0
    INFEASIBLE = 1
    UNBOUNDED = 2
    NON_CONVEX = 3
    NOT_CONVERGED = 4

    @property
    def label(self) -> str:
        """The name under which result tables show this status."""
        return self.name.lower()


def status_labels(codes: ArrayLike) -> NDArray[np.object_]:
    return np.array([status.label for status in Status], dtype=object)[np.asarray(codes)]
