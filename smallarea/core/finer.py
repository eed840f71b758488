"""A study whose areas are finer than those that its sample names (docs/methods.md, 23)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import sparse

from smallarea.core.arrays import Floats, Ints, Mask, summing_matrix
from smallarea.core.cached import cached_property
from smallarea.core.domains import FINEST, SUMS, Grouping, Households, margin
from smallarea.core.longitudes import seam, unwrapped
from smallarea.core.study import Areas, Study, Undivided


@dataclass(frozen=True, kw_only=True)
class FinerStudy(Study):
    """A sampled row's `area` is any domain of its sample area. Since its own is unknown, every unit is predicted."""

    level: str  # that the sample names

    keeps_sample: ClassVar[bool] = False

    @cached_property
    def coarse_levels(self) -> dict[str, str]:
        """Each level of the coarse study, with its name here."""
        levels, named = self.domains.levels, self.domains.levels[self.level]
        names = {FINEST: self.level} | {
            level: level
            for level in self.domains.published
            if level not in (FINEST, self.level) and levels[level].holds(named)
        }
        return names | {added(new): added(old) for added in SUMS for new, old in names.items() if added(old) in levels}

    @cached_property
    def to_coarse(self) -> Ints:
        return self.domains.levels[self.level].member

    @cached_property
    def coarse(self) -> Study:
        domains, undivided = self.domains.merged(self.coarse_levels), None
        if self.undivided:
            whole = self._areas(self.domains.levels[margin(self.level)])
            undivided = Undivided(whole, domains.levels[margin(FINEST)].member)
        return self.regrouped(self.to_coarse, self._areas(self.domains.levels[self.level]), domains, undivided)

    @cached_property
    def observed_total(self) -> Floats:
        return np.zeros(len(self.areas))

    @cached_property
    def unsampled(self) -> Floats:
        return self.areas.size

    @cached_property
    def typical_size(self) -> Floats:
        known = self.areas.households
        return np.ones(len(self.areas)) if known is None else known.squared_size / self.areas.size

    def samples(self, grouping: Grouping) -> bool:
        return grouping.holds(self.domains.levels[self.level])

    def marked(self, coarse: Mapping[str, Mask]) -> dict[str, Mask]:
        """From rows of the coarse study's levels. A row of any other is marked if part of it lies in a marked one."""
        found, levels = {old: coarse[new] for new, old in self.coarse_levels.items()}, self.domains.levels
        for level, rows in levels.items():
            named = self.domains.beside(level, self.level)
            found.setdefault(level, rows.total(found[named][levels[named].member]) > 0)
        return {level: found[level] for level in levels}

    def _areas(self, rows: Grouping) -> Areas:
        areas, first, place = self.areas, rows.first, self.domains.code(self.level)
        points, known, periods, neighbours = areas.coordinates, areas.households, areas.periods, areas.neighbours
        if points is not None:
            points = unwrapped(points, seam(points[:, 0], points[:, 0])) if areas.spherical else points
            points = self.domains.averaging(rows) @ points
        if neighbours is not None:
            joining = summing_matrix(place[np.unique(self.domains.place, return_index=True)[1]], place.max() + 1)
            neighbours = sparse.csr_array(joining @ neighbours @ joining.T).sign()
            neighbours -= sparse.diags_array(neighbours.diagonal())
        return Areas(
            rows.labels,
            rows.total(areas.size),
            points,
            areas.spherical,
            known and Households(rows.total(known.number), rows.total(known.squared_size)),
            periods and replace(periods, period=periods.period[first], place=place[first]),
            neighbours,
        )
