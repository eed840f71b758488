"""The random effects. Each kind has covariance σ² K(ρ), where K⁻¹ = Λ = BᵀB and B is sparse:

independent      B = I
over space       B = I − ρ W,  with W the neighbours' weights, each row scaled to add up to 1
over periods     (B v)ₜ = (vₜ − r vₜ₋₁) / √(1 − r²),  with r = ρ^gap, so that K = ρ^|s − t| within a place

K′ = −K Λ′ K,      K″ = 2 K Λ′ K Λ′ K − K Λ″ K
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from smallarea.core.arrays import TINY, Floats, summing_matrix
from smallarea.core.cached import cached_property
from smallarea.core.domains import Periods
from smallarea.core.lazy import sparse_linalg
from smallarea.core.study import Areas

STRONGEST = 0.999
"""Of a correlation, as in sae. At 1 the effects have no distribution."""
WEAKEST_OVER_FRACTIONS = 0.001
"""ρ^gap needs ρ > 0 unless every gap is a whole number of the shortest."""
WHOLE_STEPS = 1e-9
"""A gap this near to a whole number is one."""
DIFFERENCE = 1e-3
"""Of the way from ρ to its limit: the step that gives Λ′ and Λ″ to six digits. Over space it gives them exactly."""


class Factor:
    """A sparse matrix that needs no pivoting, being positive definite or diagonally dominant."""

    def __init__(self, matrix: Any) -> None:
        pivots, self._lu = matrix.diagonal(), None
        if matrix.nnz > np.count_nonzero(pivots):
            self._lu = sparse_linalg.splu(
                matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
            pivots = self._lu.U.diagonal()
        self._pivots, self.log_determinant = pivots[:, None], float(np.log(np.abs(pivots)).sum())

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        """For (size, k)."""
        return np.asarray(self._lu.solve(right, "T" if transposed else "N") if self._lu else right / self._pivots)


@dataclass(frozen=True)
class Effect:
    name: str  # of its standard deviation in the diagnostics
    to_areas: Any  # Z: sparse (m, effects)
    root: Callable[[float], Any] | None = None  # B, given ρ
    correlation_name: str = ""
    lowest: float = -STRONGEST


class Structure:
    """An effect at one ρ. Its methods multiply (m, k) arrays by Z K Zᵀ and its derivatives in ρ."""

    def __init__(self, effect: Effect, correlation: float) -> None:
        self.effect, self.correlation = effect, correlation
        self.root = effect.root(correlation) if effect.root else sparse.eye_array(effect.to_areas.shape[1]).tocsr()
        self.precision, self.factor = self.root.T @ self.root, Factor(self.root)

    def times(self, values: Floats, level: float, slope: float = 0, bend: float = 0) -> Floats:
        """Z (level · K + slope · K′ + bend · K″) Zᵀ values"""
        inner = level * (right := self.effect.to_areas.T @ values)
        if slope or bend:
            first, second = self._derivatives
            moved = first @ (spread := self._covary(right))
            inner -= slope * moved
            if bend:
                inner += bend * (2 * (first @ self._covary(moved)) - second @ spread)
        return np.asarray(self.effect.to_areas @ self._covary(inner))

    def _covary(self, values: Floats) -> Floats:
        """K values"""
        return self.factor.solve(self.factor.solve(values, transposed=True))

    @cached_property
    def _derivatives(self) -> tuple[Any, Any]:
        """Λ′ and Λ″"""
        assert self.effect.root
        rho = self.correlation
        step = DIFFERENCE * min(1 - rho, rho + (self.effect.lowest < 0))
        below, above = (root.T @ root for root in map(self.effect.root, (rho - step, rho + step)))
        return (above - below) / (2 * step), (above + below - 2 * self.precision) / step**2


def has_periods(areas: Areas) -> bool:
    """Whether any place has more than one."""
    return areas.periods is not None and bool((np.diff(areas.periods.place) == 0).any())


def effects_of(areas: Areas, spatial: bool) -> list[Effect]:
    """One of places, and with periods one more of each place and period."""
    place = np.arange(len(areas)) if areas.periods is None else areas.periods.place
    places = areas.neighbours.shape[0] if spatial else int(place.max()) + 1
    to_areas = summing_matrix(place, places).T.tocsr()
    effects = [Effect("area_sd", to_areas)]
    if spatial:
        given = sparse.csr_array(areas.neighbours, dtype=float)
        weights, identity = (
            sparse.diags_array(1 / np.maximum(given.sum(axis=1), TINY)) @ given,
            sparse.eye_array(places),
        )
        effects = [Effect("area_sd", to_areas, lambda rho: (identity - rho * weights).tocsr(), "spatial_correlation")]
    if areas.periods and has_periods(areas):
        effects.append(_over_periods(areas.periods))
    return effects


def _over_periods(periods: Periods) -> Effect:
    """Gaps are counted in the shortest between any two periods."""
    gaps = np.diff(periods.time[periods.period]) / np.diff(periods.time).min()
    follows = np.diff(periods.place) == 0
    gaps = np.where(follows, gaps, 1)
    whole = np.abs(gaps - gaps.round()).max() < WHOLE_STEPS
    root = partial(_innovations, gaps.round() if whole else gaps, follows)
    identity = sparse.eye_array(len(periods.place)).tocsr()
    return Effect("period_sd", identity, root, "period_correlation", -STRONGEST if whole else WEAKEST_OVER_FRACTIONS)


def _innovations(gaps: Floats, follows: Floats, rho: float) -> Any:
    """B over periods. `gaps` and `follows` are (m − 1,), of each area after the first."""
    kept = follows * rho**gaps  # r
    scale = 1 / np.sqrt(1 - kept**2)
    return sparse.diags_array([np.append(1, scale), -kept * scale], offsets=[0, -1], format="csr")
