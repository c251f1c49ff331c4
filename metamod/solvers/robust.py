"""The solver for any programme: it finds an optimum, or proves why there is none.

Several programmes of one shape pass through one compiled loop. After the programme itself
comes either the choice among tied optima, or the least violation of the constraints and then the
search for a ray.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from metamod.core.status import Status
from metamod.solvers.active_set import Vertex, pivot
from metamod.solvers.convexity import has_ties, optimal_face
from metamod.solvers.interior_point import interior_point
from metamod.solvers.programme import Programme, allowance, basic_at, check, exclude, tidy

_PIVOT_STEPS = 12
_POLISH_STEPS = 60
_INTERIOR_STEPS = 80
# An interior point stalls if it starts far below the optimum, so a second try starts far out.
_NEAR, _FAR = 10.0, 1e7
# The search for a ray charges this much for leaving the directions without curvature.
_STIFFNESS = 1e8


class _Stage(IntEnum):
    OPTIMUM = 0
    NEAREST = 1
    VIOLATION = 2
    RAY = 3
    PURE_RAY = 4
    DONE = 5


class Answer(NamedTuple):
    point: Array
    status: Array
    tied: Array


def solve_robustly(programme: Programme, start: Array, observed: Array, convex: Array) -> Answer:
    """Solves from the point `start`, if the programme is `convex` on its feasible set.

    Of tied optima it takes the nearest to the `observed` levels.
    """
    n = programme.size

    def advance(state: tuple[Array, Answer]) -> tuple[Array, Answer]:
        stage, answer = state

        def pick(*by_stage: Any) -> Any:
            return jax.tree.map(lambda *parts: jnp.stack(parts)[stage], *by_stage)

        face = _face(programme, answer.point, observed)
        ray = _ray(programme, jnp.where(stage == _Stage.RAY, programme.margin, answer.point[:n]))
        current = pick(programme, face, _least_violation(programme), ray, ray)
        zero = jnp.zeros_like(start)
        begin = pick(start, zero.at[:n].set(answer.point[:n] * (face.margin >= 0)), *[zero] * 3)
        found = _minimise(current, begin, jnp.where(stage < _Stage.DONE, 1, 0))
        point, optimal = tidy(current, found.point), found.optimal

        def proved(status: Status, proof: Array, tied: Array | bool = False) -> Answer:
            code = jnp.where(optimal & proof, status, Status.NOT_CONVERGED)
            return Answer(point, code, jnp.asarray(tied))

        tied = optimal & has_ties(programme, point)
        infeasible = _is_violated(programme, point)
        unbounded = proved(Status.UNBOUNDED, _is_ray(programme, point))
        return pick(
            (
                jnp.select([tied, optimal], [_Stage.NEAREST, _Stage.DONE], _Stage.VIOLATION),
                proved(Status.SOLVED, optimal, tied),
            ),
            (_Stage.DONE, answer._replace(point=_moved(programme, answer.point, point))),
            (
                jnp.where(optimal & ~infeasible, _Stage.RAY, _Stage.DONE),
                proved(Status.INFEASIBLE, infeasible),
            ),
            (_Stage.PURE_RAY, unbounded),
            (_Stage.DONE, unbounded),
        )

    finite = jnp.all(jnp.isfinite(programme.constant)) & jnp.all(jnp.isfinite(programme.curvature))
    unsolved = jnp.where(convex | ~finite, Status.NOT_CONVERGED, Status.NON_CONVEX)
    impossible = jnp.isinf(programme.limit) & (programme.equality | (programme.limit < 0))
    unsolved = jnp.where(jnp.any(impossible), Status.INFEASIBLE, unsolved)
    return jax.lax.while_loop(
        lambda state: state[0] < _Stage.DONE,
        advance,
        (
            jnp.where(convex & finite, _Stage.OPTIMUM, _Stage.DONE),
            Answer(start, unsolved, jnp.array(False)),
        ),
    )[1]


def _minimise(programme: Programme, start: Array, wanted: Array) -> Vertex:
    """Pivots from `start`, and failing that from an interior point.

    Under vmap a finished problem still runs this; zero steps keep it from delaying the others.
    """

    def attempt(state: tuple[Array, Vertex]) -> tuple[Array, Vertex]:
        tries, vertex = state
        needed = wanted * (tries > 0) * ~vertex.optimal
        inner, inner_basic = interior_point(
            programme, jnp.where(tries == 1, _NEAR, _FAR), needed * _INTERIOR_STEPS
        )
        return tries + 1, pivot(
            programme,
            jnp.where(tries == 0, start, inner),
            jnp.where(tries == 0, vertex.basic, inner_basic),
            jnp.where(tries == 0, wanted * _PIVOT_STEPS, needed * _POLISH_STEPS),
        )

    return jax.lax.while_loop(
        lambda state: (state[0] < 3) & ~state[1].optimal,
        attempt,
        (jnp.array(0), Vertex(start, basic_at(programme, start), jnp.array(False))),
    )[1]


def _face(programme: Programme, point: Array, observed: Array) -> Programme:
    """The least distance to `observed` over the optima that differ in linear activities."""
    n = programme.size
    even, tight = optimal_face(programme, point)
    use = programme.matrix @ (point[:n] * even)
    slack = jnp.maximum(programme.limit - programme.matrix @ point[:n], 0.0)
    distance = programme._replace(
        curvature=jnp.eye(n),
        margin=observed,
        limit=jnp.where(tight, use, use + slack),
        equality=tight,
    )
    return exclude(distance, ~even)


def _moved(programme: Programme, optimum: Array, on_face: Array) -> Array:
    """The optimum with the levels found on its face, provided that it is still optimal."""
    n = programme.size
    even, _ = optimal_face(programme, optimum)
    point = optimum.at[:n].set(jnp.where(even, on_face[:n], optimum[:n]))
    optimal, _ = check(programme, point, (point != 0) | ~programme.signed)
    return jnp.where(optimal, point, optimum)


def _least_violation(programme: Programme) -> Programme:
    """At its optimum each shadow price is the violation of its constraint."""
    return programme._replace(
        curvature=0 * programme.curvature, margin=0 * programme.margin, softness=jnp.ones(())
    )


def _is_violated(programme: Programme, point: Array) -> Array:
    n = programme.size
    return jnp.any(jnp.abs(point[n:]) > 0.1 * allowance(programme, point)[n:])


def _ray(programme: Programme, direction: Array) -> Programme:
    """The projection of `direction` on those that no constraint or curvature stops.

    Curvature only shrinks a direction, so a second projection removes what the first leaves.
    """
    # Curvature of an activity's own stops it for certain, however weak.
    stopped = (jnp.diagonal(programme.curvature) > 0) & (jnp.sum(programme.curvature != 0, 1) == 1)
    projection = programme._replace(
        curvature=_STIFFNESS * programme.curvature + jnp.eye(programme.size),
        margin=direction / jnp.maximum(jnp.linalg.norm(direction), 1e-300),
        limit=0 * programme.limit,
    )
    return exclude(projection, stopped)


def _is_ray(programme: Programme, point: Array) -> Array:
    """A ray keeps its length when it is projected again, and it earns."""
    ray = point[: programme.size]
    return (ray @ ray > 0.9) & (programme.margin @ ray > 1e-10)
