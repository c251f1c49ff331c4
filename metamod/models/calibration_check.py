"""Solves calibrated models again, at base prices and with each targeted price shocked."""

from dataclasses import dataclass

import numpy as np

from metamod.calibration.problem import ratio
from metamod.core.indexing import Integers
from metamod.models.batch import Batch, Floats
from metamod.models.calibration_task import Aims
from metamod.models.solution import solve_batch

SHOCK = 0.1
LEVEL_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Check:
    """`up` and `down` are one-sided elasticities for each target; NaN where a solve failed."""

    status: Integers  # (U,), at base prices
    level_error: Floats  # (U,), the largest relative error in a level
    up: Floats
    down: Floats


def check_by_solving(batch: Batch, aims: Aims) -> Check:
    """Solve with the farm solver, which knows nothing of how the models were calibrated."""
    targeted = np.zeros(batch.price.shape, dtype=bool)
    targeted[aims.unit, aims.price_of] = True
    # Each unit's shocked prices come first, so that no case is spent on padding.
    width = int(targeted.sum(axis=1).max())
    shocked = np.argsort(~targeted, axis=1, kind="stable")[:, :width]
    case = (np.cumsum(targeted, axis=1) - 1)[aims.unit, aims.price_of]
    unit = np.arange(len(batch))[:, None]
    step = batch.yields[unit, shocked] * (SHOCK * (batch.price * targeted)[unit, shocked, None])
    base = batch.margin[:, None]
    solution = solve_batch(batch, margins=np.concatenate([base, base + step, base - step], axis=1))

    level = solution.level
    change = (level[:, 1:] - level[:, :1]) @ batch.produces.mT
    supply = batch.supply[aims.unit, aims.product]
    size = np.where(batch.level > 0, batch.level, batch.level.max(axis=1, keepdims=True))
    return Check(
        status=solution.status[:, 0],
        level_error=ratio(np.abs(level[:, 0] - batch.level), size).max(axis=1),
        up=change[aims.unit, case, aims.product] / (SHOCK * supply),
        down=change[aims.unit, width + case, aims.product] / (-SHOCK * supply),
    )
