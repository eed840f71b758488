"""From a unit's η to the chance of each cell of its outcome, by a model of its residual (docs/methods.md, 10 to 12)."""

from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.distributions import Bins, Grid, blurred
from smallarea.models.kernel_mixed.distribution.inequality import NUDGE, Measurer
from smallarea.models.kernel_mixed.distribution.residuals import Residuals

SCALE_ROUNDS = 3
"""The residuals' distribution and the areas' scales are fitted in turn, this many times."""
WIDEST_SCALE = 1.0
"""An area's residuals are at most e times as wide, or as narrow, as the usual. Its correction takes up any more."""


@dataclass(frozen=True)
class Rows:
    """The sample under the fit to t."""

    measurer: Measurer
    bins: Bins
    grid: Grid
    cell_share: Floats  # (G,)
    t: Floats  # (n,)
    fitted: Floats  # (n,) η
    left_out: Floats  # (n,) η without the row's cluster
    error_variance: Floats  # (n,) of that
    centre: Floats  # (m,) each area's mean η

    def histogram(self, eta: Floats) -> Floats:
        """(m, B) of each area's rows, given their η without their clusters."""
        study, share = self.measurer.study, self.measurer.smoother.share
        sd = np.sqrt(study.mean(self.error_variance, study.fit_weight)) / self.bins.width
        return blurred(self.bins.histogram(eta, share, study.sample.area, len(study.areas)), sd)


@dataclass(frozen=True)
class Shape:
    kernels: Floats  # (k, B, G) the usual one, and then any others
    shares: Floats  # (m, k − 1) of the others in each area
    edges: Floats  # (G − 1,) between the cells, in t
    by_scale: Floats  # (B, G) ∂K / ∂ log of the residuals' scale
    stretch: Floats  # (m,) b of (11)
    stretch_variance: Floats  # (m,) relative to 1 + b
    scale_variance: Floats  # (m,) of s
    fitted: Floats  # (n,) η, stretched
    left_out: Floats  # (n,) likewise
    residuals: Floats  # (n,) distributed alike in all rows, if the model is right
    expected: Floats  # (m, G) of each area's sample


def location_and_scale(rows: Rows) -> Shape:
    measurer, bins, t, error_variance = rows.measurer, rows.bins, rows.t, rows.error_variance
    study = measurer.study
    area, weight = study.sample.area, study.fit_weight

    # (11)
    residuals = Residuals(t, rows.left_out, error_variance, weight, np.ones(len(t)))
    slopes = measurer.slopes(t - rows.fitted, residuals.sd(rows.left_out), rows.fitted)
    stretch, log_scale = np.maximum(slopes.mean, -1), np.zeros(len(study.areas))
    fitted, eta = (own + stretch[area] * (rows.fitted - rows.centre[area]) for own in (rows.fitted, rows.left_out))
    residuals = Residuals(t, eta, error_variance, weight, np.ones(len(t)))
    for _ in range(SCALE_ROUNDS):
        scales = measurer.scales(t - fitted, residuals.sd(eta) * np.exp(log_scale)[area], log_scale)
        log_scale = np.clip(scales.mean - np.median(scales.mean), -WIDEST_SCALE, WIDEST_SCALE)
        residuals = Residuals(t, eta, error_variance, weight, np.exp(log_scale)[area])
    others, shares = _mixtures(log_scale)

    # (12)
    mixed = np.column_stack([1 - shares.sum(axis=1), shares]).T[..., None] * rows.histogram(eta)  # (3, m, B)
    overall = dict(zip((1.0, *others), study.total(weight) @ mixed / weight.sum(), strict=True))
    edges = calibrated_edges(residuals, bins, overall, rows.cell_share)

    def kernel_at(scale: float) -> Floats:
        return np.diff(residuals.under(bins.centres, edges, scale), prepend=0, append=1)

    return Shape(
        kernels := np.array([kernel_at(scale) for scale in overall]),
        shares,
        edges,
        (kernel_at(np.exp(NUDGE)) - kernel_at(np.exp(-NUDGE))) / (2 * NUDGE),
        stretch,
        slopes.variance / np.maximum(1 + stretch, 0.5) ** 2,
        scales.variance,
        fitted,
        eta,
        residuals.standardised,
        np.sum(mixed @ kernels, axis=0),
    )


def _mixtures(log_scale: Floats) -> tuple[Floats, Floats]:
    """A narrower and a wider scale, and the (m, 2) shares of them that give an area its own mean absolute residual."""
    others = np.exp([min(log_scale.min(), -NUDGE), max(log_scale.max(), NUDGE)])
    return others, np.maximum(np.expm1(log_scale)[:, None] / (others - 1), 0)


def calibrated_edges(residuals: Residuals, bins: Bins, by_scale: dict[float, Floats], cell_share: Floats) -> Floats:
    """(G − 1,) the values of t under which the model expects as much of the sample as lies under each cell's end."""
    reach = bins.width * bins.count
    points = np.linspace(bins.first - reach / 2, bins.first + 1.5 * reach, 8 * bins.count)
    under = sum(histogram @ residuals.under(bins.centres, points, scale) for scale, histogram in by_scale.items())
    return np.asarray(np.interp(np.cumsum(cell_share)[:-1], under, points))
