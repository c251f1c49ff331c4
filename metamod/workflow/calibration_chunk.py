"""Calibrates one batch, explains its misses and solves it again."""

from dataclasses import dataclass

import numpy as np

from metamod.calibration.reasons import explain_misses, misses
from metamod.core.settings.calibrate import CalibrateSettings
from metamod.core.status import Status
from metamod.models.calibration_check import LEVEL_TOLERANCE, Check, check_by_solving
from metamod.models.calibration_hpd import apply_hpd
from metamod.models.calibration_published import Job, apply_rule
from metamod.models.calibration_tables import Parameters, parameters

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Outcome:
    """Columns by target and by unit, with row numbers in place of labels."""

    parameters: Parameters
    targets: Columns
    units: Columns
    remarks: Columns  # for each note, the units that it concerns


def calibrate_chunk(job: Job, *, settings: CalibrateSettings) -> Outcome:
    task, aims = job.task, job.task.aims
    hpd = settings.method == "hpd"
    model = apply_hpd(task, settings) if hpd else apply_rule(job, settings.method)
    fitted = aims.pick(model.fitted)
    missed = misses(aims.value, aims.sd, fitted)
    count = len(task.batch)

    reason = np.zeros(len(fitted), dtype=np.int8)
    troubled = np.bincount(aims.unit, missed, count) > 0
    if troubled.any():
        reasons = explain_misses(
            task.problem.take(troubled),
            model.fitted[troubled],
            task.is_land[troubled],
            structure=settings.structure if hpd else "diagonal",
            prior_weight=settings.prior_weight if hpd else None,
        )
        chosen = aims.take(missed)
        place = (np.cumsum(troubled) - 1)[chosen.unit]
        reason[missed] = reasons[place, chosen.product, chosen.price_of]

    if settings.verify:
        check = check_by_solving(task, model.batch, model.response)
    else:
        unknown = np.full(len(fitted), np.nan)
        check = Check(np.full(count, Status.SOLVED), np.full(count, np.nan), unknown, unknown)
    sound = model.sound & (check.status == Status.SOLVED) & ~(check.level_error > LEVEL_TOLERANCE)
    return Outcome(
        parameters(model.batch, sound),
        targets={
            "row": aims.row,
            "fitted": fitted,
            "reason": reason,
            "up": check.up,
            "down": check.down,
        },
        units={
            "row": task.batch.unit,
            "sound": sound,
            "fitted": model.sound,
            "status": check.status,
            "level_error": check.level_error,
        },
        remarks={text: task.batch.unit[mask & sound] for text, mask in model.remarks.items()},
    )
