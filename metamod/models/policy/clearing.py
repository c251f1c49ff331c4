"""Find the prices and rate cuts at which limits on sums over many units hold.

Each limit has one *pressure* for each of its groups: a permit price, or the cut in a payment rate.
The sum falls as the pressure rises. A pressure is zero, or else its limit is met exactly.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from metamod.core.errors import InputError
from metamod.models.batch import Flags, Floats
from metamod.models.policy.outcome import Outcome
from metamod.models.policy.selection import Groups

Evaluate = Callable[[Floats], Outcome]

_EXACT = 1e-10  # the search stops at this relative excess
_NARROW = 1e-9  # or at this relative width of the bracket, which then holds a jump
_ACCEPTED = 1e-7
_SWEEPS = 30
_MOST_NESTED = 3


@dataclass(frozen=True)
class SectorLimit:
    """A limit on a weighted sum, one for each group of units."""

    name: str
    groups: Groups
    limit: Floats
    size: Floats  # of the sum, for tolerances
    amount: Callable[[Outcome], Floats]  # each unit's weighted part of the sum
    step: float  # a first pressure to try
    highest: float

    def total(self, outcome: Outcome) -> Floats:
        return self.groups.total(np.nan_to_num(self.amount(outcome)))

    def excess(self, outcome: Outcome) -> Floats:
        return (self.total(outcome) - self.limit) / self.size

    def by_group(self, by_unit: Floats) -> Floats:
        values = np.zeros(len(self.groups.labels))
        values[self.groups.code] = by_unit
        return values


def clear(limits: Sequence[SectorLimit], evaluate: Evaluate, start: Outcome) -> Outcome:
    """The outcome at which all limits hold. `evaluate` solves at pressures (limits, units).

    Limits are settled in turn. With linear models that can stall at a corner; they are then
    settled one inside the other, which cannot stall but takes many more solves.
    """
    outcome = start
    for _ in range(_SWEEPS):
        before = outcome.pressure
        for index, limit in enumerate(limits):
            outcome = _settle(limit, index, evaluate, outcome)
            if not _unsettled(limits, outcome):
                return outcome
        if np.allclose(outcome.pressure, before, rtol=10 * _NARROW, atol=0):
            break
    in_play = [i for i in range(len(limits)) if outcome.pressure[i].any()]
    if len(in_play) <= _MOST_NESTED:
        in_play.sort(key=lambda index: len(limits[index].groups.labels))
        outcome = _settle_nested(limits, in_play, evaluate, outcome.pressure)
    if names := _unsettled(limits, outcome):
        raise InputError(
            f"No prices and rates were found at which {', '.join(names)} hold together with the "
            "other sector limits. Loosen them, or simulate fewer at a time."
        )
    return outcome


def _settle_nested(
    limits: Sequence[SectorLimit], order: Sequence[int], evaluate: Evaluate, pressure: Floats
) -> Outcome:
    if not order:
        return evaluate(pressure)
    inner = partial(_settle_nested, limits, order[1:], evaluate)
    return _settle(limits[order[0]], order[0], inner, inner(pressure))


def _unsettled(limits: Sequence[SectorLimit], outcome: Outcome) -> list[str]:
    names = []
    for limit, by_unit in zip(limits, outcome.pressure, strict=True):
        pressure, excess = limit.by_group(by_unit), limit.excess(outcome)
        one_price = np.allclose(by_unit, pressure[limit.groups.code], rtol=_ACCEPTED, atol=0)
        if not one_price or (np.where(pressure > 0, abs(excess), excess) > _ACCEPTED).any():
            names.append(limit.name)
    return names


def _settle(limit: SectorLimit, index: int, evaluate: Evaluate, start: Outcome) -> Outcome:
    """Move one limit's pressures, for all its groups at once, by a bracketed secant search."""

    def pressure_of(outcome: Outcome) -> Floats:
        return limit.by_group(outcome.pressure[index])

    at, excess = pressure_of(start), limit.excess(start)
    done = (abs(excess) <= _EXACT) | ((at == 0) & (excess < 0))
    over = under = latest = start  # the nearest outcomes on either side of the limit
    step = np.where(at > 0, at / 16, limit.step)
    earlier_at, earlier_excess = at, excess
    moves = np.full((2, len(at)), np.inf)
    while not done.all():
        low, high = pressure_of(over), pressure_of(under)
        bracketed = (limit.excess(over) > 0) & (limit.excess(under) < 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = at - excess * (at - earlier_at) / (excess - earlier_excess)
        # Brent's test: bisect unless the secant's moves keep shrinking.
        useful = (low < secant) & (secant < high) & (abs(secant - at) < moves[0] / 2)
        inside = np.where(useful, secant, (low + high) / 2)
        outward = np.clip(at + np.sign(excess) * step, 0, limit.highest)
        trial = np.where(done, at, np.where(bracketed, inside, outward))
        moves = np.stack([moves[1], np.where(bracketed, abs(trial - at), np.inf)])

        pressure = latest.pressure.copy()
        pressure[index] = trial[limit.groups.code]
        latest = evaluate(pressure)
        earlier_at, earlier_excess, step = at, excess, step * 4
        at, excess = trial, limit.excess(latest)

        hit = (abs(excess) <= _EXACT) | ((at == 0) & (excess < 0))
        over = over.blend(latest, (~done & (hit | (excess > 0)))[limit.groups.code])
        under = under.blend(latest, (~done & (hit | (excess < 0)))[limit.groups.code])
        _refuse_unreachable(limit, latest, ~done & ~hit & (excess > 0) & (at >= limit.highest))
        width = pressure_of(under) - pressure_of(over)
        done |= hit | (bracketed & (width <= _NARROW * np.maximum(at, limit.step / 1000)))

    # At a jump some units are indifferent between two plans; a mix of both meets the limit.
    above, below = limit.excess(over), limit.excess(under)
    jump = (above > _EXACT) & (below < -_EXACT)
    share = np.divide(above, above - below, out=np.zeros_like(above), where=jump)
    return over.blend(under, share[limit.groups.code])


def _refuse_unreachable(limit: SectorLimit, outcome: Outcome, stuck: Flags) -> None:
    if stuck.any():
        cases = zip(
            limit.groups.labels[stuck], limit.limit[stuck], limit.total(outcome)[stuck], strict=True
        )
        shown = "; ".join(
            f"{g}: the limit is {a:.6g}, the least possible {b:.6g}" for g, a, b in cases
        )
        raise InputError(f"No price makes the units meet {limit.name} ({shown}). Raise the limit.")
