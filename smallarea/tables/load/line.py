"""The poverty line of a distribution."""

import numpy as np

from smallarea.core.problems import Faults
from smallarea.core.remarks import Remarks
from smallarea.core.study import Sample
from smallarea.indicators.definitions import POVERTY
from smallarea.indicators.ranked import Ranked
from smallarea.spec.job import RelativeLine, Spec
from smallarea.spec.validation import check_line


def poverty_line(spec: Spec, sample: Sample, remarks: Remarks) -> float | None:
    line, y, faults = spec.line, sample.y, Faults()
    if isinstance(line, RelativeLine):
        (median,) = Ranked(y, sample.weight * sample.count, np.zeros(len(y), int), 1).quantile(0.5)
        line = line.share_of_median * float(median)
        check_line(line, spec.indicators, faults)
        remarks.approximate("The line comes from the sample's median, and the errors take it as fixed.")
    if line is not None and set(POVERTY).intersection(spec.indicators) and np.ptp(1.0 * (y < line)) == 0:
        faults.add(
            "invalid_line",
            f"{'Every' if y[0] < line else 'No'} sampled outcome is under the line of {line:g}, so poverty cannot be "
            "estimated. Is the line in the outcome's units?",
        )
    faults.raise_any()
    if y.min() < 0 and (affected := {"gini", *POVERTY[1:]}.intersection(spec.indicators)):
        remarks.warn(
            "negative_outcomes",
            f"{np.sum(y < 0):,} sampled outcomes are negative, and count as they are. So {', '.join(sorted(affected))} "
            "can pass their usual bounds. To count them as zero, recode them.",
        )
    return line
