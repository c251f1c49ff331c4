"""Solves many programmes from NumPy arrays, each by the cheapest method that passes the check.

A quick compiled kernel tries everything. What it leaves goes to the robust solver, which is
compiled only if it is needed. Blocks have a fixed length, so each shape compiles once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from metamod.core.precision import float64
from metamod.core.status import Status
from metamod.solvers.active_set import pivot
from metamod.solvers.convexity import has_ties, is_semidefinite
from metamod.solvers.programme import basic_at, tidy
from metamod.solvers.robust import Answer, solve_robustly
from metamod.solvers.scaling import Model, measure, rescale

_QUICK_STEPS = 10


class Answers(NamedTuple):
    point: np.ndarray  # (U, K, n + m) levels, then shadow prices; NaN unless solved
    status: np.ndarray  # (U, K)
    tied: np.ndarray  # (U, K)


def solve_many(
    curvature: np.ndarray,
    margins: np.ndarray,
    matrix: np.ndarray,
    limits: np.ndarray,
    sense: np.ndarray,
    start: np.ndarray,
    observed: np.ndarray,
) -> Answers:
    """K cases, with `margins` (U, K, n) and `limits` (U, K, m), of each of U programmes.

    `start` (U, n + m) is a point near the answers. `observed` (U, n) sets the scale and picks
    among tied optima.
    """
    units, cases, n = margins.shape
    m = sense.shape[1]
    answers = Answers(
        np.full((units, cases, n + m), np.nan),
        np.full((units, cases), Status.NOT_CONVERGED, dtype=np.int64),
        np.zeros((units, cases), dtype=bool),
    )

    def run(kernel: Callable[..., Any], length: int, bends: np.ndarray, wanted: np.ndarray) -> None:
        for block in blocks(np.flatnonzero(wanted), length):
            u, k = np.divmod(block, cases)
            model = Model(bends[u], margins[u, k], matrix[u], limits[u, k], sense[u], observed[u])  # type: ignore[arg-type]
            for whole, part in zip(answers, kernel(model, start[u]), strict=True):
                whole[u, k] = part

    diagonal = np.diagonal(curvature, axis1=1, axis2=2)
    is_diagonal = np.count_nonzero(curvature) == np.count_nonzero(diagonal)
    with float64():
        everything = np.ones((units, cases), dtype=bool)
        if is_diagonal:
            run(_quick_block, 256, diagonal, everything)
        else:
            run(_quick_block, 32, curvature, everything)
        run(_robust_block, 8, curvature, answers.status != Status.SOLVED)
    answers.point[answers.status != Status.SOLVED] = np.nan
    return answers


def blocks(index: np.ndarray, length: int) -> np.ndarray:
    """`index` in rows of `length`, the last filled up with repeats."""
    return np.pad(index, (0, -len(index) % length), mode="edge").reshape(-1, length)


def solve_one(model: Model, start: Array) -> Answer:
    """The robust solver in the user's units."""
    scale, typical = measure(model)
    observed = model.level / scale.point[: model.margin.size]
    answer = solve_robustly(rescale(model, scale, typical), start / scale.point, observed)
    return answer._replace(point=answer.point * scale.point)


def _solve_quickly(model: Model, start: Array) -> Answer:
    scale, typical = measure(model)
    programme = rescale(model, scale, typical)
    start = start / scale.point
    vertex = pivot(programme, start, basic_at(programme, start), _QUICK_STEPS)
    point = tidy(programme, vertex.point)
    solved = vertex.optimal & is_semidefinite(programme.curvature) & ~has_ties(programme, point)
    status = jnp.where(solved, Status.SOLVED, Status.NOT_CONVERGED)
    return Answer(point * scale.point, status, jnp.array(False))


_quick_block = jax.jit(jax.vmap(_solve_quickly))


@jax.jit
def _robust_block(models: Model, starts: Array) -> Answer:
    # One after another: their numbers of steps differ too much for lockstep.
    return jax.lax.map(lambda one: solve_one(*one), (models, starts))
