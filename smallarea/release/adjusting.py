"""What a job may do to its estimates before they are judged: shrink them, and then benchmark them."""

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.domains import FINEST
from smallarea.core.draws import Draws
from smallarea.core.problems import name_some
from smallarea.core.remarks import Remarks
from smallarea.core.study import Study
from smallarea.indicators.errors import relative_error_shrinkage
from smallarea.release.benchmark import ROUNDING, benchmark
from smallarea.release.levels import tabulate
from smallarea.spec.options import Options

FAR = 5
"""In rmse. Chance does not put a right target so far from the estimate."""


def adjust(
    study: Study,
    options: Options,
    point: Floats,
    draws: Draws | None,
    remarks: Remarks,
    ceiling: Floats | None,
    series: str,
) -> Floats:
    """(D,). `point` itself, if the job asks for neither."""
    levels = study.domains.levels
    if options.shrinkage == "relative_error":
        rmse = tabulate(study, levels[FINEST], point, draws, options.confidence).errors.rmse
        point = relative_error_shrinkage(point, rmse)
    if options.benchmark is None:
        return point
    grouping = levels[options.benchmark.level]
    before, targets = (
        tabulate(study, grouping, point, draws, options.confidence),
        options.benchmark.targets(grouping.names, series),
    )
    point = benchmark(study, grouping, targets, point, remarks, ceiling, series)
    if targets is not None and (far := np.abs(targets - before.estimate) > FAR * before.errors.rmse + ROUNDING).any():
        remarks.warn(
            "benchmark_far",
            f"The benchmark for {name_some(grouping.labels, far)} is far from what the survey shows. Is it the same "
            "quantity?",
        )
    return point
