"""Design-based estimates: weighted means of domains, with Taylor or replicate variances."""

from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import Floats, Ints
from smallarea.core.families import Family
from smallarea.core.study import Sample, SurveyDesign
from smallarea.survey.cells import Cells
from smallarea.survey.replicates import replicate_variance


@dataclass(frozen=True)
class Direct:
    """One value for each domain; NaN where there is none."""

    estimate: Floats
    variance: Floats
    size: Floats
    effective_size: Floats  # Kish's, with each cluster as one unit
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
    return Direct(estimate, np.where(measurable, variance, np.nan), size, effective_size, cells.freedom())
