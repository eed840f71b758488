"""Poverty against a line that differs between units: the distribution of y / line, cut at 1 (docs/methods.md, 29)."""

from dataclasses import dataclass, replace

from smallarea.core.arrays import Floats
from smallarea.core.draws import Draws
from smallarea.core.families import numeric_family
from smallarea.core.study import Study
from smallarea.indicators.definitions import Additive, Indicator, Poverty
from smallarea.indicators.figures import Figures, Predicted


def in_lines(study: Study) -> Study:
    """With the outcome as a multiple of each unit's own line, if it has one."""
    if study.sample.line is None:
        return study
    y = study.sample.y / study.sample.line
    return replace(study, sample=replace(study.sample, y=y, line=None), family=numeric_family(y), line=1.0)


@dataclass(frozen=True)
class OfTwoScales(Figures):
    poverty: Figures
    others: Figures

    def additive(self, indicator: Additive, of_terms: Study) -> Predicted:
        return self._of(indicator).additive(indicator, of_terms)

    def additive_draws(self, indicator: Additive, of_terms: Study) -> Draws:
        return self._of(indicator).additive_draws(indicator, of_terms)

    def pooled(self, indicator: Indicator, level: str) -> Floats:
        return self.others.pooled(indicator, level)

    def pooled_draws(self, indicator: Indicator, level: str) -> Draws:
        return self.others.pooled_draws(indicator, level)

    def pooled_parts(self, indicator: Indicator, level: str) -> Floats:
        return self.others.pooled_parts(indicator, level)

    def shares_under(self, edges: Floats) -> Floats | None:
        return self.others.shares_under(edges)

    def _of(self, indicator: Indicator) -> Figures:
        return self.poverty if isinstance(indicator, Poverty) else self.others
