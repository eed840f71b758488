"""In words, what a job's ratios, rates, standardised figures, outcomes and thresholds mean."""

from smallarea.core.problems import some
from smallarea.release.published import Published
from smallarea.spec.job import Spec

MOST_SHARES = 25


def questions_in_words(estimates: Published) -> list[str]:
    spec, columns, found = estimates.spec, estimates.spec.columns, []
    if columns.denominator:
        found.append(
            f"A figure is the total of the outcome over the total of {columns.denominator}. The population table does "
            "not have that, so the default model estimates it first. The method then fits the outcome for each unit of "
            "it. A group's figure is the ratio of its areas' summed totals, and its error allows for both fits."
        )
    if columns.exposure:
        found.append(
            "A figure is the underlying rate, of which the events are a Poisson count. So it is not zero where no "
            "event happened, and its total is the number of events to be expected."
        )
    if len(estimates.diagnostics.outcomes or ()) > 1:
        found.append(
            "Each outcome is fitted, checked and protected by itself, on the rows that have it. What is said of the "
            "fit is of the first; select another outcome for its own."
        )
    if spec.thresholds:
        found.append("The chance of passing a threshold is the share of draws of the true value that lie above it.")
    return [*found, *_standard(spec)]


def _standard(spec: Spec) -> list[str]:
    if (standard := spec.standardise) is None:
        return []
    mix = "the whole population's"
    if isinstance(shares := standard.to, dict):
        mix = some((f"{name} {share / sum(shares.values()):.1%}" for name, share in shares.items()), MOST_SHARES)
    return [
        f"A standardised figure is the one that an area would have with this mix of {standard.by}: {mix}. It comes "
        "from a fit to each such subgroup of each area, and so does the crude figure beside it."
    ]
