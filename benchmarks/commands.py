"""Whole commands, each in a new process: start-up, reading, checking and writing included."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import Comparison, Timing, megabytes

REAL_STUDY = Path(__file__).resolve().parents[2] / "shared" / "studies" / "eu-arable"
RUN_SECONDS = 20.0


def whole_run(quick: bool) -> list[Comparison]:
    """`metamod run` on the real study if it lies beside the checkout, else on the bundled one."""
    from metamod import example

    study = REAL_STUDY if REAL_STUDY.is_dir() else example("study")
    with tempfile.TemporaryDirectory() as folder:
        ours = time_command(Path(folder), "run", study)
    job, peer = f"`metamod run` on {study.name}", f"a budget of {RUN_SECONDS:.0f} s"
    return [Comparison(job=job, peer=peer, ours=ours, peer_seconds=RUN_SECONDS, target=1.0)]


def time_command(folder: Path, *arguments: object) -> Timing[None]:
    """Runs a command again if it compiled. What the first run took longer counts as compiling."""
    environment = {name: value for name, value in os.environ.items() if "JAX_" not in name}
    environment["METAMOD_CACHE"] = str(folder / "cache")
    line = [sys.executable, "-m", "metamod", *map(str, arguments), "--out", str(folder / "out")]
    compiled = folder / "cache" / "compiled"
    seconds = []
    for _ in range(2):
        known = set(compiled.glob("*"))
        shutil.rmtree(folder / "out", ignore_errors=True)
        start = time.perf_counter()
        process = subprocess.Popen(line, env=environment, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds.append(time.perf_counter() - start)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, line)
        if known == set(compiled.glob("*")):
            break
    return Timing(None, seconds[-1], max(seconds[0] - seconds[-1], 0), megabytes(usage.ru_maxrss))
