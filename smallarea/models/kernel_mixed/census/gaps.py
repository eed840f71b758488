"""The sample's estimate of each domain's mean of a value less the population table's, with its design variance.

    V = (1 − f) D,      K = S² Σ w (w − 1) s² / N²

D is the variance of (4), with the table's own variance S² within the domain as the working one. f is the share sampled.
K is the variance of the table's own mean, if it is a sample with weights w.
"""

from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import TINY, Floats
from smallarea.models.kernel_mixed.census.tree import Tree
from smallarea.numerics.guards import LEAST_REST, NEGLIGIBLE
from smallarea.survey.smoothing import AREA_DF, PRIOR_DF

POOLED = 0.1
"""Of the usual variance within domains, added to each one's. A table of cells or of means hides some of it."""
CONSTANT = 1e-4
"""A value that varies less within domains, beside its whole spread, does so by rounding."""


@dataclass(frozen=True)
class Sums:
    """(D,) over the population table's units."""

    total: Floats
    squares: Floats | None  # None if unknown
    sampling: Floats  # of `Units.sampling`


class Gaps:
    """In standard deviations of the value between the sample's units."""

    def __init__(self, tree: Tree, values: Floats, sums: Sums) -> None:
        study, smoother = tree.study, tree.smoother
        size, count, area = study.areas.size, study.sample.count, study.sample.area
        rest = np.maximum(study.unsampled, LEAST_REST * size)
        centred, left = smoother.centre(values)
        within = np.zeros(len(size))
        if sums.squares is not None:
            powers = ((sums.total, values), (sums.squares, values**2))
            first, second = (
                np.where(study.unsampled < rest, whole / size, (whole - study.total(count * own)) / rest)
                for whole, own in powers
            )
            within = np.maximum(second - first**2, 0)
        df = float(np.sum(smoother.rows[smoother.sampled] - 1))
        of_sample = smoother.dispersion(centred**2, np.maximum(left, NEGLIGIBLE))
        pooled = max(of_sample, float(np.mean(within)))
        self.unit = max(float(values.std()), pooled**0.5, TINY)
        self.varies = pooled > (CONSTANT * max(self.unit, float(np.abs(values).max()) * CONSTANT)) ** 2
        if not self.varies:
            return
        # A table that is a sample lacks the variance of its own mean.
        self.noise = noise = sums.sampling / size**2
        self.within = (within + np.maximum(noise, POOLED) * pooled) / self.unit**2
        self.known = noise * (within + noise * pooled) / self.unit**2
        self.mean = sums.total / size / self.unit
        values, centred = values / self.unit, centred / self.unit
        found = smoother.dispersion(centred**2, np.maximum(left, NEGLIGIBLE) * self.within[area])
        # The table gives the variance of rows drawn one by one, and only the sample that of clusters.
        prior_df = PRIOR_DF if smoother.clustered or not within.any() else AREA_DF
        # A lone cluster cannot be told from its area, so its rows are taken to be all alike.
        design = smoother(values, (df * found + prior_df) / (df + prior_df) * self.within[area], likely_correlation=1.0)
        self.df, self.correlation = design.df + prior_df - PRIOR_DF, design.correlation
        estimate = study.total(count * values) + study.unsampled * study.total(smoother.share * values)
        self.gap = np.where(smoother.sampled, estimate / size - self.mean, 0)
        self.precision = smoother.sampled / np.maximum(rest / size * (design.within + design.between), NEGLIGIBLE)
