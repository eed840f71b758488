"""The coarser level that a sample names, where it does not name the job's own areas."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats, Ints
from smallarea.core.domains import Grouping, Households
from smallarea.core.problems import Faults, name_some, quote, quote_some
from smallarea.core.remarks import Remarks
from smallarea.spec.job import Spec
from smallarea.tables.binding.finder import Bound
from smallarea.tables.geography.areas import AreaCodes, Geography, check_sample_fits


class SampleAreas:
    def __init__(self, level: str, groups: Grouping, codes: AreaCodes, faults: Faults) -> None:
        """`codes` are those of the `groups`, in their order."""
        self.level, self.groups, self._codes, self._faults = level, groups, codes, faults

    @classmethod
    def of(
        cls, level: str, groups: Grouping, cells: Sequence[str | None], bound: Bound, faults: Faults, remarks: Remarks
    ) -> "SampleAreas":
        if len(groups) < 2:
            faults.add(
                "invalid_request",
                f"The {bound} has one value, so it cannot be columns.sample_area: nothing would show how areas differ.",
                "columns.sample_area",
            )
        faults.raise_any()
        return cls(level, groups, AreaCodes({cell for cell in cells if cell is not None}, bound, remarks), faults)

    def locate(self, text: pl.Series, bound: Bound) -> tuple[Ints, list[str]]:
        """For each cell an area that lies in it, or −1; and the codes that match none."""
        group, unmatched = self._codes.locate(text, bound)
        return np.append(self.groups.first, -1)[group], unmatched

    def check_fits(self, geography: Geography, area: Ints, sizes: Floats) -> None:
        groups, known = self.groups, geography.households
        households = known and Households(groups.total(known.number), groups.total(known.squared_size))
        size = groups.total(geography.size)
        check_sample_fits(groups.names.__getitem__, size, households, groups.member[area], sizes, self._faults)

    def check_covariates(self, by_area: Mapping[str, Floats | pl.Series]) -> None:
        """A sampled row can take a covariate of the areas table only if all the areas that it may lie in agree."""
        member = self.groups.member
        for name, column in by_area.items():
            values = np.asarray(column)
            if (differing := self.groups.total(values != values[self.groups.first][member]) > 0).any():
                self._faults.add(
                    "covariate_within_sample_area",
                    f"The areas table's {quote(name)} differs within {quote(self.level)} "
                    f"{name_some(self.groups.names, differing)}, so a sampled row's value is unknown. Put it in both "
                    f"the sample and the population, or give each {quote(self.level)} one value.",
                )

    def check_benchmark(self, spec: Spec, groups: Mapping[str, Grouping]) -> None:
        suited = [name for name, own in groups.items() if own.holds(self.groups)]
        if spec.benchmark and spec.benchmark.by and spec.benchmark.by not in suited:
            self._faults.add(
                "benchmark_unsuitable",
                f"{quote(spec.benchmark.by)} cuts across {quote(self.level)}, so the sample says nothing of it alone. "
                f"Benchmark to the whole population, or by {quote_some(suited)}.",
            )
