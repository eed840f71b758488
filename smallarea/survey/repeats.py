"""How a place's sampling errors correlate between periods (docs/methods.md, 22).

    a panel:                C(t, t′) = R(|t − t′|) · ((1 − ρ) U + ρ K)
    periods that overlap:   C(t, t′) = the years that they share / √(the product of their lengths)

R is the correlation of one unit's residuals. U is Σ π π′ / √(Σ π² Σ π′²) over the units, and K over the clusters.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import toeplitz

from smallarea.core.arrays import TINY, Floats, Ints, group_sums, pairs
from smallarea.core.blocks import Blocks
from smallarea.core.cached import cached_property
from smallarea.core.domains import Periods
from smallarea.core.study import Study
from smallarea.survey.smoothing import PRIOR_DF

LEAST_FRESH = 0.01
"""Of an error's variance, that is its period's alone. Without it, a change among the same units could be exact."""


@dataclass(frozen=True)
class Repeats:
    of_samples: Blocks  # C, by place
    of_units: Floats  # (T, T) R

    @cached_property
    def design_effect(self) -> Floats:
        """(m,) the most that C multiplies the variance of any sum over a place's periods."""
        return np.asarray(np.linalg.eigvalsh(self.of_samples.values)[self.of_samples.group, -1])

    @cached_property
    def further_information(self) -> Blocks:
        """Q = design_effect · C⁻¹ − I: what the periods' means say beyond rows that each count 1 / design_effect."""
        inverse = replace(self.of_samples, values=np.linalg.inv(self.of_samples.values))
        return inverse.scaled(np.sqrt(self.design_effect)).plus(-np.ones(len(inverse.group)))

    def persistence(self, study: Study) -> Blocks:
        """Gives independent noise of the study's domains the correlation that their own units have."""
        assert study.areas.periods
        return Blocks.of(study.domains.series, study.areas.periods.period, self.of_units).root()


def repeats_of(study: Study, residual: Floats, correlation: float) -> Repeats | None:
    """`residual` is each row's, and `correlation` is ρ. None if the periods' samples are independent."""
    if not study.repeated:
        return None
    periods, sample = study.areas.periods, study.sample
    assert periods
    if sample.unit is None or sample.site is None:
        of_samples = of_units = periods.overlap()
    else:
        of_units, weight = _by_lag(periods, sample.area, sample.unit, residual), study.remainder_weight
        units, sites = (_overlap(periods, sample.area, block, weight) for block in (sample.unit, sample.site))
        of_samples = of_units * ((1 - correlation) * units + correlation * sites)
    of_samples, of_units = (
        (1 - LEAST_FRESH) * table + LEAST_FRESH * np.eye(len(periods.time)) for table in (of_samples, of_units)
    )
    return Repeats(Blocks.of(periods.place, periods.period, of_samples, study.sample_size > 0), of_units)


def _overlap(periods: Periods, area: Ints, block: Ints, weight: Floats) -> Floats:
    """(places, T, T)"""
    by_area = sparse.csr_array((weight, (area, pairs(periods.place[area], block)[2])))
    products = (by_area @ by_area.T).tocoo()
    norm, (one, other) = np.sqrt(products.diagonal()), products.coords
    found = np.zeros((periods.place.max() + 1, len(periods.time), len(periods.time)))
    found[periods.place[one], periods.period[one], periods.period[other]] = products.data / (norm[one] * norm[other])
    return found


def _by_lag(periods: Periods, area: Ints, unit: Ints, residual: Floats) -> Floats:
    """(T, T). A lag that few units span takes after the one before."""
    count = len(periods.time)
    where = (pairs(periods.place[area], unit)[2], periods.period[area])
    totals, rows = (
        sparse.csr_array((values, where), (where[0].max() + 1, count)) for values in (residual, np.ones(len(area)))
    )
    seen, lag = rows.sign(), np.abs(np.subtract.outer(np.arange(count), np.arange(count))).ravel()
    products, squares, units = (
        group_sums(lag, table.toarray().ravel())
        for table in (totals.T @ totals, totals.power(2).T @ seen, seen.T @ seen)
    )
    found = [1.0]
    for own, number in zip((products / np.maximum(squares, TINY))[1:], units[1:] / 2, strict=True):
        found.append((number * max(own, 0) + PRIOR_DF * found[-1]) / (number + PRIOR_DF))
    # Lags that are measured apart need not make a correlation matrix together.
    values, vectors = np.linalg.eigh(toeplitz(found))
    root = vectors * np.sqrt(np.maximum(values, 0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return np.asarray(root @ root.T)
