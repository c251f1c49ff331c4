"""Calibrates a task by highest posterior density."""

from typing import Any

import numpy as np

from metamod.calibration.kernel import Pattern, fit_response
from metamod.calibration.problem import Fit
from metamod.core.settings.calibrate import CalibrateSettings
from metamod.models.batch import Flags, Floats
from metamod.models.calibration.check import LEVEL_TOLERANCE
from metamod.models.calibration.task import UNFINISHED, Calibrated, Task

# Factors on the prior's weight, tried in turn where a fit is too near to singular.
EASING = 10.0 ** np.arange(1, 9)
EASED = (
    "have tight targets that contradict each other so strongly that the closest model could not "
    "be solved accurately. Their prior has more weight, by the least power of 10 that allows it."
)


def apply_hpd(task: Task, settings: CalibrateSettings) -> Calibrated:
    """Fit T with the kernel, and recover Q and the linear terms from it."""
    structure, problem, risk = settings.structure, task.problem, task.risk

    def fit_units(units: Any, prior_weight: float) -> Fit:
        patterns: dict[str, Pattern] = {"diagonal": "diagonal", "block": task.group[units]}
        return fit_response(
            problem.take(units),
            prior_weight=prior_weight,
            tail=settings.tail,
            pattern=patterns.get(structure),
            risk=None if risk is None else risk[units],
        )

    def is_fragile(fit: Fit, level: Floats) -> Flags:
        """Whether rounding the linear terms could move a level by more than the check allows."""
        drift = np.matvec(np.abs(fit.response), np.matvec(np.abs(fit.curvature), level))
        loose = (np.finfo(float).eps * drift > LEVEL_TOLERANCE / 30 * level).any(axis=1)
        return loose | (~fit.converged & (structure == "full"))

    fit = fit_units(slice(None), settings.prior_weight)
    eased = is_fragile(fit, task.batch.level)
    units = np.flatnonzero(eased)
    for factor in EASING:
        if units.size:
            again = fit_units(units, settings.prior_weight * factor)
            fit.put(units, again)
            units = units[is_fragile(again, task.batch.level[units])]

    batch = task.recover(fit.curvature, task.pattern(structure))
    sound = np.isfinite(batch.linear).all(axis=1) & (fit.converged | (structure != "full"))
    return Calibrated(
        batch, fit.response, fit.fitted, sound, {EASED: eased, UNFINISHED: ~fit.converged}
    )
