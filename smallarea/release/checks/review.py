"""All the checks of one job."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import Floats, Mask
from smallarea.core.diagnostics import Check
from smallarea.core.domains import FINEST, SUMS, WHOLE, Grouping
from smallarea.core.finer import FinerStudy
from smallarea.core.problems import name_some, quote
from smallarea.core.remarks import Remarks
from smallarea.core.study import Study
from smallarea.models.base import Reliance
from smallarea.release.checks.bias import bias
from smallarea.release.checks.calibration import calibration
from smallarea.release.checks.disagreement import disagreeing, disputed
from smallarea.release.checks.gaps import Gaps
from smallarea.release.checks.precision import precision
from smallarea.release.checks.scatter import coverage, wald
from smallarea.release.checks.total import total
from smallarea.release.checks.verdict import not_checked
from smallarea.release.levels import LevelTable, coarse_tables, tabulate
from smallarea.spec.options import Benchmark

AREA_CHECKS = {"bias": bias, "wald": wald, "coverage": coverage, "precision": precision}
FEWEST_AREAS = 3
"""A line through two leaves nothing to test it by."""


@dataclass(frozen=True)
class SampleFit:
    """What the checks need to know of a method's fit."""

    fitted: Floats  # (n,) each row's prediction
    held_out: Floats  # (n,) the same, from a fit without the row
    reliance: Reliance
    of_units: bool  # whether the estimates are built from such predictions


@dataclass(frozen=True)
class Review:
    checks: dict[str, Check]
    disputed: dict[str, Mask]  # by level, the rows that the survey contradicts


def review(
    study: Study,
    tables: Mapping[str, LevelTable],
    fit: SampleFit,
    benchmark: Benchmark | None,
    remarks: Remarks,
    label: str,
    finest: str = FINEST,
) -> Review:
    """`finest` is what the job calls the study's areas."""
    if isinstance(study, FinerStudy):
        if benchmark:
            level = next(new for new, old in study.coarse_levels.items() if old == benchmark.level)
            benchmark = benchmark.model_copy(update={"by": level})
        coarse = review(study.coarse, coarse_tables(study, tables), fit, benchmark, remarks, label, study.level)
        return Review(coarse.checks, study.marked(coarse.disputed))
    areas = tables[FINEST]
    gaps = Gaps(study, areas.estimate, fit.fitted, fit.reliance)
    if benchmark:
        table = tables[benchmark.level]
        targets = benchmark.targets(table.grouping.names, label)
        gaps.allow_for_benchmark(table, targets is None or ~np.isnan(targets))
    enough = np.sum((areas.direct.variance > 0) & gaps.compared) >= FEWEST_AREAS
    too_few = f"fewer than {FEWEST_AREAS} areas have a direct standard error and unsampled units"
    checks = {name: check(areas, gaps) if enough else not_checked(too_few) for name, check in AREA_CHECKS.items()}
    if not study.of_units:
        checks["calibration"] = not_checked("the job has no units to predict")
    else:
        checks["calibration"] = calibration(study, fit.held_out)
        if not fit.of_units:
            checks["calibration"] = not_checked(
                "the estimates do not rest on predictions for units", checks["calibration"]
            )
    # Periods and subgroups are taken together.
    everything = Grouping([WHOLE], np.zeros(len(areas.estimate), int))
    whole = tables[WHOLE] if len(tables[WHOLE].estimate) == 1 else tabulate(study, everything, areas.estimate, None, 0)
    checks["total"] = total(whole, gaps, bool(enough))
    found = {level: disagreeing(table, gaps) for level, table in tables.items()}
    _warn(tables, found, benchmark, remarks, label, finest)
    return Review(checks, disputed(tables, found, gaps))


def summarised(by_series: Mapping[str, Mapping[str, Check]]) -> dict[str, Check]:
    """Each check's first failure, or else its first result, with the name of that series."""
    summary = {}
    for name in next(iter(by_series.values())):
        order = {False: 0, True: 1, None: 2}
        label, check = min(
            ((label, checks[name]) for label, checks in by_series.items()), key=lambda pair: order[pair[1].passed]
        )
        summary[name] = check.model_copy(update={"message": f"For {quote(label)}: {check.message}"}) if label else check
    return summary


def _warn(
    tables: Mapping[str, LevelTable],
    found: Mapping[str, Mask],
    benchmark: Benchmark | None,
    remarks: Remarks,
    label: str,
    finest: str,
) -> None:
    names = {FINEST: finest, **{added(FINEST): added(finest) for added in SUMS}}
    places = [
        "the whole population"
        if level == WHOLE and len(rows) == 1
        else f"{names.get(level, level)} {name_some(tables[level].grouping.labels, rows)}"
        for level, rows in reversed(list(found.items()))
        if rows.any()
    ]
    if not places:
        return
    outside = "the benchmark measures what the survey does, that " if benchmark and benchmark.published else ""
    affected, advice = (
        ", and those of the areas in them,",
        "the covariates mean the same in the sample and the population",
    )
    if not tables[FINEST].of_units:
        affected, advice = (
            ", and their areas' if the gap matters to them,",
            "the variances do not follow the estimates' errors",
        )
    remarks.warn(
        "survey_disagrees",
        f"The estimates{label and f' of {quote(label)}'} differ from the survey's direct ones beyond doubt for "
        f"{'; '.join(places)}. These figures{affected} are not marked 'release'. Check that {outside}{advice}, and "
        "that the method and predictor suit the data.",
    )
