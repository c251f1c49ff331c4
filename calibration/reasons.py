"""Why a fit misses a target: each reason is a condition that every model meets."""

from enum import IntEnum

import numpy as np

from metamod.calibration.problem import NEGLIGIBLE, Problem, diagonal_of, free_directions, ratio

# A fit within this many sd of its target meets it.
MET = 2.0


class Reason(IntEnum):
    """In the order in which they are tried."""

    NONE = 0
    WRONG_SIGN = 1
    PRICE_HAS_NO_EFFECT = 2
    ONE_OR_TWO_CROPS = 3
    BINDING_QUOTA = 4
    ASYMMETRY = 5
    DOMINANT_CROP = 6
    CURVATURE = 7
    ADDING_UP = 8
    PRIOR = 9
    BINDING_CONSTRAINT = 10
    STRUCTURE = 11
    OTHER_TARGETS = 12
    METHOD = 13

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ") if self else ""


def misses(target: np.ndarray, sd: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Say which targets are missed. The bound on curvature leaves errors of up to 1e-5."""
    return np.abs(fitted - target) > MET * sd + 1e-5


def explain_misses(
    problem: Problem,
    fitted: np.ndarray,
    is_land: np.ndarray,
    *,
    structure: str,
    prior_weight: float | None,
) -> np.ndarray:
    """Return a Reason for each entry (U, p, p), as if it were missed.

    ``is_land`` (U, m) marks the land constraint. Without a ``prior_weight`` the fit is that of a
    published method, which is then the reason of last resort.
    """
    target, sd = problem.target, problem.sd
    free = problem.flexibility > 0
    row_space = problem.row_space()
    left, left_length = free_directions(problem.left, problem.scale, row_space)
    right, right_length = free_directions(problem.right, problem.scale, row_space)
    # Where a product is not also an input, E_ij revenue_i is symmetric and positive semidefinite.
    plain = np.vecdot(left, right) > 1 - NEGLIGIBLE
    revenue = np.where(plain, ratio(right_length, left_length), np.nan)
    own, own_sd = diagonal_of(target), diagonal_of(sd)
    is_own = np.eye(target.shape[1], dtype=bool)
    slope, slope_sd = target * revenue[..., None], sd * revenue[..., None]
    most = np.sqrt(np.maximum(own + MET * own_sd, 0) * revenue)
    excess = np.abs(slope) - MET * slope_sd > most[:, :, None] * most[:, None, :]

    land = np.vecmat(1.0 * is_land, problem.constraints) * free
    crops = np.count_nonzero(land, axis=1)
    others = np.abs(problem.constraints * ~is_land[..., None]).sum(axis=1) * free
    unpriced = ~(problem.right * free[:, None, :]).any(axis=2)
    supplied = problem.left.any(axis=2)
    fixed = supplied & (left_length == 0)
    restricted = np.matvec(np.abs(problem.right), others) > 0
    area = _area_per_revenue(problem, land)
    pull = np.abs(fitted - target) / sd**2 * left_length[:, :, None] * right_length[:, None, :]

    def either(flags: np.ndarray) -> np.ndarray:
        return flags[:, :, None] | flags[:, None, :]

    conditions = {
        Reason.WRONG_SIGN: is_own & (target < 0) & (plain | fixed)[..., None],
        Reason.PRICE_HAS_NO_EFFECT: unpriced[:, None, :],
        Reason.ONE_OR_TWO_CROPS: ((crops == 1) | (crops == 2))[:, None, None]
        & (np.matvec(np.abs(problem.left), np.abs(land)) > 0)[..., None],
        Reason.BINDING_QUOTA: either(fixed),
        Reason.ASYMMETRY: np.abs(slope - slope.mT) > MET * np.hypot(slope_sd, slope_sd.mT),
        Reason.DOMINANT_CROP: _dominance(own * revenue * area**2, area, structure),
        Reason.CURVATURE: excess | (is_own & excess.any(axis=2)[..., None]),
        Reason.ADDING_UP: either(_breaks_adding_up(slope, slope_sd, area)),
    }
    last = Reason.METHOD
    if prior_weight is not None:
        # The prior's pull on an entry is at most nu; a stronger one comes from other targets.
        conditions[Reason.PRIOR] = pull < 1.5 * prior_weight
        conditions[Reason.BINDING_CONSTRAINT] = either(restricted)
        last = Reason.OTHER_TARGETS if structure == "full" else Reason.STRUCTURE
    return np.select(list(conditions.values()), [np.int8(r) for r in conditions], np.int8(last))


def _area_per_revenue(problem: Problem, land: np.ndarray) -> np.ndarray:
    """Return a with sum_i a_i revenue_i d(log supply_i) = 0, or NaN if land implies no such sum.

    It does not where some land carries no product, as fallow does.
    """
    right = problem.right * problem.scale[:, None, :]
    land = land * problem.scale
    area = ratio(np.matvec(right, land), np.vecdot(right, right))
    residual = np.vecmat(area, right) - land
    # Techniques of one crop differ in yield, so the sum may hold only roughly.
    holds = land.any(axis=1) & (np.abs(residual) <= 0.2 * np.abs(land)).all(axis=1)
    return np.where(holds[:, None], area, np.nan)


def _dominance(area_response: np.ndarray, area: np.ndarray, structure: str) -> np.ndarray:
    """Mark the own-price targets of a unit, and the row and column of the crop that dominates.

    The others must be able to give up the land that it takes (Mérel and Bucaram 2010).
    """
    size = np.where(area == 0, 0.0, np.maximum(area_response, 0))
    size = size if structure == "diagonal" else np.sqrt(size)
    dominant = 2 * size > size.sum(axis=1, keepdims=True)
    own = np.eye(size.shape[1], dtype=bool) & dominant.any(axis=1)[:, None, None]
    return own | dominant[:, :, None] | dominant[:, None, :]


def _breaks_adding_up(slope: np.ndarray, slope_sd: np.ndarray, area: np.ndarray) -> np.ndarray:
    """Mark the prices whose targeted effects would change the total area."""
    on_land = (area != 0)[..., None]
    total = np.where(on_land, slope * area[..., None], 0).sum(axis=1)
    spread = np.where(on_land, slope_sd * area[..., None], 0)
    return np.abs(total) > MET * np.sqrt((spread**2).sum(axis=1))
