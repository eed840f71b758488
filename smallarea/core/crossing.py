"""A study of places, divided by period and by subgroup."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.core.domains import FINEST, PERIOD, WHOLE, Coded, Domains, Households, Periods, margin
from smallarea.core.study import UNSEEN, Areas, Study, Undivided, Units


@dataclass(frozen=True)
class Crossing:
    """The D domains that have units, in order of place, period and subgroup. Each code is (D,)."""

    place: Ints  # among the study's areas
    size: Floats
    households: Households | None
    period: Coded | None
    time: Floats | None  # (T,)
    by: Mapping[str, Coded]
    years: Mask | None = None  # as in `Periods`


def crossed(
    study: Study, crossing: Crossing, sampled: Ints, chunks: Sequence[Callable[[], Units]], covariates: Sequence[str]
) -> Study:
    """`sampled` is each sampled row's domain, and a chunk's `area` is its rows' domains.

    The period, and each subgroup column named in `covariates`, become categorical covariates.
    """
    places, period = study.areas, crossing.period
    groups = {level: rows for level, rows in study.domains.levels.items() if level not in (FINEST, WHOLE)}
    domains = Domains.crossed(Coded(places.names, crossing.place), crossing.size, groups, period, crossing.by)

    def areas_of(level: str) -> Areas:
        rows = domains.levels[level]
        first, known = rows.first, crossing.households
        place = crossing.place[first]
        periods = None
        if period and crossing.time is not None:
            periods = Periods(period.names, crossing.time, period.code[first], place, crossing.years)
        return replace(
            places,
            names=rows.labels,
            size=rows.total(crossing.size),
            coordinates=None if places.coordinates is None else places.coordinates[place],
            households=known and Households(rows.total(known.number), rows.total(known.squared_size)),
            periods=periods,
        )

    added = ({PERIOD: period} if period else {}) | {name: crossing.by[name] for name in covariates}
    codes, labels, unseen = np.empty((len(added), len(crossing.size)), np.int32), [], []
    for column, key in zip(codes, added.values(), strict=True):
        seen = np.unique(key.code[sampled])
        column[:] = np.where(np.isin(key.code, seen), np.searchsorted(seen, key.code), UNSEEN)
        labels.append([key.names[code] for code in seen])
        unseen.append(len(key.names) - len(seen))

    def categories(units: Units, domain: Ints) -> Ints:
        return np.vstack([units.categories.T, codes[:, domain]]).T

    def load(chunk: Callable[[], Units]) -> Units:
        return replace(units := chunk(), categories=categories(units, units.area))

    areas, undivided = areas_of(FINEST), None
    if crossing.by:
        undivided = Undivided(areas_of(margin(FINEST)), domains.levels[margin(FINEST)].member)
    return replace(
        study,
        sample=replace(study.sample, area=sampled, categories=categories(study.sample, sampled)),
        population=replace(study.population, chunks=[partial(load, chunk) for chunk in chunks]),
        areas=areas,
        domains=domains,
        category_names=[*study.category_names, *added],
        category_labels=[*study.category_labels, *labels],
        unseen_categories=[*study.unseen_categories, *unseen],
        undivided=undivided,
    )
