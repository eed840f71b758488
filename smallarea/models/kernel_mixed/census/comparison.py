"""The population table beside the sample, on the part of η that a unit's own covariates give."""

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.diagnostics import CensusSummary, Staleness
from smallarea.core.study import Study
from smallarea.models.kernel_mixed.census.drift import Drift
from smallarea.models.kernel_mixed.census.gaps import Gaps, Sums
from smallarea.models.kernel_mixed.census.tree import Tree
from smallarea.models.kernel_mixed.fit.posterior import Posterior

MEASURES = 3
"""Rows that a pass over the population adds for this."""


def measure(index: Floats, sampling: Floats | None, out: Floats) -> None:
    """Write each unit's terms of `Sums`, (MEASURES, rows)."""
    out[0], out[1], out[2] = index, index**2, 0 if sampling is None else sampling


def drift_of(posterior: Posterior, study: Study, sums: Floats) -> Drift | None:
    """None if no covariate varies within the domains."""
    matrix, tree = posterior.matrix, Tree(study)
    gaps = Gaps(tree, matrix.features[:, 1:] @ posterior.mean[1 : matrix.unit_width], Sums(*sums))
    return Drift(tree, gaps) if gaps.varies else None


def summarise(posterior: Posterior, drift: Drift, sampling: Floats) -> CensusSummary:
    """`sampling` is (m,), by the fit's areas."""
    study = posterior.study
    tree, names = drift.tree if drift.tree.study is study else Tree(study), sorted(posterior.scores)

    def of_covariate(name: str) -> Staleness | None:
        values, mean, square = posterior.scores[name]
        sums = Sums(mean * study.areas.size, None if square is None else square * study.areas.size, sampling)
        gaps = Gaps(tree, np.asarray(values, float), sums)
        return Drift(tree, gaps, uneven=False).staleness() if gaps.varies else None

    each = zip(names, posterior.context.threads.map(of_covariate, names, posterior.matrix.heavy), strict=True)
    return CensusSummary(**dict(drift.staleness()), covariates={name: own for name, own in each if own})
