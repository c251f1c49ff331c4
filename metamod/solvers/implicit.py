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
from metamod.solvers.robust import Answer
from metamod.solvers.scaling import Model, measure, rescale

_KINK = 1e-7
_nested_solve = jax.jit(solve_one)
_pad = jax.jit(lambda model: pad(model, model.level, jnp.zeros_like(model.limit)))
_unpad = jax.jit(unpad, static_argnums=(1, 2))


class Optimum(NamedTuple):
    level: Array
    shadow_price: Array
    status: Array
    on_kink: Array


def optimum(model: Model) -> Optimum:
    """Solves from the observed levels. Unsolved models give NaN."""
    m, n = model.matrix.shape
    padded, start = _pad(model)
    answer = _search(padded, start)
    point, on_kink = _follow(padded, answer)
    level, shadow_price = _unpad(point, n, m)
    return Optimum(level, shadow_price, answer.status, on_kink)


@jax.custom_jvp
def _search(model: Model, start: Array) -> Answer:
    # JAX takes compiler options for the outermost function only.
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in (*model, start))
    return (_nested_solve if traced else compiled(solve_one))(model, start)


@_search.defjvp
def _search_is_constant(primals: tuple[Model, Array], _: object) -> tuple[Answer, Answer]:
    answer = _search(*primals)
    return answer, jax.tree.map(jax.custom_derivatives.zero_from_primal, answer)


@jax.jit
def _follow(model: Model, answer: Answer) -> tuple[Array, Array]:
    """The answer's point with its derivatives attached, and whether it lies on a kink."""
    scale, typical = measure(stop_gradient(model))
    programme = rescale(model, scale, typical)
    found = stop_gradient(answer.point)
    point = found / scale.point
    basic = basic_at(programme, point) | (point != 0)
    excess = residual(programme, point)
    move = _solve_conditions(programme, basic, jnp.where(basic, excess - stop_gradient(excess), 0))

    undecided = jnp.maximum(jnp.abs(point), jnp.abs(excess)) <= _KINK * typical
    solved = answer.status == Status.SOLVED
    on_kink = solved & (answer.tied | jnp.any(programme.signed & undecided))
    return (found + move * scale.point) * jnp.where(solved, 1.0, jnp.nan), on_kink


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
