"""Compiles with XLA options that favour a short compilation."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

# Up to this many numbers in the largest array, compiling takes longer than running.
SMALL = 4000


@cache
def compiled(function: Callable[..., Any], optimisation: int = 1) -> Callable[..., Any]:
    """Level 1 halves the time to compile. Level 0 halves it again, and suits small arrays."""
    return jax.jit(function, compiler_options=_accepted_options(optimisation))


def compiled_for(function: Callable[..., Any], arguments: Any) -> Callable[..., Any]:
    """At the level that suits the size of the arrays in `arguments`."""
    return compiled(function, int(max(a.size for a in jax.tree.leaves(arguments)) > SMALL))


@cache
def _accepted_options(optimisation: int) -> dict[str, Any]:
    """XLA's options change between releases, so each is tried first."""
    wanted: dict[str, Any] = {
        "xla_cpu_use_fusion_emitters": False,
        "xla_backend_optimization_level": optimisation,
    }
    accepted: dict[str, Any] = {}
    for name, value in wanted.items():
        try:
            jax.jit(lambda: 0).lower().compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        accepted[name] = value
    return accepted
