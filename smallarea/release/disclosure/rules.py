"""Which figures would give an answer away, and so what each series of a job withholds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import Floats, Mask
from smallarea.release.disclosure.complements import Complements, Hidden, Risks
from smallarea.release.disclosure.sheet import Kind, Sheet
from smallarea.release.levels import LevelTable
from smallarea.spec.options import Options, ReleaseRule

NEAR_CENSUS = 0.9
"""With this share of its units sampled, a figure says what nearly any one answered. Less would suppress more."""


@dataclass(frozen=True)
class Withheld:
    """Of one series."""

    risk: Mask  # the rows whose estimate is itself a risk
    rows: Mask  # those, and their complements
    direct: Mask  # the rows that lose only their direct estimate

    def __or__(self, other: "Withheld") -> "Withheld":
        rows = self.rows | other.rows
        return Withheld(self.risk | other.risk, rows, (self.direct | other.direct) & ~rows)


def identifying(table: LevelTable, rule: ReleaseRule) -> Mask:
    """A figure gives answers away if a respondent is one of very few, or if nearly all answered, and alike.

    With one dissenter, that one can tell everyone else's answer. A household answers once, whatever its size.
    """
    n = table.direct.size
    few = table.units < rule.minimum_population
    alike = table.of_units & (n >= NEAR_CENSUS * table.units) & table.family.nearly_unanimous(table.sample_total, n)
    return np.asarray((n > 0) & (few | alike) & (rule.minimum_population > 0) & table.counted)


def invertible(options: Options, unit_covariates: bool) -> bool:
    """Whether a reader can undo each estimate to its sample's figure."""
    when = "always" if options.predictor == "bias_adjusted" else options.method.invertible
    return when == "always" or (when == "without unit covariates" and not unit_covariates)


def withheld(sheet: Sheet, options: Options) -> list[Withheld]:
    """All series withhold the same rows, so that none tells another. Depths and percentiles then withhold more."""
    rule, kinds = options.release_rule, [own.kind for own in sheet.series]
    counted = _counted(sheet, rule)
    follows = sheet.sampled & (sheet.equal | counted | sheet.invertible | rule.protect_estimates)
    complements, common = Complements(sheet, follows, options), _of_any_figure(sheet, follows, rule)
    found = dict.fromkeys(Kind, (common.rows, hidden := complements.hide(common)))
    if Kind.DEPTH in kinds:
        depth = _of_depths(sheet, follows, rule)
        found[Kind.DEPTH] = (common.rows | depth.rows, complements.hide(depth, hidden))
    if rule.minimum_respondents > 1:
        # The sample's percentile is a respondent's own value. Percentiles do not add up, so they need no complement.
        own = counted | options.method.design_based
        found[Kind.PERCENTILE] = (common.rows | own, Hidden(hidden.rows | own, sheet.sampled))

    def of_series(identifies: Mask, risk: Mask, hidden: Hidden) -> Withheld:
        rows = hidden.rows | identifies
        return Withheld(risk | identifies, rows, hidden.direct & ~rows)

    return [of_series(own.identifying, *found[own.kind]) for own in sheet.series]


def _counted(sheet: Sheet, rule: ReleaseRule) -> Mask:
    """The rows with so few units outside the sample that any estimate is nearly the sample's."""
    n, units = sheet.sample_size, sheet.units
    return np.asarray(sheet.sampled & ((n >= NEAR_CENSUS * units) | (units - n < rule.minimum_respondents)))


def _of_any_figure(sheet: Sheet, follows: Mask, rule: ReleaseRule) -> Risks:
    known, n = sheet.respondents, sheet.sample_size
    amounts = [own.kind for own in sheet.series if own.kind in (Kind.AMOUNT, Kind.DEPTH, Kind.INEQUALITY)]
    needed, contributors = _needed(rule, amounts), _free(known.nonzero if amounts else n, sheet, rule, amounts)
    few, shortfall = _few(n, needed) | _few(contributors, needed), known.shortfall * bool(amounts)
    exposed = [own.identifying for own in sheet.series if own.kind is not Kind.PERCENTILE]
    identifies = np.any([np.zeros(len(n), bool), *exposed], axis=0)
    whatever_its_size = identifies | (shortfall > 0)
    sample = few | whatever_its_size
    return Risks(
        rows=identifies | (sample & follows),
        sample=sample,
        few=few,
        # Such a row counts as one respondent in hiding another.
        contributors=np.where(whatever_its_size & ~few, 1, contributors),
        needed=max(needed, 2),
        shortfall=shortfall,
    )


def _of_depths(sheet: Sheet, follows: Mask, rule: ReleaseRule) -> Risks:
    """A poverty gap is a sum over the poor. With the mean, it gives the sum over the others too."""
    amounts, poor = [own.kind for own in sheet.series if own.kind is Kind.DEPTH], sheet.respondents.poor
    needed = _needed(rule, amounts)
    poor, others = (_free(own, sheet, rule, amounts) for own in (poor, sheet.sample_size - poor))
    few = _few(poor, needed) | _few(others, needed)
    return Risks(few & follows, few, few, np.minimum(poor, others), max(needed, 2), np.zeros(len(few)))


def _needed(rule: ReleaseRule, amounts: Sequence[Kind]) -> int:
    """Each amount and each standard error is one more equation in the answers, so it needs one more respondent."""
    least = rule.minimum_respondents
    return least + max(2 * len(amounts) - 1, 0) if least > 1 else least


def _free(respondents: Floats, sheet: Sheet, rule: ReleaseRule, amounts: Sequence[Kind]) -> Floats:
    """Those that are left once each further equation has taken one.

    A counted row's estimate is unweighted, and so is a figure beside the direct one. A larger row's standard errors and
    inequality do not follow from its parts', so each part bears its share of them.
    """
    of_larger = len(amounts) + amounts.count(Kind.INEQUALITY)
    further = len(amounts) * (_counted(sheet, rule) & ~sheet.equal) + np.floor(of_larger * sheet.share_of_larger)
    return np.asarray(np.maximum(respondents - further, np.minimum(respondents, 1)))


def _few(respondents: Floats, needed: int) -> Mask:
    return np.asarray((respondents > 0) & (respondents < needed))
