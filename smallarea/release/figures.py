"""Figures as people read them."""

import math
from collections.abc import Callable, Iterable

from smallarea.core.diagnostics import Validation

VERDICTS = {
    "too_small": "the claimed errors are too small",
    "hold": "the claimed errors hold, in that twice them is ruled out",
    "too_large": "the claimed errors are larger than they need be",
    "cannot_tell": "this sample cannot tell whether the claimed errors hold",
}


def number_format(values: Iterable[float | None]) -> Callable[[float | None], str]:
    """One number of decimals for a whole table: three for proportions, and four significant digits beyond 1."""
    largest = max((abs(value) for value in values if value), default=1.0)
    decimals = min(max((2 if largest < 1 else 3) - math.floor(math.log10(largest)), 0), 12)
    return lambda value: "–" if value is None else f"{value:,.{decimals}f}"


def validation_in_words(found: Validation) -> list[str]:
    """A sentence for each series, on the job's own method."""
    source, said = (
        "On held-out parts of the survey" if found.kind == "folds" else "In a rehearsal on the population",
        [],
    )
    for row in found.of_job():
        number, of = number_format([row.upper]), "".join(f" of {value}" for value in row.key.values())
        measured = (
            f"the real rmse{of} at level {row.level} is {number(row.rmse)} ({number(row.lower)} to "
            f"{number(row.upper)}), where {number(row.claimed_rmse)} is claimed"
        )
        said.append(
            f"{source}, {measured if row.rmse is not None else f'no rmse{of} can be measured'}: "
            f"{VERDICTS[row.verdict]}."
        )
    return said
