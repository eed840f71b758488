"""The second-order mean squared error of θ̂ under REML, as in R's sae. C, M, Q and V are those of `reml`.

With Gₐ and Gₐᵦ the derivatives of the effects' covariance in the components δ, each term is a diagonal:

    g₁  C                                   if δ and β were known
    g₂  M X Q Xᵀ Mᵀ                         for estimating β
    g₃  Σ Fₐᵦ M Gₐ V⁻¹ Gᵦ Mᵀ                for estimating δ, whose covariance is F
    g₄  ½ Σ Fₐᵦ M Gₐᵦ Mᵀ                    g₁ at the estimate of δ is too small by g₃ − g₄

    mse = g₁ + g₂ + 2 g₃ − g₄,      F⁻¹ = ½ tr(P Gₐ P Gᵦ),      P = V⁻¹ − V⁻¹ X Q Xᵀ V⁻¹

With independent effects alone, g₄ = 0 and sae takes V⁻¹ for P. The same terms serve for periods, where sae simulates.
"""

from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.study import Areas
from smallarea.models.fay_herriot.effects import Structure
from smallarea.models.fay_herriot.probes import Probes
from smallarea.models.fay_herriot.reml import Solved

LEADING_WORK, CORRECTION_WORK = 16_000_000, 400_000
"""Areas × probes, for g₁ and for the dearer g₃ and g₄. With no periods, they are exact to 4,000 and 632 areas."""
LEADING_COLOURS, CORRECTION_COLOURS = 64, 16
"""The fewest. The corrections shrink as 1 / m, so where they are probed they need little precision."""
WIDEST_CORRELATION = 3**-0.5
"""The standard deviation of one spread evenly over (−1, 1). F is held to it where the data say even less."""
WIDEST_VARIANCE = 2.0
"""The same for a variance, as a multiple of an estimate's whole variance. Two areas already do better."""
MOST_BENT = 0.5
"""Of g₁. Where g₄ differs from 0 by more than g₃ and this, the expansion has failed, and g₄ is held there."""


@dataclass(frozen=True)
class Terms:
    """Each is (m,)."""

    given_all: Floats  # g₁
    of_beta: Floats  # g₂
    of_components: Floats  # 2 g₃ − g₄

    @property
    def mse(self) -> Floats:
        return np.asarray(self.given_all + self.of_beta + self.of_components)


@dataclass(frozen=True)
class _Component:
    structure: Structure
    variance: float
    is_correlation: bool

    def times(self, values: Floats) -> Floats:
        """Gₐ values"""
        return self.structure.times(values, *((0, self.variance) if self.is_correlation else (1, 0)))


def mse_terms(solved: Solved, areas: Areas, spatial: bool, context: Context) -> Terms:
    cells = len(areas) * (len(areas.periods.names) if areas.periods else 1)
    leading = Probes.of(areas, spatial, max(LEADING_WORK // cells, LEADING_COLOURS))
    corrections = Probes.of(areas, spatial, max(CORRECTION_WORK // cells, CORRECTION_COLOURS))
    if not corrections.exact:
        what = "the allowance for estimating the variance components" if leading.exact else "each area's error"
        context.remarks.approximate(
            f"With so many areas, 'fay_herriot' works out {what} for distant places together, as if unrelated."
        )
    g1 = np.zeros(len(areas))
    for probe in leading:
        context.progress.tick()
        g1 += _rowwise(probe, solved.covary(probe))
    g1, loading = np.maximum(g1, 0), solved.left_x @ solved.root
    g3, g4 = _corrections(solved, corrections, context)
    limit = g3 + MOST_BENT * g1
    return Terms(g1, _rowwise(loading, loading), 2 * g3 - np.clip(g4, -limit, limit))


def _corrections(solved: Solved, probes: Probes, context: Context) -> tuple[Floats, Floats]:
    """g₃ and g₄. The correlation of an effect with no variance plays no part."""
    components = [
        _Component(structure, variance, is_correlation)
        for structure, variance in zip(solved.structures, solved.variances.tolist(), strict=True)
        for is_correlation in ((False, True) if structure.effect.root and variance else (False,))
    ]
    covariance = _covariance(solved, components, probes, context)  # F
    g3, g4 = np.zeros((2, len(solved.residual)))
    for probe in probes:
        context.progress.tick()
        left = solved.leave_transposed(probe)
        mixed = np.tensordot(covariance, [solved.weigh(item.times(left)) for item in components], 1)
        outer = np.sum([item.times(values) for item, values in zip(components, mixed, strict=True)], axis=0)
        g3 += _rowwise(probe, solved.leave(outer))
        # G = σ² K(ρ) has the second derivatives K′ in σ² and ρ, and σ² K″ in ρ twice. Its σ² is listed just before.
        for at, item in enumerate(components):
            if item.is_correlation:
                bent = item.structure.times(left, 0, covariance[at - 1, at], item.variance * covariance[at, at] / 2)
                g4 += _rowwise(probe, solved.leave(bent))
    return np.maximum(g3, 0), g4


def _covariance(solved: Solved, components: list[_Component], probes: Probes, context: Context) -> Floats:
    """F. With U = V⁻¹ X Q^½,  tr(P Gₐ P Gᵦ) = tr(V⁻¹ Gₐ V⁻¹ Gᵦ) − 2 tr(Uᵀ Gₐ V⁻¹ Gᵦ U) + tr(Uᵀ Gₐ U Uᵀ Gᵦ U)."""
    traces = np.zeros((len(components), len(components)))
    for probe in probes:
        context.progress.tick()
        weighed = solved.weigh(probe)
        traces += _products(
            [item.times(weighed) for item in components], [solved.weigh(item.times(probe)) for item in components]
        )
    if any(structure.effect.root for structure in solved.structures):
        directions = solved.data.weight[:, None] * solved.left_x @ solved.root  # U
        moved = [item.times(directions) for item in components]
        inner = [directions.T @ values for values in moved]
        traces += _products(inner, inner) - 2 * _products(moved, [solved.weigh(values) for values in moved])
    whole = solved.variances.sum() + solved.data.typical
    widest = np.array([WIDEST_CORRELATION if item.is_correlation else WIDEST_VARIANCE * whole for item in components])
    information, axes = np.linalg.eigh((traces + traces.T) / 4 * np.outer(widest, widest))
    return np.asarray((axes / np.maximum(information, 1)) @ axes.T * np.outer(widest, widest))


def _rowwise(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", left, right))


def _products(left: list[Floats], right: list[Floats]) -> Floats:
    """tr(aᵀ b) for each pair."""
    return np.array([[np.einsum("ij,ij", one, other) for other in right] for one in left])
