"""The poverty line of a distribution: one for all, each period's, or each unit's own."""

from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.domains import Coded
from smallarea.core.problems import Faults
from smallarea.core.remarks import Remarks
from smallarea.core.study import Sample
from smallarea.indicators.definitions import POVERTY
from smallarea.indicators.ranked import Ranked
from smallarea.spec.job import RelativeLine, Spec
from smallarea.spec.validation import check_line


@dataclass(frozen=True)
class Lines:
    common: float | None = None
    of_rows: Floats | None = None  # (n,) where they differ
    by_period: dict[str, float] | None = None


def poverty_lines(spec: Spec, sample: Sample, period: Coded | None, remarks: Remarks) -> Lines:
    y, faults = sample.y, Faults()
    if isinstance(spec.line, RelativeLine):
        lines = _from_medians(spec.line, sample, period)
        if lines.of_rows is None:
            check_line(lines.common or 0, spec.indicators, faults)
        elif lines.of_rows.min() <= 0:
            faults.add("invalid_line", "A period's median is zero or less, so no share of it can be its line.")
        remarks.approximate("The line comes from the sample's median, and the errors take it as fixed.")
    else:
        lines = Lines(spec.line, sample.line)
    line = lines.common if lines.of_rows is None else lines.of_rows
    if line is not None and set(POVERTY).intersection(spec.indicators) and np.ptp(poor := 1.0 * (y < line)) == 0:
        which = "its line" if lines.common is None else f"the line of {lines.common:g}"
        faults.add(
            "invalid_line",
            f"{'Every' if poor[0] else 'No'} sampled outcome is under {which}, so poverty cannot be estimated. Is the "
            "line in the outcome's units?",
        )
    faults.raise_any()
    if y.min() < 0 and (affected := {"gini", *POVERTY[1:]}.intersection(spec.indicators)):
        remarks.warn(
            "negative_outcomes",
            f"{np.sum(y < 0):,} sampled outcomes are negative, and count as they are. So {', '.join(sorted(affected))} "
            "can pass their usual bounds. To count them as zero, recode them.",
        )
    return lines


def _from_medians(asked: RelativeLine, sample: Sample, period: Coded | None) -> Lines:
    period = period or Coded([""], np.zeros(len(sample), int))
    sampled, code = np.unique(period.code, return_inverse=True)
    lines = asked.share_of_median * Ranked(sample.y, sample.weight * sample.count, code, len(sampled)).quantile(0.5)
    if len(lines) == 1:
        return Lines(float(lines[0]))
    return Lines(None, lines[code], {period.names[at]: float(line) for at, line in zip(sampled, lines, strict=True)})
