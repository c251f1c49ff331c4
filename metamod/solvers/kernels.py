"""The compiled solvers, on models in the user's units of measure."""

import jax
import jax.numpy as jnp
from jax import Array

from metamod.core.status import Status
from metamod.solvers.active_set import pivot
from metamod.solvers.convexity import has_ties, is_convex, is_plainly_convex, is_semidefinite
from metamod.solvers.parametric import sweep
from metamod.solvers.programme import Programme, basic_at, check, tidy
from metamod.solvers.robust import Answer, solve_robustly
from metamod.solvers.scaling import Model, Scale, measure, rescale

_QUICK_STEPS = 10


def solve_one(model: Model, start: Array, convex: Array | bool = False) -> Answer:
    """The robust solver, for one model. `convex` says that it is known to be so."""
    scale, typical = measure(model)
    programme = rescale(model, scale, typical)
    observed = model.level / scale.point[: model.margin.size]
    convex = convex | is_plainly_convex(programme)
    answer = solve_robustly(programme, start / scale.point, observed, convex)
    return answer._replace(point=answer.point * scale.point)


def solve_each(models: Model, starts: Array, convex: Array | bool = False) -> Answer:
    """The robust solver, model by model: their numbers of steps differ too much for lockstep."""
    return jax.lax.map(lambda one: solve_one(one[0], one[1], convex), (models, starts))


def solve_each_convex(models: Model, starts: Array) -> Answer:
    """The robust solver, for models that `clear_each` has cleared."""
    return solve_each(models, starts, convex=True)


def clear_each(models: Model, starts: Array) -> Answer:
    """The full test of convexity. It solves nothing: those that pass are NOT_CONVERGED."""
    convex = jax.lax.map(lambda model: is_convex(rescale(model, *measure(model))), models)
    status = jnp.where(convex, Status.NOT_CONVERGED, Status.NON_CONVEX)
    return Answer(starts, status, jnp.zeros_like(convex))


def pivot_each(models: Model, starts: Array) -> Answer:
    """A few pivoting steps on every model of a block."""
    may_tie = _may_tie(models)

    def attempt(one: tuple[Model, Array]) -> Answer:
        model, start = one
        scale, typical = measure(model)
        programme = rescale(model, scale, typical)
        start = start / scale.point
        vertex = pivot(programme, start, basic_at(programme, start), _QUICK_STEPS)
        return _accept(programme, scale, vertex.point, vertex.optimal, may_tie)

    # Only a diagonal curvature is cheap enough to gain from lockstep.
    is_diagonal = models.curvature.ndim == 2
    return (
        jax.vmap(attempt)((models, starts))
        if is_diagonal
        else jax.lax.map(attempt, (models, starts))
    )


def sweep_each(models: Model, starts: Array) -> Answer:
    """Every case of every model, whose margins and limits have an axis of cases."""
    may_tie = _may_tie(models)

    def cases_of(model: Model, start: Array) -> Answer:
        central = model._replace(margin=model.margin.mean(axis=0), limit=model.limit[0])
        scale, typical = measure(central)
        shared = rescale(central, scale, typical)

        def case(margin: Array, limit: Array) -> Programme:
            own = rescale(model._replace(margin=margin, limit=limit), scale, typical)
            return shared._replace(margin=own.margin, limit=own.limit)

        def finish(margin: Array, limit: Array, point: Array, basic: Array) -> Answer:
            programme = case(margin, limit)
            return _accept(programme, scale, point, check(programme, point, basic)[0], may_tie)

        constants = jax.vmap(lambda *values: case(*values).constant)(model.margin, model.limit)
        candidates = sweep(shared, basic_at(shared, start / scale.point), constants)
        return jax.vmap(finish)(model.margin, model.limit, *candidates)

    return jax.lax.map(lambda one: cases_of(*one), (models, starts))


def _may_tie(models: Model) -> Array:
    """Whether a block has linear activities, other than padding. If not, a test is saved."""
    curvature = models.curvature
    flat = (curvature if curvature.ndim == 2 else jnp.diagonal(curvature, axis1=1, axis2=2)) == 0
    margin = models.margin.reshape(len(flat), -1, flat.shape[1])
    return jnp.any(flat & (jnp.any(models.matrix != 0, axis=1) | jnp.any(margin != -1, axis=1)))


def _accept(
    programme: Programme, scale: Scale, point: Array, optimal: Array, may_tie: Array
) -> Answer:
    """Doubts about convexity or ties are left to the robust solver."""
    tied = jax.lax.cond(may_tie, lambda: has_ties(programme, point), lambda: jnp.array(False))
    solved = optimal & is_semidefinite(programme.curvature) & ~tied
    status = jnp.where(solved, Status.SOLVED, Status.NOT_CONVERGED)
    return Answer(tidy(programme, point) * scale.point, status, jnp.array(False))
