"""Whether a programme is convex, and whether its optimum may be one of many."""

import jax.numpy as jnp
from jax import Array

from metamod.solvers.kkt import invert_definite
from metamod.solvers.programme import Programme, allowance, diagonal_of, negligible, residual

# Scaled curvature is at most one. Less than this below zero is rounding in the input.
_FLAT = 1e-9


def is_semidefinite(curvature: Array) -> Array:
    if curvature.ndim == 1:
        return jnp.all(curvature > -_FLAT)
    shifted = curvature + _FLAT * jnp.eye(len(curvature))
    return jnp.all(jnp.diagonal(jnp.linalg.cholesky(shifted, symmetrize_input=False)) > 0)


def is_convex(programme: Programme) -> Array:
    """Whether the curvature is semidefinite on the directions that the equalities allow."""
    # Two opposite inequalities with one limit are an equality too. Rows have length one.
    opposite = programme.matrix @ programme.matrix.T < 1e-14 - 1
    gap = jnp.abs(programme.limit + programme.limit[:, None])
    pinned = jnp.any(opposite & (gap <= 1e-12 * jnp.abs(programme.limit)), axis=1)
    rows = programme.matrix * (programme.equality | pinned)[:, None]
    gram = rows @ rows.T + 1e-12 * jnp.eye(len(rows))
    barred = rows.T @ jnp.linalg.solve(gram, rows)
    allowed = jnp.eye(programme.size) - barred
    return is_semidefinite(allowed.T @ programme.curvature @ allowed + barred.T @ barred)


def forced_to_zero(programme: Programme) -> Array:
    """Activities that use a resource of which there is none."""
    matrix = programme.matrix
    one_sided = jnp.all(matrix >= 0, axis=1) | (programme.equality & jnp.all(matrix <= 0, axis=1))
    return jnp.any((one_sided & (programme.limit == 0))[:, None] & (matrix != 0), axis=0)


def optimal_face(programme: Programme, point: Array) -> tuple[Array, Array]:
    """The linear activities that break even, and the constraints that every optimum meets."""
    n = programme.size
    even = (residual(programme, point) >= -allowance(programme, point))[:n]
    priced = (point > 1e3 * negligible(programme))[n:]
    return even & (diagonal_of(programme.curvature) == 0), programme.equality | priced


def has_ties(programme: Programme, point: Array) -> Array:
    """Whether linear activities can be traded for each other at no loss."""
    even, tight = optimal_face(programme, point)
    columns = programme.matrix * even * tight[:, None]
    columns = columns / jnp.sqrt(jnp.sum(columns**2, axis=0) + 1e-300)
    gram = columns @ columns.T
    shift = 1e-9
    rank = len(gram) - shift * jnp.trace(invert_definite(gram + shift * jnp.eye(len(gram))))
    return rank < jnp.sum(even) - 0.5
