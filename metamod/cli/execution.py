"""The options that say where long work runs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from metamod.workflow.chunks import Execution

Workers = Annotated[int | None, typer.Option(min=1, help="Threads to use. Default: all cores.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Spread the work over a Dask cluster.")
]
ChunkSize = Annotated[int | None, typer.Option(min=1, help="Units in one chunk of work.")]


@contextmanager
def executing(
    out: Path, workers: int | None, scheduler: str | None, chunk_size: int | None = None
) -> Iterator[Execution]:
    """Wrap a command's work and the writing of its result to `out`."""
    from metamod.workflow.chunks import Execution

    yield Execution(workers=workers, scheduler=scheduler, chunk_size=chunk_size, progress=True)
