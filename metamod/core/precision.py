"""Double precision for our own JAX work, leaving the user's settings alone."""

from contextlib import AbstractContextManager
from typing import Any

import jax

from metamod.core.errors import MetamodError


def float64() -> AbstractContextManager[Any]:
    """Compute in float64 inside the block. It holds for the calling thread only."""
    return jax.enable_x64(True)


def require_float64(function: str) -> None:
    """For functions that users trace, which cannot switch precision from inside."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise MetamodError(
            f"{function} needs double precision, or its derivatives would be wrong. Call "
            "jax.config.update('jax_enable_x64', True) first, or work inside "
            "`with jax.enable_x64(True):`."
        )
