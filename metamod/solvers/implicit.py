"""The optimum as a differentiable function of the model.

The search for the active set is hidden from differentiation. On that set the optimum solves a
linear system, whose derivatives of every order come from a direct solve.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from metamod.core.status import Status
from metamod.solvers.compiling import compiled
from metamod.solvers.kernels import solve_one
from metamod.solvers.kkt import Solver, basic_matrix, factor_matrix, refine
from metamod.solvers.padding import pad, unpad
from metamod.solvers.programme import Programme, basic_at, residual
from metamod.solvers.scaling import Model, Scale, measure, rescale

_KINK = 1e-7
_pad = jax.jit(lambda model: pad(model, model.level, jnp.zeros_like(model.limit)))
_unpad = jax.jit(unpad, static_argnums=(1, 2))


class Optimum(NamedTuple):
    level: Array
    shadow_price: Array
    status: Array
    on_kink: Array


class _Found(NamedTuple):
    """What differentiation treats as fixed."""

    point: Array
    basic: Array
    scale: Scale
    typical: Array
    status: Array
    on_kink: Array


def optimum(model: Model) -> Optimum:
    """Solves from the observed levels. Unsolved models give NaN."""
    m, n = model.matrix.shape
    padded, start = _pad(model)
    found = _search(padded, start)
    level, shadow_price = _unpad(_follow(padded, found), n, m)
    return Optimum(level, shadow_price, found.status, found.on_kink)


def _find(model: Model, start: Array) -> _Found:
    answer = solve_one(model, start)
    scale, typical = measure(model)
    programme = rescale(model, scale, typical)
    point = answer.point / scale.point
    undecided = jnp.maximum(jnp.abs(point), jnp.abs(residual(programme, point))) <= _KINK * typical
    solved = answer.status == Status.SOLVED
    on_kink = solved & (answer.tied | jnp.any(programme.signed & undecided))
    basic = basic_at(programme, point) | (point != 0)
    return _Found(answer.point, basic, scale, typical, answer.status, on_kink)


_find_nested = jax.jit(_find)


@jax.custom_jvp
def _search(model: Model, start: Array) -> _Found:
    # JAX takes compiler options for the outermost function only.
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in (*model, start))
    return (_find_nested if traced else compiled(_find))(model, start)


@_search.defjvp
def _search_is_constant(primals: tuple[Model, Array], _: object) -> tuple[_Found, _Found]:
    found = _search(*primals)
    return found, jax.tree.map(jax.custom_derivatives.zero_from_primal, found)


@jax.jit
def _follow(model: Model, found: _Found) -> Array:
    """The point that was found, with its derivatives attached."""
    found = stop_gradient(found)
    programme = rescale(model, found.scale, found.typical)
    excess = residual(programme, found.point / found.scale.point)
    # Zero in value, so the point stays as it is, but not in its derivatives.
    change = jnp.where(found.basic, excess - stop_gradient(excess), 0.0)
    move = _solve_conditions(programme, found.basic, change) * found.scale.point
    return (found.point + move) * jnp.where(found.status == Status.SOLVED, 1.0, jnp.nan)


def _solve_conditions(programme: Programme, basic: Array, right: Array) -> Array:
    """Solves the conditions on `basic`. Levels, or shadow prices, that would jump are NaN."""
    is_level = jnp.arange(basic.size) < programme.size
    side = jnp.where(is_level, 1.0, -1.0)
    exact = side[:, None] * basic_matrix(programme, basic, shift=0.0)
    inverse = factor_matrix(stop_gradient(side[:, None] * basic_matrix(programme, basic)))

    def solve(operator: Solver, right: Array) -> Array:
        move = refine(operator, inverse, right, jnp.zeros_like(right))
        unmet = jnp.abs(right - operator(move)) > 1e-5 * jnp.max(jnp.abs(right))
        jumps = jnp.where(is_level, jnp.any(unmet & is_level), jnp.any(unmet & ~is_level))
        return jnp.where(jumps, jnp.nan, move)

    return jax.lax.custom_linear_solve(lambda x: exact @ x, side * right, solve, symmetric=True)
