"""Solves many programmes from NumPy arrays, each by the cheapest method that passes the check.

Each method takes what the one before it left, and is compiled only if it is needed. Blocks have
a fixed length and sizes are rounded up, so that few shapes are ever compiled.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from metamod.core.precision import float64
from metamod.core.status import Status
from metamod.solvers.compiling import compiled
from metamod.solvers.kernels import (
    clear_each,
    pivot_each,
    solve_each,
    solve_each_convex,
    sweep_each,
)
from metamod.solvers.padding import pad, round_up, unpad
from metamod.solvers.scaling import Model

# From here on, a factorisation shared by a unit's cases pays for its compilation.
_SWEEP_CASES = 32
_SWEEP_SIZE = 16
_SWEEP_ENTRIES = 200_000
_LONGEST_SWEEP = 512
_MODELS_IN_A_BLOCK = {"sweep": 8, "diagonal": 256, "full": 16, "robust": 4}


class Answers(NamedTuple):
    level: np.ndarray  # (U, K, n), NaN unless solved
    shadow_price: np.ndarray  # (U, K, m)
    status: np.ndarray  # (U, K)
    tied: np.ndarray  # (U, K)


class Programmes(NamedTuple):
    """K cases of each of U programmes."""

    curvature: np.ndarray  # (U, n, n)
    margins: np.ndarray  # (U, K, n)
    matrix: np.ndarray  # (U, m, n)
    limits: np.ndarray  # (U, K, m)
    sense: np.ndarray  # (U, m)
    observed: np.ndarray  # (U, n) sets the scale, and picks among tied optima
    start_level: np.ndarray  # (U, n) near the answers
    start_price: np.ndarray  # (U, m)


def solve_many(given: Programmes) -> Answers:
    units, cases, n = given.margins.shape
    answers = Answers(
        np.empty(given.margins.shape),
        np.empty(given.limits.shape),
        np.full((units, cases), Status.NOT_CONVERGED, dtype=np.int64),
        np.zeros((units, cases), dtype=bool),
    )
    diagonal = np.diagonal(given.curvature, axis1=1, axis2=2)
    is_diagonal = np.count_nonzero(given.curvature) == np.count_nonzero(diagonal)

    def solve_rest(
        kernel: Callable[..., Any], source: Programmes, length: int, only: np.ndarray | None = None
    ) -> None:
        rest = answers.status != Status.SOLVED if only is None else only
        for block in _blocks(np.flatnonzero(rest), length):
            unit, case = np.divmod(block, cases)
            _run(kernel, source, unit, (unit, case), answers)

    with float64():
        costly = units * cases * n >= _SWEEP_ENTRIES or (n > _SWEEP_SIZE and not is_diagonal)
        if cases >= _SWEEP_CASES and costly:
            pieces = -(-cases // _LONGEST_SWEEP)
            for unit in _blocks(np.arange(units), _MODELS_IN_A_BLOCK["sweep"]):
                for case in _blocks(np.arange(cases), round_up(-(-cases // pieces), 16)):
                    _run(sweep_each, given, unit, (unit[:, None], case), answers)
        if is_diagonal:
            solve_rest(
                pivot_each, given._replace(curvature=diagonal), _MODELS_IN_A_BLOCK["diagonal"]
            )
        else:
            solve_rest(pivot_each, given, _MODELS_IN_A_BLOCK["full"])
        length = _MODELS_IN_A_BLOCK["robust"]
        solve_rest(solve_each, given, length)
        doubted = answers.status == Status.NON_CONVEX
        solve_rest(clear_each, given, length, doubted)
        cleared = doubted & (answers.status != Status.NON_CONVEX)
        solve_rest(solve_each_convex, given, length, cleared)
    failed = answers.status != Status.SOLVED
    answers.level[failed] = answers.shadow_price[failed] = np.nan
    return answers


def _run(
    kernel: Callable[..., Any],
    given: Programmes,
    unit: np.ndarray,
    cases: tuple[np.ndarray, np.ndarray],
    answers: Answers,
) -> None:
    """Solves one block, and stores its answers."""
    _, m, n = given.matrix.shape
    model = Model(
        given.curvature[unit],
        given.margins[cases],
        given.matrix[unit],
        given.limits[cases],
        given.sense[unit],
        given.observed[unit],
    )
    model, start = pad(model, given.start_level[unit], given.start_price[unit])
    point, answers.status[cases], answers.tied[cases] = map(
        np.asarray, compiled(kernel)(model, start)
    )
    answers.level[cases], answers.shadow_price[cases] = unpad(point, n, m)


def _blocks(index: np.ndarray, length: int) -> np.ndarray:
    """`index` in rows of `length`, the last filled up with repeats."""
    return np.append(index, index[-1:].repeat(-len(index) % length)).reshape(-1, length)
