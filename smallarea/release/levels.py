"""The table of results at one level: the areas, or groups of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from smallarea.core.area_study import AreaStudy, EventStudy
from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.core.domains import FINEST, Grouping
from smallarea.core.draws import Draws
from smallarea.core.families import Family
from smallarea.core.finer import FinerStudy
from smallarea.core.study import Basis, Study
from smallarea.core.threads import Threads
from smallarea.indicators.definitions import Indicator
from smallarea.indicators.errors import Errors, judge
from smallarea.indicators.figures import ranked
from smallarea.survey.direct import Direct, group_direct


@dataclass(frozen=True)
class LevelTable:
    """One value for each row of the level; NaN where there is none."""

    grouping: Grouping
    size: Floats
    units: Floats  # that could be sampled: households, if `size` counts their persons
    sample_total: Floats  # Σ y over the sampled rows
    estimate: Floats
    errors: Errors
    direct: Direct
    family: Family
    additive: bool = True  # whether the figure times the size is a total
    counted: bool = True  # whether `size` is known
    of_units: bool = True  # whether the sample is microdata
    design_based: bool = False  # whether the figure is made of direct estimates, with no model
    standard_width: Floats | None = None  # of the 95% interval, where a rule needs it and the job's is another
    before: Ints | None = None  # the row that a change is measured from, or -1
    changes: Floats | None = None  # (rows, 4) as `shapes.Change`
    ranks: Floats | None = None  # (rows, 4) as `shapes.Rank`
    basis: Basis | None = None  # of these rows
    parts: Floats | None = None  # (rows, 3) of the estimate, as `shapes.PARTS`
    chances: Floats | None = None  # (rows, thresholds)
    draws: Floats | None = None  # (rows, those kept)

    @property
    def cv(self) -> Floats:
        return self.errors.rmse / np.where(self.estimate != 0, np.abs(self.estimate), np.nan)


def coarse_tables(study: FinerStudy, tables: Mapping[str, LevelTable]) -> dict[str, LevelTable]:
    """Those of the levels that the sample names, as the coarse study has them."""
    levels = study.coarse.domains.levels
    return {new: replace(tables[old], grouping=levels[new]) for new, old in study.coarse_levels.items()}


def level_draws(study: Study, grouping: Grouping, draws: Draws) -> Draws:
    """From those of the domains."""
    return draws if grouping is study.domains.levels[FINEST] else draws.combined(study.domains.averaging(grouping))


def left_empty(table: LevelTable, rows: Mask) -> LevelTable:
    estimate, *errors = (np.where(rows, np.nan, own) for own in (table.estimate, *vars(table.errors).values()))
    return replace(table, estimate=estimate, errors=Errors(*errors))


def tabulate(
    study: Study,
    grouping: Grouping,
    estimate: Floats,
    draws: Draws | None,
    confidence: float,
    threads: Threads | None = None,
) -> LevelTable:
    """A group is the population-weighted mean of its areas, in the estimate and in every draw."""
    groups, add_up, domains = len(grouping), grouping.total, study.domains
    size, observed, unsampled = add_up(domains.size), add_up(study.observed_total), add_up(study.unsampled)
    average = domains.averaging(grouping)
    estimate = np.clip(average @ estimate, estimate.min(), estimate.max())
    errors = Errors(*np.full((3, groups), np.nan))
    if draws is not None:
        lowest, highest = (study.family.clip((observed + end) / size) for end in study.family.reach(unsampled))
        # A proportion moves by one unsampled household at a time.
        household = add_up(study.typical_size * study.unsampled) / np.where(unsampled > 0, unsampled, 1)
        errors = judge(
            estimate,
            level_draws(study, grouping, draws),
            lowest,
            highest,
            study.family.step * household / size,
            confidence,
            threads,
        )
    return _table(study, grouping, estimate, errors, group_direct(study, grouping))


def tabulate_pooled(
    study: Study, indicator: Indicator, grouping: Grouping, estimate: Floats, draws: Draws | None, confidence: float
) -> LevelTable:
    """For an indicator that does not add up. Its direct variance is that of its influence's mean."""
    family = indicator.family(study.sample.y)
    errors = bounded_errors(estimate, draws, family, confidence)
    sample = ranked(study, grouping, study.survey_weight)
    figure, in_order = indicator.of_sample(sample)
    influence = np.empty(len(in_order))
    influence[sample.order] = np.nan_to_num(in_order)
    direct = group_direct(study.with_outcome(influence, family), grouping)
    direct = replace(direct, estimate=np.where(direct.size > 0, figure, np.nan))
    return replace(_table(study, grouping, estimate, errors, direct), family=family, additive=False)


def bounded_errors(estimate: Floats, draws: Draws | None, family: Family, confidence: float) -> Errors:
    """Of figures that move smoothly within the family's bounds. NaN without draws."""
    if draws is None:
        return Errors(*np.full((3, len(estimate)), np.nan))
    lowest, highest, step = (np.full(len(estimate), bound) for bound in (family.lowest, family.highest, 0.0))
    return judge(estimate, draws, lowest, highest, step, confidence)


def _table(study: Study, grouping: Grouping, estimate: Floats, errors: Errors, direct: Direct) -> LevelTable:
    size, households = grouping.total(study.domains.size), study.areas.households
    units = size if households is None else grouping.total(households.number)
    sample_total = grouping.total(study.total(study.sample.y))
    table = LevelTable(grouping, size, units, sample_total, estimate, errors, direct, study.family)
    if study.basis:
        basis = study.basis.added_up(grouping.member)
        table = replace(table, basis=basis if study.samples(grouping) else replace(basis, sample=None))
    if isinstance(study, EventStudy):
        table = replace(table, units=np.full(len(size), np.inf))
    return replace(table, counted=study.counted, of_units=False) if isinstance(study, AreaStudy) else table


def design_errors(table: LevelTable, confidence: float) -> Errors:
    """Where the sample gives an interval but no variance, the error is the one that the interval implies."""
    direct = table.direct
    lower, upper = direct.interval(table.family, confidence)
    implied = np.maximum(direct.estimate - lower, upper - direct.estimate) / ndtri((1 + confidence) / 2)
    return Errors(np.where(np.isnan(direct.variance), implied, np.sqrt(direct.variance)), lower, upper)


def with_own_errors(table: LevelTable, study: Study, own: Errors) -> LevelTable:
    """A method's own errors and intervals, wherever it gives them and the row is not known exactly."""
    exact, judged = table.grouping.total(study.unsampled) == 0, table.errors
    pairs = ((own.rmse, judged.rmse), (own.lower, judged.lower), (own.upper, judged.upper))
    return replace(table, errors=Errors(*(np.where(np.isnan(given) | exact, other, given) for given, other in pairs)))
