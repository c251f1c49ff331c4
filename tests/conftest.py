import contextlib
import io
import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from metamod.cli.app import main
from metamod.cli.execution import keep_compiled_code


def pytest_configure(config):
    """Workers and subprocesses share compiled code, in a cache that is not the user's own."""
    if "METAMOD_CACHE" not in os.environ:
        folder = os.environ["METAMOD_CACHE"] = tempfile.mkdtemp(prefix="metamod-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    keep_compiled_code()


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout, which is not ours to distribute."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "studies").is_dir():
        pytest.skip("needs the real data in ../shared")
    return folder


@dataclass
class Outcome:
    status: int
    output: str


@pytest.fixture(scope="session")
def cli():
    """Runs `metamod ARGUMENTS` in this process; returns its exit status and all that it printed."""

    def run(*arguments):
        printed = io.StringIO()
        with (
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(printed),
            pytest.raises(SystemExit) as ending,
        ):
            main([str(argument) for argument in arguments])
        return Outcome(ending.value.code or 0, printed.getvalue())

    return run
