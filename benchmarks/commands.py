"""Whole commands, each in a new process: start-up, reading, checking and writing included."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.farms import EUROPE, population
from benchmarks.harness import Comparison, Timing, megabytes, stopwatch

REAL_STUDY = Path(__file__).resolve().parents[2] / "shared" / "studies" / "eu-arable"
RUN_SECONDS = 20.0
SCENARIO = '[prices]\nC00 = "+20%"\nC01 = "+10%"\nC02 = "-10%"\n[premiums]\nC03 = "-100"\n'


def scenario(quick: bool) -> list[Comparison]:
    """One scenario on every farm against PIQP's solves alone, and against a tenth of the farms."""
    count = EUROPE // (10 if quick else 1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "scenario.toml").write_text(SCENARIO)
        # A command's peak memory starts from its parent's, so this process must stay small.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(_write_farms, folder, count).result()
        options = ["--scenario", folder / "scenario.toml"]
        tenth = _command(folder, "simulate", folder / "tenth", *options)
        parquet = _command(folder, "simulate", folder / "parquet", *options, "--format", "parquet")
        csv = _command(folder, "simulate", folder / "csv", *options)
        solves, peer_seconds, gap = _solves_alone(folder)

    def against_piqp(how: str, ours: Timing, target: float | None) -> Comparison:
        return Comparison(
            job=f"One scenario, {count:,} farms, {how}",
            peer="PIQP loop, base and scenario, solves only",
            ours=Timing(
                None, ours.seconds, ours.compile_seconds or tenth.compile_seconds, ours.peak_mb
            ),
            peer_seconds=peer_seconds,
            target=target,
            accuracy=f"levels within {gap:.0e} of the farm's area",
            accurate=gap < 1e-5,
            memory_limit_mb=2048 if target else None,
        )

    growth = Comparison(
        job=f"Ten times the farms ({count:,}), CSV in and out",
        peer=f"12 times the time of {count // 10:,} farms",
        ours=csv,
        peer_seconds=12 * tenth.seconds,
        target=1.0,
        accuracy="",
        accurate=True,
    )
    return [
        against_piqp("CSV in and out", csv, 1.0),
        against_piqp("Parquet in and out", parquet, 1.0),
        against_piqp("solves only", solves, None),
        growth,
    ]


def whole_run(quick: bool) -> list[Comparison]:
    """`metamod run` on the real study if it lies beside the checkout, else on the bundled one."""
    from metamod import example

    study = REAL_STUDY if REAL_STUDY.is_dir() else example("study")
    with tempfile.TemporaryDirectory() as folder:
        ours = _command(Path(folder), "run", study)
    job, peer = f"`metamod run` on {study.name}", f"a budget of {RUN_SECONDS:.0f} s"
    return [
        Comparison(
            job=job,
            peer=peer,
            ours=ours,
            peer_seconds=RUN_SECONDS,
            target=1.0,
            accuracy="",
            accurate=True,
        )
    ]


def _command(folder: Path, *arguments: object) -> Timing[None]:
    """Runs a command twice. What the first run takes longer counts as compilation."""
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


def _write_farms(folder: Path, count: int) -> None:
    from metamod.io.output import write_folder

    write_folder(folder / "tenth", population(count // 10).tables())
    tables = population(count).tables()
    for format in ("csv", "parquet"):
        write_folder(folder / format, tables, format=format)


def _solves_alone(folder: Path) -> tuple[Timing, float, float]:
    """Our solves and PIQP's on arrays that are ready, and PIQP's distance from the result file."""
    import pandas as pd

    from benchmarks import peers
    from benchmarks.harness import timed
    from metamod import load_models
    from metamod.models.batch import batches, gather
    from metamod.models.scenario import apply_scenario
    from metamod.models.solution import solve_batch
    from metamod.workflow.chunks import map_chunks
    from metamod.workflow.scenarios import load_scenario

    models = load_models(folder / "parquet")
    changed = apply_scenario(models, load_scenario(folder / "scenario.toml"))
    written = pd.read_csv(folder / "out" / "levels.csv", engine="pyarrow")
    written = models.activities[["unit", "activity"]].merge(written, how="left")
    work = [
        (base, np.stack([base.margin, new.margin], axis=1))
        for base, new in zip(batches(models), batches(changed), strict=True)
    ]
    ours = timed(
        lambda: sum(
            map_chunks(lambda w: len(solve_batch(w[0], margins=w[1]).status), work, label="")
        )
    )

    seconds, gap = 0.0, 0.0
    for batch, margins in work:
        farms = peers.farms_of(batch)
        cases = [both[:, : len(f.curvature)].copy() for f, both in zip(farms, margins, strict=True)]
        ready = [peers.piqp_arguments(f, both[0]) for f, both in zip(farms, cases, strict=True)]
        levels, spent = stopwatch(lambda r=ready, c=cases: list(map(peers.piqp_solves, r, c)))
        seconds += spent
        found = gather(written["scenario"].to_numpy(), batch.activity_row)
        theirs = np.zeros_like(found)
        theirs[batch.is_activity] = np.concatenate([both[1] for both in levels])
        gap = np.max(np.abs(found - theirs) / theirs.sum(axis=1, keepdims=True), initial=gap)
    return ours, seconds, float(gap)
