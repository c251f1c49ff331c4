"""Block principal pivoting: solve on the basic entries, swap those on the wrong side, repeat.

From the base year's active set this takes a few steps. Swapping all at once can cycle, so after
a few steps without progress only one entry is swapped at a time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from metamod.solvers.kkt import solve_basic
from metamod.solvers.programme import Programme, check

_PATIENCE = 3


class Vertex(NamedTuple):
    point: Array
    basic: Array
    optimal: Array


class _Search(NamedTuple):
    vertex: Vertex
    start: Array
    step: Array
    fewest: Array
    patience: Array


def pivot(programme: Programme, start: Array, basic: Array, steps: Array | int) -> Vertex:
    """Looks for the optimum for at most `steps` steps. Check `optimal` in the result."""

    def advance(search: _Search) -> _Search:
        basic = search.vertex.basic
        point = solve_basic(programme, basic, search.start)
        optimal, misplaced = check(programme, point, basic)
        count = jnp.sum(misplaced)
        patience = jnp.where(count < search.fewest, _PATIENCE, search.patience - 1)
        first = jnp.arange(basic.size) == jnp.argmax(misplaced)
        swapped = misplaced & ((patience >= 0) | first)
        return _Search(
            Vertex(point, basic ^ swapped, optimal),
            # With nothing to swap, the next step goes on refining this point.
            jnp.where(count == 0, point, start),
            search.step + 1,
            jnp.minimum(count, search.fewest),
            patience,
        )

    first = Vertex(start, basic, jnp.array(False))
    return jax.lax.while_loop(
        lambda search: ~search.vertex.optimal & (search.step < steps),
        advance,
        _Search(first, start, jnp.array(0), jnp.array(basic.size + 1), jnp.array(_PATIENCE)),
    ).vertex
