"""Mehrotra's predictor-corrector method, for what pivoting cannot finish.

It only has to find the active set: pivoting from its last point then gives the exact optimum.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from metamod.solvers.kkt import factor_matrix, kkt_matrix
from metamod.solvers.programme import Programme, residual

_GAP = 1e-15
_SHIFT = 1e-13
_BACKTRACKS = np.array([0.999, 0.99, 0.9, 0.7, 0.5, 0.3, 0.1, 0.03])


class _Iterate(NamedTuple):
    point: Array
    slack: Array  # minus the residual, once feasible; zero for equalities
    length: Array
    infeasibility: Array  # as a share of that at the start
    step: Array
    done: Array


def interior_point(programme: Programme, start: Array, steps: Array | int) -> tuple[Array, Array]:
    """A point near the middle of the optimal set, and its basic entries.

    Every entry starts at the size `start`.
    """
    signed, typical = programme.signed, programme.typical
    matrix = kkt_matrix(programme)
    # Small activities settle last.
    enough = _GAP * jnp.min(typical) ** 2

    def gap(point: Array, slack: Array) -> Array:
        return jnp.sum(point * slack) / jnp.sum(signed)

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
        # After a short step the heuristics are dropped, as they can cycle.
        bold = iterate.length > 0.3
        target = jnp.where(bold, jnp.clip(centring, 1e-4, 0.9), 0.3) * now
        move, slack_move, reach = direction(target - bold * reach * move * slack_move)

        lengths = jnp.minimum(reach * _BACKTRACKS, 1.0)[:, None]
        products = (point + lengths * move) * (slack + lengths * slack_move)
        gaps = jnp.sum(products, axis=1) / jnp.sum(signed)
        central = jnp.min(jnp.where(signed, products, jnp.inf), axis=1) > 1e-3 * gaps
        # The gap may have to grow on the way to feasibility, but not afterwards.
        good = central & ((gaps < now) | (iterate.infeasibility > 1e-4))
        choice = jnp.argmax(good.at[-1].set(True))
        length, sound = lengths[choice, 0], jnp.isfinite(gaps[choice])
        return _Iterate(
            jnp.where(sound, point + length * move, point),
            jnp.where(sound, slack + length * slack_move, slack),
            length,
            iterate.infeasibility * (1 - length),
            iterate.step + 1,
            ~sound | (gaps[choice] < enough),
        )

    slack = jnp.where(signed, jnp.maximum(start, -programme.constant), 0.0)
    point = jnp.where(signed, start**2 / jnp.where(signed, slack, 1.0), 0.0)
    last = jax.lax.while_loop(
        lambda iterate: ~iterate.done & (iterate.step < steps),
        advance,
        _Iterate(point, slack, jnp.ones(()), jnp.ones(()), jnp.array(0), jnp.array(False)),
    )
    return last.point, ~signed | (last.point > last.slack)
