"""Many cases of one programme from a single factorisation.

The optimality conditions are inverted once, on the base active set. A case that keeps this set is
then a matrix product. A case that swaps a few entries solves a system of only that size (the
Schur complement), instead of factorising again.
"""

import jax
import jax.numpy as jnp
from jax import Array

from metamod.solvers.kkt import basic_matrix, kkt_matrix
from metamod.solvers.programme import Programme, negligible

# The most entries that a case may swap, and the most steps, before it is left to other methods.
_SWAPS = 10
_STEPS = 7
_SHIFT = 1e-14

_State = tuple[Array, Array, Array, Array, Array]


def sweep(programme: Programme, basic: Array, constants: Array) -> tuple[Array, Array]:
    """Candidate optima and their basic entries (K, n + m), for K values of `constant`.

    The candidates are not checked.
    """
    # An entry's "value" is the point where it is basic, and else its slack. Its "complement"
    # is the other of the two, which is zero on the base active set.
    matrix, column = kkt_matrix(programme), basic[:, None]
    drive = jnp.eye(basic.size) - matrix * column * ~basic
    response = jnp.linalg.solve(basic_matrix(programme, basic, _SHIFT), drive)
    tableau = jnp.where(column, response, matrix @ response)
    unswapped = tableau @ (constants * basic).T - (constants * ~basic).T

    may_swap, zero = programme.signed[:, None], negligible(programme)[:, None]

    def advance(state: _State) -> _State:
        _, _, swapped, misplaced, step = state
        swapped = swapped ^ misplaced
        complement = _complements(tableau, unswapped, swapped)
        value = unswapped + tableau @ complement
        misplaced = may_swap & (jnp.where(swapped, complement, value) < -zero)
        return value, complement, swapped, misplaced, step + 1

    misplaced = may_swap & (unswapped < -zero)
    value, complement, swapped, _, _ = jax.lax.while_loop(
        lambda state: jnp.any(state[3]) & (state[4] < _STEPS),
        advance,
        (unswapped, jnp.zeros_like(unswapped), jnp.zeros_like(misplaced), misplaced, jnp.array(0)),
    )
    now_basic = column ^ swapped
    return jnp.where(now_basic, jnp.where(column, value, complement), 0.0).T, now_basic.T


def _complements(tableau: Array, unswapped: Array, swapped: Array) -> Array:
    """The complements (n + m, K) that bring the values of the swapped entries to zero.

    Cases lie along the last axis, so that every operation is vectorised over them.
    """
    size = len(tableau)
    slots = jnp.arange(_SWAPS, dtype=jnp.int32)
    rank = (jnp.tri(size, dtype=jnp.float32) @ swapped.astype(jnp.float32)).astype(jnp.int32)
    entry = jnp.sum(rank[:, None] <= slots[:, None], axis=0, dtype=jnp.int32)
    used = entry < size
    entry = jnp.minimum(entry, size - 1)
    block = tableau.ravel().at[entry[:, None] * size + entry].get(mode="promise_in_bounds")
    block = jnp.where(used[:, None] & used, block, jnp.eye(_SWAPS)[..., None])
    right = -jnp.take_along_axis(unswapped, entry, axis=0, mode="promise_in_bounds") * used

    # The tableau is positive definite, so elimination needs no row exchanges.
    def eliminate(k: Array, system: Array) -> Array:
        row = system[k] / system[k, k]
        return jnp.where((slots == k)[:, None, None], row, system - system[:, k, None] * row)

    system = jnp.concatenate([block, right[:, None]], axis=1)
    count = jnp.minimum(jnp.max(rank[-1]), _SWAPS)
    solved = jax.lax.fori_loop(jnp.int32(0), count, eliminate, system)[:, -1]
    slot = jnp.clip(rank - 1, 0, _SWAPS - 1)
    return jnp.where(swapped, jnp.take_along_axis(solved, slot, 0, mode="promise_in_bounds"), 0.0)
