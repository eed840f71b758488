"""Figures as they would be if every row had the same mix of subgroups (docs/methods.md, 27): θ* = Σₖ sₖ θₖ."""

from dataclasses import replace

import numpy as np

from smallarea.core.arrays import Floats, group_sums, pairs, summing_matrix
from smallarea.core.domains import Grouping
from smallarea.core.draws import Draws
from smallarea.core.study import Study
from smallarea.release.levels import LevelTable, bounded_errors, left_empty
from smallarea.survey.direct import standardised_direct


class Standardised:
    """One level's rows. A cell is a row's part of one subgroup."""

    def __init__(
        self, study: Study, crude: LevelTable, point: Floats, parts: Floats | None, draws: Draws | None
    ) -> None:
        domains, rows, standard = study.domains, crude.grouping, study.domains.standard
        assert standard
        shares = group_sums(standard.code, domains.size) if standard.shares is None else standard.shares
        row, code, member = pairs(rows.member, standard.code)
        cells, share = Grouping([rows.names[at] for at in row], member), shares[code] / shares.sum()
        of_domains, mix = domains.averaging(cells), summing_matrix(row, len(rows), share)
        peopled = cells.total(domains.size if (known := study.denominators) is None else known) > 0
        # The rows in which a subgroup of the standard has nobody.
        self.lacking = group_sums(row, peopled & (share > 0), len(rows)) < np.count_nonzero(shares)
        self.draws = draws.combined(of_domains).combined(mix) if draws else None
        direct = standardised_direct(study, rows, cells, share)
        estimate, variance = (np.where(self.lacking, np.nan, own) for own in (direct.estimate, direct.variance))
        self._table = replace(
            crude,
            estimate=study.family.clip(mix @ (of_domains @ point)),
            direct=replace(direct, estimate=estimate, variance=variance),
            additive=False,
            parts=mix @ (of_domains @ parts),
        )

    def at(self, confidence: float) -> LevelTable:
        errors = bounded_errors(self._table.estimate, self.draws, self._table.family, confidence)
        return left_empty(replace(self._table, errors=errors), self.lacking)
