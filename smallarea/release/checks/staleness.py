"""Say so when the population table no longer describes the areas."""

from collections.abc import Iterable

from smallarea.core.diagnostics import CensusSummary
from smallarea.core.problems import quote_some
from smallarea.core.remarks import Remarks

BEYOND_DOUBT = 0.99
"""From even odds, a table that is right reaches this chance less than once in a hundred jobs."""


def stale_covariates(found: CensusSummary) -> list[str]:
    """The stalest first."""
    ranked = sorted(found.covariates.items(), key=lambda pair: -pair[1].drift_sd)
    return [name for name, own in ranked if own.chance > BEYOND_DOUBT]


def stalest(summaries: Iterable[CensusSummary | None], allowed_for: bool, remarks: Remarks) -> CensusSummary | None:
    """Of a job's fits. `allowed_for` is whether the estimates follow the drift, as their errors do in any case."""
    found = max(filter(None, summaries), key=lambda one: one.chance, default=None)
    if found and found.chance > BEYOND_DOUBT:
        names = stale_covariates(found)
        effect = "The estimates and their errors allow for that."
        if not allowed_for:
            effect = "The errors allow for that, but this method's estimates do not; the default's do."
        remarks.warn(
            "census_aged",
            f"The areas' covariates differ between the sample and the population table by more than sampling explains"
            f"{f', most in {quote_some(names, 5)}' if names else ''}: typically by {found.drift_sd:.2f} of the spread "
            f"between units. The table is taken to be out of date. {effect} If it is not, name the design's weights "
            "and clusters, a panel's columns.unit, or columns.population_weight for a table that is a sample.",
        )
    return found
