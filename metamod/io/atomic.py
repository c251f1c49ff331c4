"""File-system steps that either happen whole or not at all, even if the process is killed."""

import contextlib
import ctypes
import glob
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

if sys.platform != "win32":
    import fcntl

STAGING = ".metamod-partial-"
_AT_FDCWD, _EXCHANGE = -100, 2


@contextlib.contextmanager
def staging_folder(parent: Path, name: str) -> Iterator[Path]:
    """A hidden folder to write in. Those that killed runs left for the same name are removed."""
    prefix = f".{name[:100]}{STAGING}"
    for leftover in parent.glob(f"{glob.escape(prefix)}*"):
        with _locked(leftover) as abandoned:
            if abandoned:
                shutil.rmtree(leftover, ignore_errors=True)
    folder = parent / f"{prefix}{secrets.token_hex(4)}"
    folder.mkdir()
    try:
        with _locked(folder):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Whether we got the folder's lock, which the system releases when its holder dies."""
    with contextlib.ExitStack() as stack:
        taken = False
        if sys.platform != "win32":
            with contextlib.suppress(OSError):
                handle = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                taken = True
        yield taken


def replace_folder(new: Path, target: Path) -> None:
    """Put `new` in the place of `target`. What was there is left under the name of `new`."""
    if not target.exists():
        new.rename(target)
    elif not _exchange(new, target):
        # A kill between these steps leaves no result, and the earlier one in plain sight.
        earlier = target.with_name(f"{target.name}-earlier-{secrets.token_hex(4)}")
        target.rename(earlier)
        try:
            new.rename(target)
        except OSError:
            earlier.rename(target)
            raise
        earlier.rename(new)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system can (Linux and macOS on local disks)."""
    if sys.platform == "win32":
        return False
    system = ctypes.CDLL(None)
    one, other = os.fsencode(first), os.fsencode(second)
    if hasattr(system, "renameat2"):
        return system.renameat2(_AT_FDCWD, one, _AT_FDCWD, other, _EXCHANGE) == 0
    return hasattr(system, "renamex_np") and system.renamex_np(one, other, _EXCHANGE) == 0


def replace_text(target: Path, text: str, staging: Path) -> None:
    draft = staging / f"draft-{secrets.token_hex(4)}"
    draft.write_text(text, encoding="utf-8")
    draft.replace(target)


def carry_over(source: Path, target: Path) -> None:
    """Make a file appear at `target` too, without copying it where links are possible."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(source, target, follow_symlinks=False)
