"""Runs benchmark jobs, each in a process of its own, and prints a Markdown table."""

import argparse
import math
import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path

from benchmarks.harness import Comparison, run_job

JOBS = {
    "full": "calibration_full:run",
    "ipopt": "calibration_ipopt:run",
    "experiments": "price_experiments:run",
    "diagonal": "calibration_diagonal:run",
    "scenario": "scenario:run",
    "run": "commands:whole_run",
}
HEADER = "job|peer|ours (s)|compile (s)|peer (s)|speed-up|target|peak (MB)|agreement|verdict"


def verdict(row: Comparison) -> str:
    misses = {
        "speed": row.target is not None and row.peer_seconds < row.target * row.ours.seconds,
        "memory": row.memory_limit_mb is not None and row.ours.peak_mb > row.memory_limit_mb,
        "accuracy": not row.accurate,
    }
    if missed := [name for name, miss in misses.items() if miss]:
        return f"**missed** ({', '.join(missed)})"
    return "" if row.target is None else "met"


def cells(row: Comparison) -> list[str]:
    ours, speed_up = row.ours, row.peer_seconds / row.ours.seconds
    figures = (ours.seconds, ours.compile_seconds, row.peer_seconds, speed_up, row.target)
    return [row.job, row.peer, *map(rounded, (*figures, ours.peak_mb)), row.accuracy, verdict(row)]


def rounded(value: float | None) -> str:
    if value is None or math.isnan(value):
        return ""
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    software = f"Python {platform.python_version()}, JAX {version('jax')}"
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}, {software}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="smaller problems, as a smoke test")
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"unknown job {', '.join(unknown)}; choose from {', '.join(JOBS)}")

    print(f"{hardware()}\n\n| {HEADER.replace('|', ' | ')} |\n{'|---' * 10}|", flush=True)
    failed = False
    for name in arguments.jobs or JOBS:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            outcome = pool.submit(run_job, JOBS[name], arguments.quick)
            if outcome.exception():
                print(f"Job {name} failed: {outcome.exception()!r}", file=sys.stderr)
                failed = True
                continue
        for row in outcome.result():
            print(f"| {' | '.join(cells(row))} |", flush=True)
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
