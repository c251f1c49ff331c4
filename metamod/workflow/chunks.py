"""Runs one function over chunks of units."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from metamod.workflow.progress import progress_bar

Chunk = TypeVar("Chunk")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True, kw_only=True)
class Execution:
    """Where and how long work runs. None of it changes a result."""

    workers: int | None = None
    scheduler: Any = None
    checkpoint: str | Path | None = None
    chunk_size: int | None = None
    progress: bool = False


def map_chunks(
    function: Callable[[Chunk], Outcome],
    chunks: Iterable[Chunk],
    *,
    label: str,
    execution: Execution | None = None,
    total: int | None = None,
) -> Iterator[Outcome]:
    """The outcome for each chunk, in order. Chunks are taken only as workers fall free."""
    execution = execution or Execution()
    workers = execution.workers or os.cpu_count() or 1
    total = len(chunks) if isinstance(chunks, Sized) else total
    pending: deque[Future[Outcome]] = deque()
    with (
        ThreadPoolExecutor(workers) as pool,
        progress_bar(label, total, execution.progress) as step,
    ):
        for chunk in chunks:
            pending.append(pool.submit(function, chunk))
            if len(pending) > workers:
                yield pending.popleft().result()
                step()
        while pending:
            yield pending.popleft().result()
            step()
