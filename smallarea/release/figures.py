"""Figures as people read them."""

import math
from collections.abc import Callable, Iterable


def number_format(values: Iterable[float | None]) -> Callable[[float | None], str]:
    """One number of decimals for a whole table: three for proportions, and four significant digits beyond 1."""
    largest = max((abs(value) for value in values if value), default=1.0)
    decimals = min(max((2 if largest < 1 else 3) - math.floor(math.log10(largest)), 0), 12)
    return lambda value: "–" if value is None else f"{value:,.{decimals}f}"
