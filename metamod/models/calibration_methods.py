"""Applies the chosen calibration method to a task."""

from dataclasses import dataclass, field

import numpy as np

from metamod.calibration.kernel import Pattern, fit_response
from metamod.core.settings.calibrate import CalibrateSettings
from metamod.models.batch import Batch, Flags, Floats
from metamod.models.calibration_task import Task


@dataclass(frozen=True, eq=False)
class Job:
    task: Task


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A calibrated batch. `remarks` maps the end of a note to the units that it concerns."""

    batch: Batch
    fitted: Floats  # (U, p, p)
    sound: Flags  # (U,)
    remarks: dict[str, Flags] = field(default_factory=dict)


def apply_method(job: Job, settings: CalibrateSettings) -> Calibrated:
    return _hpd(job.task, settings)


def _hpd(task: Task, settings: CalibrateSettings) -> Calibrated:
    pattern: Pattern = None
    mask = None
    if settings.structure == "diagonal":
        pattern, mask = "diagonal", np.eye(task.group.shape[1], dtype=bool)
    elif settings.structure == "block":
        pattern, mask = task.group, task.group[:, :, None] == task.group[:, None, :]
    fit = fit_response(
        task.problem,
        prior_weight=settings.prior_weight,
        tail=settings.tail,
        pattern=pattern,
        risk=task.risk,
    )
    batch = task.recover(fit.curvature, mask)
    sound = np.isfinite(batch.linear).all(axis=1)
    if pattern is None:
        return Calibrated(batch, fit.fitted, sound & fit.converged)
    unfinished = (
        "were still improving when the search ended. Their models are valid and `fitted` is "
        "right, but a closer fit may exist. Wider sd or the full structure avoid this."
    )
    return Calibrated(batch, fit.fitted, sound, {unfinished: ~fit.converged})
