"""Design-based estimates: weighted means of domains, with Taylor or replicate variances."""

from dataclasses import dataclass, replace

import numpy as np

from smallarea.core.area_study import AreaStudy, EventStudy
from smallarea.core.arrays import Floats, Ints, group_sums
from smallarea.core.domains import Grouping
from smallarea.core.families import Family
from smallarea.core.study import Sample, Study, SurveyDesign
from smallarea.survey.cells import Cells
from smallarea.survey.replicates import replicate_variance

KNOWN_DF = 1e6
"""A supplied variance is taken as known."""


@dataclass(frozen=True)
class Direct:
    """One value for each domain; NaN where there is none."""

    estimate: Floats
    variance: Floats
    size: Floats  # sampled rows; infinite for a supplied estimate that does not say
    effective_size: Floats  # Kish's, with each cluster as one unit; of a rate, its exposure
    degrees_of_freedom: Floats

    def interval(self, family: Family, confidence: float) -> tuple[Floats, Floats]:
        return family.interval(
            self.estimate, self.variance, self.degrees_of_freedom, self.size, self.effective_size, confidence
        )


def direct_estimates(sample: Sample, design: SurveyDesign, domain: Ints, domains: int) -> Direct:
    """Each domain is a part of the whole design."""
    weight = sample.weight * sample.count / sample.weight.mean()
    size = np.bincount(domain, minlength=domains).astype(float)
    mass = np.where(size > 0, np.bincount(domain, weight, domains), np.nan)
    estimate = np.bincount(domain, weight * sample.y, domains) / mass
    cells, deviation = Cells(sample, design, domain, domains), sample.y - estimate[domain]
    if design.replication:
        variance = replicate_variance(sample, design.replication, deviation, domain, domains)
    else:
        variance = cells.variance(cells.total(weight * deviation)) / mass**2
    clusters = np.bincount(cells.domain, minlength=domains)
    effective_size = mass**2 / np.where(size > 0, cells.by_domain(cells.total(weight) ** 2), np.nan)
    # A variance of zero says that the sample cannot measure the error, not that there is none.
    measurable = (clusters > 1) & (variance > (1e-10 * np.abs(sample.y).max()) ** 2)
    return Direct(estimate, np.where(measurable, variance, np.nan), size, effective_size, cells.df())


def group_direct(study: Study, grouping: Grouping) -> Direct:
    if not study.samples(grouping):
        return _unknown(len(grouping))
    row = grouping.member[study.sample.area]
    if isinstance(study, AreaStudy):
        return _from_supplied(study, row, len(grouping))
    return direct_estimates(study.sample, study.design, row, len(grouping))


def standardised_direct(study: Study, grouping: Grouping, cells: Grouping, share: Floats) -> Direct:
    """Σ share · the direct estimate of each of a row's `cells` (docs/methods.md, 27). Each must have a sample."""
    if not study.samples(grouping):
        return _unknown(len(grouping))
    sample, row, of_cells = study.sample, grouping.member[cells.first], group_direct(study, cells)
    estimate = group_sums(row, np.where(share > 0, share * of_cells.estimate, 0), len(grouping))
    found = group_direct(study, grouping)
    if isinstance(study, AreaStudy):
        variance = group_sums(row, share**2 * np.nan_to_num(of_cells.variance), len(grouping))
        variance = np.where(variance > 0, variance, np.nan)
    else:
        cell, mass = cells.member[sample.area], sample.weight * sample.count
        factor = share[cell] / group_sums(cell, mass)[cell] * group_sums(row[cell], mass)[row[cell]]
        linearised = replace(sample, y=factor * (sample.y - of_cells.estimate[cell]))
        variance = direct_estimates(linearised, study.design, row[cell], len(grouping)).variance
    return replace(found, estimate=estimate, variance=np.where(np.isnan(estimate), np.nan, variance))


def _unknown(rows: int) -> Direct:
    unknown = np.full(rows, np.nan)
    return Direct(unknown, unknown, np.zeros(rows), unknown, np.ones(rows))


def _from_supplied(study: AreaStudy, row: Ints, rows: int) -> Direct:
    """A group's is the mean of its sampled areas', by their sizes. Their errors are taken to be independent."""
    sample, given = study.sample, study.supplied
    share = sample.weight / np.bincount(row, sample.weight, rows)[row]
    size, variance = given.size[sample.area], given.variance[sample.area]
    variance = np.where(np.isnan(variance), study.family.variance(sample.y) / size, variance)
    variance = group_sums(row, share**2 * variance * ~study.enumerated[sample.area], rows)
    sampled = np.bincount(row, minlength=rows) > 0
    estimate = np.where(sampled, np.bincount(row, share * sample.y, rows), np.nan)
    variance = np.where(variance > 0, variance, np.nan)
    total = group_sums(row, np.where(np.isnan(size), np.inf, size), rows)
    effective = group_sums(row, sample.weight, rows) if isinstance(study, EventStudy) else total
    return Direct(
        estimate, variance, total, np.where(np.isfinite(effective), effective, np.nan), np.full(rows, KNOWN_DF)
    )
