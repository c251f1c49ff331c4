"""Whether a programme is convex, and whether its optimum may be one of many."""

import jax.numpy as jnp
from jax import Array

from metamod.solvers.interior_point import interior_point
from metamod.solvers.kkt import invert_definite
from metamod.solvers.programme import (
    TOLERANCE,
    Programme,
    allowance,
    diagonal_of,
    exclude,
    negligible,
    residual,
)

# Scaled curvature is at most one. Less than this below zero is rounding in the input.
_FLAT = 1e-9
_CENTRING_STEPS = 80


def is_semidefinite(curvature: Array) -> Array:
    if curvature.ndim == 1:
        return jnp.all(curvature > -_FLAT)
    shifted = curvature + _FLAT * jnp.eye(len(curvature))
    return jnp.all(jnp.diagonal(jnp.linalg.cholesky(shifted, symmetrize_input=False)) > 0)


def is_plainly_convex(programme: Programme) -> Array:
    """Whether the curvature is semidefinite on the directions that no obvious equality bars."""
    programme = exclude(programme, _forced_to_zero(programme))
    # Two opposite inequalities with one limit are an equality too. Rows have length one.
    opposite = programme.matrix @ programme.matrix.T < 1e-14 - 1
    gap = jnp.abs(programme.limit + programme.limit[:, None])
    pinned = jnp.any(opposite & (gap <= 1e-12 * jnp.abs(programme.limit)), axis=1)
    return _is_convex_along(programme, pinned)


def is_convex(programme: Programme) -> Array:
    """The same for all equalities that the constraints imply, at the cost of a linear programme.

    Shadow prices y of the programme with no objective give, for every feasible x,

        y'(limit - matrix x) + (matrix'y)'x = y'limit.

    So if y'limit is zero, each slack or level with a positive factor is always zero. An interior
    point makes as many factors positive as can be.
    """
    n, typical = programme.size, programme.typical
    bare = programme._replace(curvature=0 * programme.curvature, margin=0 * programme.margin)
    price = interior_point(bare, jnp.ones(()), _CENTRING_STEPS)[0][n:]
    factor = jnp.concatenate([price @ programme.matrix, price])
    error = jnp.abs(price @ programme.limit) + jnp.maximum(-factor[:n], 0.0) @ typical[:n]
    error += jnp.finfo(float).eps * jnp.abs(price) @ typical[n:]
    pinned = TOLERANCE * typical * factor > error
    return _is_convex_along(exclude(programme, pinned[:n]), pinned[n:])


def _is_convex_along(programme: Programme, pinned: Array) -> Array:
    """On the directions that keep the equalities and the `pinned` constraints."""
    rows = programme.matrix * (programme.equality | pinned)[:, None]
    gram = rows @ rows.T + 1e-12 * jnp.eye(len(rows))
    barred = rows.T @ jnp.linalg.solve(gram, rows)
    allowed = jnp.eye(programme.size) - barred
    return is_semidefinite(allowed.T @ programme.curvature @ allowed + barred.T @ barred)


def _forced_to_zero(programme: Programme) -> Array:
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
