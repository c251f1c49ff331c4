"""Closed forms against which the general code is checked."""

import numpy as np


def land_response(slopes):
    """H for a diagonal curvature 1 / `slopes`, with land alone binding."""
    return np.diag(slopes) - np.outer(slopes, slopes) / np.sum(slopes)
