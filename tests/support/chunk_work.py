"""Chunk functions for the tests, in a module that worker processes can import."""

import os
import signal
from pathlib import Path


def logged_square(number, *, log):
    with Path(log).open("a") as file:
        file.write(f"{number}\n")
    return number**2


def die_once(chunk, *, function, marker):
    """Kills the first worker process that calls it, in the middle of its task."""
    try:
        Path(marker).touch(exist_ok=False)
    except FileExistsError:
        return function(chunk)
    os.kill(os.getpid(), signal.SIGKILL)
    return None
