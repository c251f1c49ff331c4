"""Mehrotra's predictor-corrector method, for what pivoting cannot finish.

It only has to find the active set: pivoting from its last point then gives the exact optimum.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from metamod.solvers.kkt import factor_matrix, kkt_matrix
from metamod.solvers.programme import Programme, residual

_GAP = 1e-15
_SHIFT = 1e-13


class _Iterate(NamedTuple):
    point: Array
    slack: Array  # minus the residual, once feasible; zero for equalities
    step: Array
    done: Array


def interior_point(programme: Programme, steps: Array | int) -> tuple[Array, Array]:
    """A point near the middle of the optimal set, and its basic entries."""
    signed, typical = programme.signed, programme.typical
    matrix = kkt_matrix(programme)
    # The path is weighted, so that small activities converge together with large ones.
    weight = typical**2

    def gap(point: Array, slack: Array) -> Array:
        return jnp.sum(point * slack / weight) / jnp.sum(signed)

    def advance(iterate: _Iterate) -> _Iterate:
        point, slack = iterate.point, iterate.slack
        divisor = jnp.where(signed, point, 1.0)
        solve = factor_matrix(matrix + jnp.diag(slack / divisor + _SHIFT))
        infeasibility = residual(programme, point) + slack

        def direction(product: Array) -> tuple[Array, Array, Array]:
            pull = jnp.where(signed, product / divisor - slack, 0.0)
            move = solve(infeasibility + pull)
            slack_move = pull - slack * move / divisor
            shrink = jnp.maximum(-move / divisor, -slack_move / jnp.where(signed, slack, 1.0))
            return move, slack_move, 1 / jnp.max(jnp.where(signed, shrink, 0.0), initial=0.5)

        now = gap(point, slack)
        move, slack_move, reach = direction(jnp.zeros_like(point))
        reach = jnp.minimum(reach, 1.0)
        centring = (gap(point + reach * move, slack + reach * slack_move) / now) ** 3
        # The second-order term is unreliable after a short predictor step.
        second_order = jnp.where(reach > 0.1, 1.0, reach) * move * slack_move
        move, slack_move, reach = direction(
            jnp.clip(centring, 1e-4, 0.9) * now * weight - second_order
        )
        reach = jnp.minimum(0.99 * reach, 1.0)
        moved, moved_slack = point + reach * move, slack + reach * slack_move
        after = gap(moved, moved_slack)
        sound = jnp.isfinite(after)
        return _Iterate(
            jnp.where(sound, moved, point),
            jnp.where(sound, moved_slack, slack),
            iterate.step + 1,
            ~sound | (after < _GAP),
        )

    slack = jnp.where(signed, jnp.maximum(10 * typical, -programme.constant), 0.0)
    point = jnp.where(signed, 100 * weight / jnp.where(signed, slack, 1.0), 0.0)
    last = jax.lax.while_loop(
        lambda iterate: ~iterate.done & (iterate.step < steps),
        advance,
        _Iterate(point, slack, jnp.array(0), jnp.array(False)),
    )
    return last.point, ~signed | (last.point > last.slack)
