"""Direct solves of the optimality conditions on a set of basic entries.

The matrix is shifted a little, so that duplicate constraints and linear activities leave it
regular. Refinement against the unshifted conditions then removes the shift from the answer.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import lu_factor, lu_solve

from metamod.solvers.programme import Programme, apply

SHIFT = 1e-10
REFINEMENTS = 4
# Eliminating a diagonal curvature squares the condition number, which needs a larger shift.
_DIAGONAL_SHIFT = 1e-7

Solver = Callable[[Array], Array]


def kkt_matrix(programme: Programme) -> Array:
    """The matrix of `apply`, for a full curvature."""
    softness = programme.softness * jnp.eye(programme.limit.size)
    return jnp.block([[programme.curvature, programme.matrix.T], [-programme.matrix, softness]])


def factor_matrix(matrix: Array) -> Solver:
    factors = lu_factor(matrix)
    return lambda right: lu_solve(factors, right)


def basic_matrix(programme: Programme, basic: Array, shift: float = SHIFT) -> Array:
    """The shifted matrix on the basic entries, and the identity on the others."""
    matrix = kkt_matrix(programme)
    # Refinement would be slow if the shift came near a weak curvature.
    diagonal = jax.lax.stop_gradient(jnp.diagonal(matrix))
    shifts = jnp.where(diagonal > 0, jnp.minimum(shift, 1e-4 * diagonal), shift)
    return matrix * basic * basic[:, None] + jnp.diag(jnp.where(basic, shifts, 1.0))


def factor(programme: Programme, basic: Array) -> Solver:
    """An approximate inverse of the conditions, for right-hand sides that are zero off `basic`."""
    if programme.curvature.ndim == 1:
        return _factor_diagonal(programme, basic)
    return factor_matrix(basic_matrix(programme, basic))


def refine(operator: Solver, inverse: Solver, right: Array, start: Array) -> Array:
    """Solves operator(x) = right. Directions that the equations leave open keep their `start`."""
    return jax.lax.fori_loop(0, REFINEMENTS, lambda _, x: x + inverse(right - operator(x)), start)


def solve_basic(programme: Programme, basic: Array, start: Array) -> Array:
    """The point nearest `start` whose residual is zero on `basic`, and that is zero elsewhere."""
    return refine(
        lambda point: jnp.where(basic, apply(programme, point), 0.0),
        factor(programme, basic),
        jnp.where(basic, programme.constant, 0.0),
        jnp.where(basic, start, 0.0),
    )


def _factor_diagonal(programme: Programme, basic: Array) -> Solver:
    n = programme.size
    give = basic[:n] / (programme.curvature + _DIAGONAL_SHIFT)
    rows = programme.matrix * basic[n:, None]
    schur = (rows[:, None] * rows) @ give
    shift = jnp.where(basic[n:], SHIFT * (1 + 0.1 * jnp.diagonal(schur)), 1.0)
    inverse = invert_definite(schur + jnp.diag(shift))

    def solve(right: Array) -> Array:
        price = inverse @ (right[n:] + rows @ (give * right[:n]))
        return jnp.concatenate([give * (right[:n] - price @ rows), price])

    return solve


def invert_definite(matrix: Array) -> Array:
    """Gauss-Jordan sweeps. On many tiny matrices they beat a LAPACK call for each."""
    index = jnp.arange(len(matrix))

    def sweep(k: Array, swept: Array) -> Array:
        here = index == k
        pivot = swept[k, k]
        row = jnp.where(here, 1.0, swept[k]) / pivot
        rest = jnp.where(here, 0.0, swept) - swept[:, k, None] * row
        return jnp.where(here[:, None], row, rest)

    return jax.lax.fori_loop(0, len(matrix), sweep, matrix) if len(matrix) else matrix
