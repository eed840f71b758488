"""The variance components δ by restricted maximum likelihood, and the best linear predictor given them.

With D = diag(1 / ψ), which is 0 where there is no sample, and each kind of effect's σ taken into Z so that it may be 0:

    (1)  H = Λ + Zᵀ D Z,   C = Z H⁻¹ Zᵀ          the effects' covariance given y and β. H is sparse
    (2)  V⁻¹ = D − D C D,   M = I − G V⁻¹ = I − C D
    (3)  Q = (Xᵀ V⁻¹ X)⁻¹,   β = Q Xᵀ V⁻¹ y,   θ̂ = X β + C D (y − X β)
    (4)  −2 log L_R = log |H| − log |Λ| − log |Q| + (y − X β)ᵀ V⁻¹ (y − X β),   but for a constant
    (5)  aᵀ V⁻¹ a = ‖D^½ M a‖² + ‖B H⁻¹ Zᵀ D a‖²     which, unlike (2), loses no digits where ψ is tiny
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy import sparse

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.lazy import optimize
from smallarea.models.fay_herriot.effects import STRONGEST, Effect, Factor, Structure
from smallarea.numerics.guards import NEGLIGIBLE

LEAST_NOISE = 1e-6
"""Of the median ψ or squared residual: the least ψ that the fit takes, as for an enumerated area. V⁻¹ needs one."""
GRID_POINTS = 12
"""The criterion can have two minima in a variance, so a grid comes first."""
HEADROOM = 100.0
"""Times the outcome's mean square about the regression: the largest variance tried."""
TOLERANCE = 1e-8
"""Of a lone variance's coordinate. Rounding in the criterion allows no better."""
FIRST_CORRELATION, OTHER_CORRELATIONS = 0.5, (0.95, -0.5)
"""The first is sae's start. At a variance of 0 its correlation has no slope, so the others are then tried."""
STEP, GAIN_TOLERANCE, SLOPE_TOLERANCE = 1e-6, 1e-12, 1e-5
"""Of the search in several components. Forward differences of this step leave them right to about as much."""
SETTLED_SLOPE = 1e-2
"""Times √areas, which is about a coordinate's precision: the search has converged within this many standard errors."""
SIMPLEX = 0.5
"""The first size of Nelder and Mead's, which ends once its corners' criteria agree as closely as that implies."""


@dataclass(frozen=True)
class Data:
    x: Floats  # (m, p)
    y: Floats  # (m,) 0 where there is no sample
    weight: Floats  # (m,) the diagonal of D
    typical: float  # a middling ψ
    misfit: Floats  # the sampled areas' residuals from least squares
    raised: Floats  # (m,) ψ over what the fit takes for it: 1, or less where ψ is all but 0

    @classmethod
    def of(cls, x: Floats, y: Floats, noise: Floats) -> Self:
        """`y` and ψ are (m,), and NaN where there is no sample."""
        sampled, noisy = ~np.isnan(y), noise > 0
        misfit = y[sampled] - x[sampled] @ np.linalg.lstsq(x[sampled], y[sampled])[0]
        scatter = max(np.median(misfit**2), LEAST_NOISE * np.mean(misfit**2), NEGLIGIBLE**2 * np.nanmax(y**2)) or 1
        typical = max(np.median(noise[noisy]) if noisy.any() else 0, LEAST_NOISE * scatter)
        taken = np.where(sampled, np.maximum(noise, LEAST_NOISE * max(typical, scatter)), np.inf)
        return cls(x, np.nan_to_num(y), 1 / taken, float(typical), misfit, np.where(sampled, noise / taken, 1))


class Solved:
    """The model at one δ. Its methods take and give (m, k) arrays."""

    def __init__(self, data: Data, structures: Sequence[Structure], variances: Floats) -> None:
        self.data, self.structures, self.variances, self._weight = data, structures, variances, data.weight[:, None]
        parts = [item.effect.to_areas * variance**0.5 for item, variance in zip(structures, variances, strict=True)]
        self._z = sparse.hstack(parts, format="csr")
        precision = sparse.block_diag([item.precision for item in structures], format="csr")
        self._factor = Factor(precision + self._z.T @ sparse.diags_array(data.weight) @ self._z)  # (1)
        table = np.column_stack([data.x, data.y])
        effects = self._factor.solve(self._z.T @ (self._weight * table))
        left = table - self._z @ effects
        self.left_x = left[:, :-1]  # M X
        roots = sparse.block_diag([item.root for item in structures], format="csr")
        triangle = _triangle(np.vstack([np.sqrt(self._weight) * left, roots @ effects]))  # (5)
        self.root = np.linalg.inv(triangle[:-1, :-1])  # Q = root · rootᵀ
        self.beta = self.root @ triangle[:-1, -1]  # (3)
        self.residual = left[:, -1] - self.left_x @ self.beta  # y − θ̂
        determinants = self._factor.log_determinant - 2 * sum(item.factor.log_determinant for item in structures)
        self.deviance = determinants + _of_regression(triangle)  # (4)

    @property
    def predicted(self) -> Floats:
        """(m,) θ̂"""
        return np.asarray(self.data.y - self.residual)

    def covary(self, values: Floats) -> Floats:
        """C values"""
        return np.asarray(self._z @ self._factor.solve(self._z.T @ values))

    def leave(self, values: Floats) -> Floats:
        """M values: what smoothing leaves of them."""
        return values - self.covary(self._weight * values)

    def leave_transposed(self, values: Floats) -> Floats:
        return np.asarray(values - self._weight * self.covary(values))

    def weigh(self, values: Floats) -> Floats:
        """V⁻¹ values"""
        return np.asarray(self._weight * self.leave(values))  # (2)

    def error_draws(self, random: np.random.Generator, count: int) -> Floats:
        """(m, count) of θ − θ̂ given δ, with covariance C + M X Q Xᵀ Mᵀ. What H⁻¹ multiplies has covariance H."""
        prior = [item.root.T @ random.standard_normal((item.root.shape[0], count)) for item in self.structures]
        noise = self._z.T @ (np.sqrt(self._weight) * random.standard_normal((len(self._weight), count)))
        of_beta = self.left_x @ (self.root @ random.standard_normal((len(self.beta), count)))
        return np.asarray(self._z @ self._factor.solve(np.vstack(prior) + noise) + of_beta)


def maximise(data: Data, effects: Sequence[Effect], context: Context) -> tuple[Solved, bool]:
    """And whether the search converged.

    A variance's coordinate is log(1 + σ² / unit), where the unit is about its standard error at 0. So it is linear
    where 0 is plausible, and logarithmic beyond. A correlation's is artanh ρ.
    """
    misfit, kinds = data.misfit, len(effects)
    unit = data.typical * (2 / len(misfit)) ** 0.5
    top = np.log1p(HEADROOM * (misfit @ misfit / (len(misfit) - data.x.shape[1]) + unit) / unit)
    independent, lone = _independent(data, unit, top, context)
    if kinds == 1 and not effects[0].root:
        return Solved(data, [Structure(effects[0], 0)], np.array([unit * np.expm1(lone)])), independent
    correlated = [at for at, effect in enumerate(effects) if effect.root]
    structure = lru_cache(2 * kinds)(lambda at, rho: Structure(effects[at], rho))

    def solve(point: Floats, settled: bool = False) -> Solved:
        context.progress.tick()
        rho = dict(zip(correlated, np.tanh(point[kinds:]).tolist(), strict=True))
        # The data say nothing of the correlation of an effect with no variance, but the errors would depend on it.
        rho = {at: own if point[at] or not settled else max(effects[at].lowest, 0) for at, own in rho.items()}
        return Solved(data, [structure(at, rho.get(at, 0)) for at in range(kinds)], unit * np.expm1(point[:kinds]))

    limits = [np.arctanh([effects[at].lowest, STRONGEST]) for at in correlated]
    low, high = np.array([(0, top)] * kinds + limits).T

    def search(correlation: float) -> Any:
        start = [max(lone - np.log(2), np.log(2))] * kinds + [np.arctanh(correlation)] * len(correlated)
        # Over the areas, the criterion bends by about 1, as the search's first step assumes.
        return optimize.minimize(
            lambda point: solve(point).deviance / len(misfit),
            np.clip(start, low, high),
            method="L-BFGS-B",
            bounds=optimize.Bounds(low, high),
            options={"eps": STEP, "ftol": GAIN_TOLERANCE, "gtol": SLOPE_TOLERANCE / len(misfit) ** 0.5},
        )

    found = search(FIRST_CORRELATION)
    if (found.x[correlated] == 0).any():
        found = min([found, *map(search, OTHER_CORRELATIONS)], key=lambda result: result.fun)
    slope = found.x - np.clip(found.x - found.jac, low, high)
    if np.abs(slope).max() * len(misfit) ** 0.5 < SETTLED_SLOPE:
        return solve(found.x, settled=True), True
    # Differences fail where the criterion is very steep, as it is near a variance of 0 if some areas are enumerated.
    simplex = found.x + np.vstack([0 * low, np.diag(np.where(found.x > (low + high) / 2, -SIMPLEX, SIMPLEX))])
    found = optimize.minimize(
        lambda point: solve(point).deviance,
        found.x,
        method="Nelder-Mead",
        bounds=optimize.Bounds(low, high),
        options={"initial_simplex": simplex, "xatol": SIMPLEX, "fatol": SETTLED_SLOPE**2},
    )
    return solve(found.x, settled=True), bool(found.success)


def _independent(data: Data, unit: float, top: float, context: Context) -> tuple[bool, float]:
    """Whether the search converged, and the coordinate of A, if V = diag(A + ψ). It takes O(m p²) a step."""
    sampled = data.weight > 0
    table, noise = np.column_stack([data.x, data.y])[sampled], 1 / data.weight[sampled]

    def deviance(point: float) -> float:
        context.progress.tick()
        variance = unit * np.expm1(point) + noise
        triangle = _triangle(table / np.sqrt(variance)[:, None])
        return float(np.log(variance).sum()) + _of_regression(triangle)  # (4)

    grid, step = np.linspace(0, top, GRID_POINTS, retstep=True)
    coarse = min(grid, key=deviance)
    bounds = max(coarse - step, 0), coarse + step
    found = optimize.minimize_scalar(deviance, bounds=bounds, method="bounded", options={"xatol": TOLERANCE})
    at_zero = found.x < TOLERANCE**0.5 or deviance(0) <= found.fun
    return bool(found.success), 0.0 if at_zero else float(found.x)


def _of_regression(triangle: Floats) -> float:
    """The last two terms of (4), from the triangular R with Rᵀ R = [X y]ᵀ V⁻¹ [X y]."""
    pivots = np.abs(triangle.diagonal())
    return float(2 * np.log(pivots[:-1]).sum() + pivots[-1] ** 2)


def _triangle(table: Floats) -> Floats:
    return np.asarray(np.linalg.qr(table, mode="r"))
