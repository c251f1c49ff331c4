"""A quadratic programme, its optimality conditions, and the check that every answer must pass.

    maximise  margin'x - x'(curvature)x / 2   subject to   matrix x <= limit (or =)  and  x >= 0

A point is one vector: the n levels, then the m shadow prices. An entry is *basic* if it may differ
from zero. At an optimum the residual is zero for basic entries and at most zero for the others.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

TOLERANCE = 1e-9


class Programme(NamedTuple):
    curvature: Array  # (n, n), or (n,) for a diagonal
    margin: Array  # (n,)
    matrix: Array  # (m, n)
    limit: Array  # (m,)
    equality: Array  # (m,) bool
    typical: Array  # (n + m,) the size of each entry of a point, and so of its residual
    softness: Array  # () a constraint may be exceeded by this times its shadow price

    @property
    def size(self) -> int:
        return self.margin.shape[-1]

    @property
    def signed(self) -> Array:
        """The entries of a point that may not be negative."""
        return jnp.concatenate([jnp.ones(self.size, dtype=bool), ~self.equality])

    @property
    def constant(self) -> Array:
        return jnp.concatenate([self.margin, -self.limit])


def diagonal_of(curvature: Array) -> Array:
    return curvature if curvature.ndim == 1 else jnp.diagonal(curvature)


def times(curvature: Array, level: Array) -> Array:
    return curvature * level if curvature.ndim == 1 else curvature @ level


def apply(programme: Programme, point: Array) -> Array:
    """The linear part of the optimality conditions."""
    level, price = jnp.split(point, [programme.size])
    cost = times(programme.curvature, level) + price @ programme.matrix
    return jnp.concatenate([cost, programme.softness * price - programme.matrix @ level])


def residual(programme: Programme, point: Array) -> Array:
    """Reduced costs of the activities, then the excess use of the constraints."""
    return programme.constant - apply(programme, point)


def allowance(programme: Programme, point: Array) -> Array:
    """The largest residual that counts as zero, for each condition in its own scale.

    The terms of a condition count only enough to cover their rounding, and where that rounding
    would be large the allowance is NaN. Else a point far out on a ray would excuse itself.
    """
    level, price = jnp.split(jnp.abs(point), [programme.size])
    matrix = jnp.abs(programme.matrix)
    cost = times(jnp.abs(programme.curvature), level) + price @ matrix
    terms = jnp.concatenate([cost, matrix @ level])
    own = jnp.abs(programme.constant) + 1e-2 * programme.typical
    rounding = jnp.where(terms < 1e10 * own, jnp.minimum(1e-3 * terms, 1e3 * own), jnp.nan)
    return TOLERANCE * (own + rounding)


def negligible(programme: Programme) -> Array:
    """The largest entry of a point that counts as zero."""
    return 1e-3 * TOLERANCE * programme.typical


def check(programme: Programme, point: Array, basic: Array) -> tuple[Array, Array]:
    """Whether `point` is optimal, and which entries are on the wrong side of `basic`."""
    excess = residual(programme, point)
    allowed = allowance(programme, point)
    negative = programme.signed & (point < -negligible(programme))
    misplaced = jnp.where(basic, negative, excess > allowed)
    # Written so that NaN fails.
    settled = jnp.where(basic, jnp.abs(excess) <= allowed, point == 0) & jnp.isfinite(allowed)
    return jnp.all(settled & ~misplaced), misplaced


def basic_at(programme: Programme, point: Array) -> Array:
    """A guess at the basic entries: activities in use, and constraints at their limit."""
    n = programme.size
    slack = programme.limit - programme.matrix @ point[:n]
    binding = slack <= 1e-7 * (jnp.abs(programme.limit) + 1e-2 * programme.typical[n:])
    return jnp.concatenate([point[:n] > 0, binding | programme.equality])


def exclude(programme: Programme, absent: Array) -> Programme:
    """The programme in which the `absent` activities stay at zero."""
    kept = ~absent
    curvature = programme.curvature * kept * kept[:, None] + jnp.diag(absent)
    return programme._replace(
        curvature=curvature,
        margin=jnp.where(absent, -programme.typical[: programme.size], programme.margin),
        matrix=programme.matrix * kept,
    )


def tidy(programme: Programme, point: Array) -> Array:
    """The point with exact zeros in place of rounding errors."""
    return jnp.where(jnp.abs(point) <= negligible(programme), 0.0, point)
