"""A job's sheet, from its sample and its tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from smallarea.core.area_study import EventStudy
from smallarea.core.arrays import Floats, Ints, Mask, group_sums
from smallarea.core.domains import FINEST
from smallarea.core.finer import FinerStudy
from smallarea.core.study import Study
from smallarea.release.disclosure.rules import Withheld, identifying, invertible, withheld
from smallarea.release.disclosure.sheet import SAME, Kind, Respondents, SeriesFigures, Sheet
from smallarea.release.levels import LevelTable, coarse_tables
from smallarea.release.quality import quality
from smallarea.release.series import Tabulated
from smallarea.spec.options import Dominance, Options, ReleaseRule


def withheld_in(study: Study, series: Sequence[Tabulated], options: Options) -> list[Withheld]:
    """Only the sample's own areas have respondents. Finer ones add up to them, so they are withheld with them."""
    if not isinstance(study, FinerStudy):
        return withheld(sheet_of(study, series, options), options)
    levels = study.coarse.domains.levels

    def spread(rows: Mask) -> Mask:
        parts = np.split(rows, np.cumsum([len(level) for level in levels.values()])[:-1])
        return np.concatenate(list(study.marked(dict(zip(levels, parts, strict=True))).values()))

    coarse = [replace(item, tables=coarse_tables(study, item.tables)) for item in series]
    sampled = _stacked(series[0].tables, lambda own: own.direct.size > 0)
    return [
        Withheld(spread(own.risk) & sampled, spread(own.rows), spread(own.direct) & sampled)
        for own in withheld_in(study.coarse, coarse, options)
    ]


def sheet_of(study: Study, series: Sequence[Tabulated], options: Options) -> Sheet:
    first, rule = series[0].tables, options.release_rule
    sample_size = _stacked(first, lambda own: own.direct.size)
    if isinstance(study, EventStudy):
        # Each event is someone's, so it counts as a respondent.
        sample_size = _stacked(first, lambda own: own.grouping.total(study.events))
    return Sheet(
        study.domains.levels,
        _stacked(first, lambda own: own.size),
        _stacked(first, lambda own: own.units if own.of_units else np.full(len(own.units), np.nan)),
        sample_size,
        [_figures(study, item, rule) for item in series],
        _respondents(study, sample_size, rule.dominance),
        invertible(options, _has_unit_covariates(study)),
    )


def _figures(study: Study, item: Tabulated, rule: ReleaseRule) -> SeriesFigures:
    tables, family = item.tables, item.tables[FINEST].family
    kind = Kind.of(item.series.key.get("indicator"), family.known_dispersion)
    exposed = _stacked(tables, lambda own: identifying(own, rule))
    if kind is Kind.PERCENTILE:
        values, holders = np.unique(study.sample.y, return_counts=True)
        rare = values[holders < rule.minimum_respondents]
        exposed |= _stacked(tables, lambda own: _quotes(own, rare))
    return SeriesFigures(
        kind,
        family.lowest,
        family.highest,
        _stacked(tables, lambda own: own.estimate),
        _stacked(tables, lambda own: own.direct.estimate),
        _stacked(tables, lambda own: quality(own, rule) == "suppress"),
        exposed,
    )


def _quotes(table: LevelTable, values: Floats) -> Mask:
    """Whether a figure is one of these sorted values. A model's percentile can stop at the sample's extremes."""
    figures = np.array([table.estimate, table.errors.lower, table.errors.upper])
    below, above = (np.searchsorted(values, figures + sign * SAME * np.abs(figures)) for sign in (-1, 1))
    return np.asarray((below < above).any(axis=0))


def _has_unit_covariates(study: Study) -> bool:
    """Whether any covariate differs between two respondents of one domain."""
    sample, peer = study.sample, np.zeros(len(study.areas), int)
    peer[sample.area] = np.arange(len(sample))
    return any((table != table[peer[sample.area]]).any() for table in (sample.numeric, sample.categories))


def _respondents(study: Study, sample_size: Floats, dominance: Dominance | str) -> Respondents:
    sample, levels = study.sample, study.domains.levels.values()
    weight = sample.weight * sample.count / sample.weight.min()

    def total(values: Floats) -> Floats:
        return np.concatenate([level.total(study.total(values)) for level in levels])

    shortfall = cover = np.zeros(len(sample_size))
    if not study.of_units:
        return Respondents(total(weight), sample_size, sample_size, shortfall, cover)
    if isinstance(dominance, Dominance) and not study.family.step:
        amount = weight * np.abs(sample.y)
        order = np.argsort(-amount)
        parts = [_dominated(amount[order], own.member[sample.area[order]], len(own), dominance) for own in levels]
        shortfall, cover = np.hstack(parts)
    line = study.line if sample.line is None else sample.line
    poor = total(1.0 * (sample.y < (-np.inf if line is None else line)))
    return Respondents(total(weight), total(sample.y != 0), poor, shortfall, cover)


def _dominated(amount: Floats, row: Ints, rows: int, rule: Dominance) -> Floats:
    """(2, rows) the shortfall and the cover. Amounts come largest first."""
    order, count = np.argsort(row, kind="stable"), np.bincount(row, minlength=rows)
    amount, row = amount[order], row[order]
    place = np.arange(len(row)) - (np.cumsum(count) - count)[row]

    def largest(number: float) -> Floats:
        return group_sums(row, amount * (place < number), rows)

    total, first = largest(np.inf), largest(1)
    if rule.n and rule.k:
        shortfall = largest(rule.n) * 100 / rule.k - total
    else:
        shortfall = first * (rule.p or 0) / 100 - (total - largest(2))
    return np.array([np.maximum(shortfall, 0), total - first * (count > 1)])


def _stacked(tables: Mapping[str, LevelTable], values: Callable[[LevelTable], Any]) -> Any:
    return np.concatenate([values(table) for table in tables.values()])
