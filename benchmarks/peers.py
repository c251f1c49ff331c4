"""Loops over other QP solvers, set up once a farm and warm-started where they can be.

Each takes one farm and its margins (K, n), and returns the levels (K, n).
"""

from typing import NamedTuple

import daqp
import highspy
import numpy as np
import piqp
from scipy import sparse

from metamod.models.batch import Batch

_DAQP_EQUALITY = 5
# Levels agree if they differ by less than this share of the farm's area.
SAME_LEVELS = 1e-6


class Farm(NamedTuple):
    curvature: np.ndarray
    matrix: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    equality: np.ndarray


def farms_of(batch: Batch) -> list[Farm]:
    """The units of a batch without their padding."""
    lower = np.where(batch.sense > 0, -np.inf, batch.limit)
    upper = np.where(batch.sense < 0, np.inf, batch.limit)
    sizes = zip(batch.is_activity.sum(axis=1), batch.is_constraint.sum(axis=1), strict=True)
    return [
        Farm(
            batch.curvature[u, :n, :n].copy(),
            batch.matrix[u, :m, :n].copy(),
            lower[u, :m],
            upper[u, :m],
            batch.sense[u, :m] == 0,
        )
        for u, (n, m) in enumerate(sizes)
    ]


def piqp_arguments(farm: Farm, margin: np.ndarray) -> tuple[np.ndarray, ...]:
    equal = farm.equality
    return (
        np.asfortranarray(farm.curvature),
        -margin,
        np.asfortranarray(farm.matrix[equal]),
        farm.upper[equal],
        np.asfortranarray(farm.matrix[~equal]),
        farm.lower[~equal],
        farm.upper[~equal],
        np.zeros(len(margin)),
    )


def piqp_solves(arguments: tuple[np.ndarray, ...], margins: np.ndarray) -> np.ndarray:
    """An interior-point method has no warm start, but keeps its set-up."""
    solver = piqp.DenseSolver()
    # Its default stops up to 1e-5 from the optimum.
    solver.settings.eps_duality_gap_rel = 1e-12
    solver.setup(*arguments)
    levels = np.empty_like(margins)
    for case, cost in enumerate(-margins):
        if case:
            solver.update(c=cost)
        solver.solve()
        levels[case] = solver.result.x
    return levels


def piqp_loop(farm: Farm, margins: np.ndarray) -> np.ndarray:
    return piqp_solves(piqp_arguments(farm, margins[0]), margins)


def daqp_loop(farm: Farm, margins: np.ndarray) -> np.ndarray:
    """Keeps the factorisation and the active set from one case to the next."""
    n = margins.shape[1]
    upper = np.nan_to_num(np.concatenate([np.full(n, np.inf), farm.upper]), posinf=1e30)
    lower = np.nan_to_num(np.concatenate([np.zeros(n), farm.lower]), neginf=-1e30)
    sense = np.concatenate([np.zeros(n), _DAQP_EQUALITY * farm.equality]).astype(np.intc)
    model = daqp.Model()
    model.setup(farm.curvature, -margins[0], farm.matrix, upper, lower, sense)
    levels = np.empty_like(margins)
    for case, cost in enumerate(-margins):
        model.update(f=cost)
        levels[case] = model.solve()[0]
    return levels


def highs_loop(farm: Farm, margins: np.ndarray) -> np.ndarray:
    """Changes the costs of one model, so that HiGHS may reuse what it can."""
    n = margins.shape[1]
    columns = np.arange(n, dtype=np.int32)
    rows, triangle = sparse.csr_array(farm.matrix), sparse.csc_array(np.tril(farm.curvature))
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("qp_allow_hot_start", True)
    solver.addVars(n, np.zeros(n), np.full(n, np.inf))
    solver.addRows(
        len(farm.lower), farm.lower, farm.upper, rows.nnz, rows.indptr, rows.indices, rows.data
    )
    solver.passHessian(n, triangle.nnz, 1, triangle.indptr, triangle.indices, triangle.data)
    levels = np.empty_like(margins)
    for case, cost in enumerate(-margins):
        solver.changeColsCost(n, columns, cost)
        solver.run()
        levels[case] = solver.getSolution().col_value
    return levels
