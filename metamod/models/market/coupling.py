"""Solves a market, alone or in turns with linked models.

Each turn solves the market in full around a straight-line stand-in for the models' supply, and then
the models at new prices. The methods differ in the slopes of that line and in the prices they try.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metamod.core.precision import float64
from metamod.models.market.changes import Case
from metamod.models.market.economy import Economy, Link, unknowns
from metamod.models.market.equations import system
from metamod.models.market.model_supply import ModelSupply
from metamod.solvers.roots import Root, anderson_iterates, find_root

# The models' prices and the market's agree to this share of the base price.
AGREEMENT = 1e-9
DAMPING = 0.5
# A stand-in says little about prices further away than this, in logarithms.
TRUSTED = 1.5
HALVINGS = 8


class Turn(NamedTuple):
    supply_solves: int
    disagreement: float


@dataclass(frozen=True)
class Settlement:
    """`economy` holds the models' supply as linearised at their last solve."""

    economy: Economy
    point: np.ndarray
    converged: bool
    turns: tuple[Turn, ...] = ()


class Coupling:
    """The market's answer to a stand-in. It remembers the last one."""

    def __init__(self, case: Case, supply: ModelSupply) -> None:
        self.economy, self.supply = case.economy, supply
        self.root = Root(case.start, converged=False, steps=0)
        at_base = supply.first._replace(level=np.ones_like(supply.first.level))
        self.known = (case.unchanged._replace(link=at_base), case.start)
        self.turns: list[Turn] = []

    def revenue_change(self, point: np.ndarray) -> np.ndarray:
        base, given = self.economy.base, self.economy.parameters
        price = base.price * np.exp(unknowns(point, self.economy).log_price)
        revenue = given.yields * price * (1 + given.producer_subsidy)
        return np.where(self.supply.links.linked, revenue / base.producer_price - 1, 0.0)

    def answer(self, link: Link, start: np.ndarray | None = None) -> np.ndarray:
        self.economy = self.economy._replace(link=link)
        start = self.root.point if start is None else start
        self.root = find_root(system(self.economy), start, self.known)
        if self.root.converged:
            self.known = (self.economy, self.root.point)
        change = self.revenue_change(self.root.point)
        self.turns.append(Turn(self.supply.solves, float(np.abs(change - link.anchor).max())))
        return change

    def imbalance(self, link: Link, point: np.ndarray) -> float:
        return float(np.linalg.norm(system(self.economy._replace(link=link)).gap(point)))

    def with_base_slopes(self, change: np.ndarray) -> np.ndarray:
        """Only the stand-in's level is updated, as in CAPRI."""
        first = self.supply.first
        exact = self.supply.at(np.maximum(change, -1.0)) if change.any() else first
        return self.answer(exact._replace(elasticity=first.elasticity))


def _newton(coupling: Coupling) -> Iterator[object]:
    """Exact slopes. A step that crosses kinks and leaves the markets worse off is halved."""
    link, point, imbalance = coupling.supply.first, coupling.root.point, np.inf
    while True:
        yield coupling.answer(link, point)
        step = coupling.root.point - point
        reach = np.abs(unknowns(step, coupling.economy).log_price[link.linked]).max()
        for length in TRUSTED / max(TRUSTED, reach) * 0.5 ** np.arange(HALVINGS):
            trial = point + length * step
            link = coupling.supply.at(coupling.revenue_change(trial))
            reached = coupling.imbalance(link, trial)
            if reached < (1 - 0.1 * length) * imbalance:
                break
        point, imbalance = trial, reached


def _damped(coupling: Coupling) -> Iterator[object]:
    """CAPRI's iteration: the models see a weighted average of the last prices."""
    tried = np.zeros_like(coupling.supply.first.anchor)
    while True:
        answer = coupling.with_base_slopes(tried)
        yield answer
        tried = DAMPING * tried + (1 - DAMPING) * answer


def _anderson(coupling: Coupling) -> Iterator[object]:
    return anderson_iterates(coupling.with_base_slopes, np.zeros_like(coupling.supply.first.anchor))


# Each method, and the supply solves after which it gives up.
METHODS: dict[str, tuple[Callable[[Coupling], Iterator[object]], int]] = {
    "newton": (_newton, 60),
    "damped": (_damped, 300),
    "anderson": (_anderson, 150),
}


def settle(case: Case, supply: ModelSupply | None, method: str = "newton") -> Settlement:
    with float64():
        if supply is None:
            root = find_root(system(case.economy), case.start, (case.unchanged, case.start))
            return Settlement(case.economy, root.point, root.converged)
        coupling = Coupling(case, supply)
        turns, most_solves = METHODS[method]
        for _ in turns(coupling):
            agreed = not coupling.turns[-1].disagreement > AGREEMENT
            if agreed or max(supply.solves, len(coupling.turns)) >= most_solves:
                break
        point = coupling.root.point
        converged = coupling.root.converged and coupling.turns[-1].disagreement <= AGREEMENT
        economy = coupling.economy
        if not converged and np.isfinite(point).all():
            # So that the diagnosis shows the models' supply and not the stand-in's.
            economy = economy._replace(link=supply.at(coupling.revenue_change(point)))
        return Settlement(economy, point, converged, tuple(coupling.turns))
