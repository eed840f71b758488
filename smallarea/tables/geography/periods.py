"""Put a column's periods in the order that people mean, and on a scale of time if they are on one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import Floats, Mask
from smallarea.core.problems import quote_some
from smallarea.core.remarks import Remarks
from smallarea.tables.geography import calendar
from smallarea.tables.geography.calendar import YEAR
from smallarea.tables.geography.matching import display_names, merge_spellings, natural_order
from smallarea.tables.readers.table import text_key


@dataclass(frozen=True)
class Timeline:
    names: list[str]  # in order
    time: Floats  # rising: in years, if the periods are of the calendar
    position: dict[str, int]  # of every code
    years: Mask | None = None  # (T, years) those that each pools, if they overlap


def timeline(cells: Iterable[str], labels: Mapping[str, str], remarks: Remarks) -> Timeline:
    """From a column's distinct cells. Two spellings of one time, such as 2024-Q4 and Q4 2024, are one period."""
    codes, position = merge_spellings(cells)
    names = display_names(codes, labels)
    for written in (names, codes):
        texts, turns = calendar.with_centuries([text_key(name) for name in written])
        if times := calendar.times(texts):
            break
    extents = calendar.extents(texts) if times else None
    if not times:
        order = sorted(range(len(names)), key=lambda at: (re.findall(YEAR, names[at]), natural_order(names[at])))
        times = np.argsort(order).tolist()
        if len(names) > 1:
            remarks.warn(
                "periods_not_dated",
                f"The periods are taken to be evenly spaced, in the order {quote_some(names[at] for at in order)}. If "
                "that is wrong, write them like 2024, 2024-Q4 or 2024-12.",
            )
    elif turns:
        remarks.warn(
            "periods_across_century",
            "The periods are taken to be years that run across a century, in the order "
            f"{quote_some(names[at] for at in np.argsort(times))}. If that is wrong, write the years in full.",
        )
    elif 0 < sum(bool(re.fullmatch(YEAR, name.strip())) for name in names) < len(names):
        extents = None
        remarks.warn(
            "periods_of_mixed_length",
            f"The periods {quote_some(names, 6)} mix years with other lengths, and are taken as one series. Choose one "
            "kind with 'where'.",
        )
    time, first, place = np.unique(np.array(times, float), return_index=True, return_inverse=True)
    if len(time) < len(names):
        twins = quote_some(name for name, at in zip(names, place, strict=True) if np.sum(place == at) > 1)
        remarks.warn("periods_matched_loosely", f"Among the periods {twins}, those of the same time were merged.")
    years = _pooled(extents and [extents[at] for at in first])
    if years is not None:
        remarks.warn(
            "overlapping_periods",
            f"The periods {quote_some((names[at] for at in first), 3)} overlap, so they are taken to share their "
            "sample for the time that they have in common. A change between two of them is that of a moving average.",
        )
    position = {code: int(place[at]) for code, at in position.items()}
    return Timeline([names[at] for at in first], time, position, years)


def _pooled(extents: Sequence[calendar.Months] | None) -> Mask | None:
    """The years that each period pools; or, if they start and end within years, the quarters or months."""
    if not extents:
        return None
    start, end = (np.transpose(extents) - np.min(extents))[:, :, None]
    unit = np.arange(0, end.max(), np.gcd.reduce(np.append([start, end], 12)))
    pooled = (start <= unit) & (unit < end)
    return pooled if pooled.sum(axis=0).max() > 1 else None
