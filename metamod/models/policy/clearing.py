"""Finds the permit prices and rate cuts at which several sector limits hold together."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from metamod.core.errors import InputError
from metamod.models.batch import Floats
from metamod.models.policy.outcome import Outcome
from metamod.models.policy.sector_limit import NARROW, Evaluate, SectorLimit, settle

_AIM = 1e-9
_SWEEPS = 30
_MEMORY = 6
_MOST_NESTED = 3


def clear(limits: Sequence[SectorLimit], evaluate: Evaluate, start: Outcome) -> Outcome:
    """The outcome at which all limits hold. `evaluate` solves at pressures (limits, units).

    Limits are settled in turn. With linear models that can stall at a corner; they are then
    settled one inside the other, which cannot stall but takes many more solves.
    """
    outcome = _settle_in_turn(limits, evaluate, start)
    unsettled = _unsettled(limits, outcome, NARROW)
    in_play = [one for one in limits if one.pressure(outcome).any() or one.name in unsettled]
    if unsettled and len(in_play) <= _MOST_NESTED:
        in_play.sort(key=lambda limit: len(limit.limit))
        outcome = _settle_nested(in_play, evaluate, outcome.pressure)
    if unsettled := _unsettled(limits, outcome, NARROW):
        raise InputError(
            f"No prices and rates were found at which {', '.join(unsettled)} hold together with "
            "the other sector limits. Loosen them, or simulate fewer at a time."
        )
    return outcome


def _settle_in_turn(limits: Sequence[SectorLimit], evaluate: Evaluate, outcome: Outcome) -> Outcome:
    steps = np.concatenate([np.full(len(limit.limit), limit.step) for limit in limits])
    splits = np.cumsum([len(limit.limit) for limit in limits])[:-1]

    def position(outcome: Outcome) -> Floats:
        return np.concatenate([limit.pressure(outcome) for limit in limits]) / steps

    history: list[tuple[Floats, Floats]] = []
    for _ in range(_SWEEPS):
        before = position(outcome)
        for limit in limits:
            outcome = settle(limit, (), evaluate, outcome)
            if not _unsettled(limits, outcome, _AIM):
                return outcome
        after = position(outcome)
        if np.allclose(after, before, rtol=2 * NARROW, atol=0):
            break
        # Limits on similar sums undo each other's moves. Anderson's method jumps to their end.
        is_alike = bool(history) and np.array_equal(history[-1][1] > 0, after > 0)
        history = [*(history[-_MEMORY:] if is_alike else []), (after - before, after)]
        if len(history) > 1:
            moves, ends = (np.diff(part, axis=0).T for part in zip(*history, strict=True))
            mix = np.linalg.lstsq(moves, after - before, rcond=1e-8)[0]
            parts = zip(limits, np.split((after - ends @ mix) * steps, splits), strict=True)
            guess = [np.clip(p, 0, limit.highest)[limit.groups.code] for limit, p in parts]
            outcome = evaluate(np.stack(guess))
    return outcome


def _settle_nested(limits: Sequence[SectorLimit], evaluate: Evaluate, pressure: Floats) -> Outcome:
    if not limits:
        return evaluate(pressure)
    inner = partial(_settle_nested, limits[1:], evaluate)
    return settle(limits[0], limits[1:], inner, inner(pressure))


def _unsettled(limits: Sequence[SectorLimit], outcome: Outcome, tolerance: float) -> list[str]:
    names = []
    for limit in limits:
        pressure, excess = limit.pressure(outcome), limit.excess(outcome)
        by_unit = outcome.pressure[limit.index]
        one_price = np.allclose(by_unit, pressure[limit.groups.code], rtol=10 * NARROW, atol=0)
        if not one_price or (np.where(pressure > 0, abs(excess), excess) > tolerance).any():
            names.append(limit.name)
    return names
