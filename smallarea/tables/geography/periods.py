"""Put a column's periods in the order that people mean, and on a scale of time if they are on one."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from typing import TypeVar

import numpy as np

from smallarea.core.arrays import Floats, Mask
from smallarea.core.problems import ProblemError, quote_some
from smallarea.core.remarks import Remarks
from smallarea.tables.geography.matching import display_names, merge_spellings, natural_order
from smallarea.tables.readers.table import text_key

MONTHS = "january february march april may june july august september october november december"
PARTS_OF_YEAR = {
    **{name[:cut]: (at, 12) for at, name in enumerate(MONTHS.split(), start=1) for cut in (3, 4, None)},
    **{"spring": (2, 4), "summer": (3, 4), "autumn": (4, 4), "fall": (4, 4)},
}
"""Which part, and of how many. Winter is left out, since it may open its year or close it."""
PER_YEAR = {"q": 4, "qtr": 4, "quarter": 4, "t": 4, "h": 2, "half": 2, "s": 2, "m": 12, "month": 12, "": 12}
_Value = TypeVar("_Value")
_YEAR = r"(?:1[89]|2[01])[0-9]{2}"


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
    times = _times(names) or _times(codes)
    if times is None:
        order = sorted(range(len(names)), key=lambda at: (re.findall(_YEAR, names[at]), natural_order(names[at])))
        times = np.argsort(order).tolist()
        if len(names) > 1:
            remarks.warn(
                "periods_not_dated",
                f"The periods are taken to be evenly spaced, in the order {quote_some(names[at] for at in order)}. If "
                "that is wrong, write them like 2024, 2024-Q4 or 2024-12.",
            )
    elif 0 < sum(bool(re.fullmatch(_YEAR, name.strip())) for name in names) < len(names):
        remarks.warn(
            "periods_of_mixed_length",
            f"The periods {quote_some(names, 6)} mix years with other lengths, and are taken as one series. Choose one "
            "kind with 'where'.",
        )
    time, first, place = np.unique(np.array(times, float), return_index=True, return_inverse=True)
    if len(time) < len(names):
        twins = quote_some(name for name, at in zip(names, place, strict=True) if np.sum(place == at) > 1)
        remarks.warn("periods_matched_loosely", f"Among the periods {twins}, those of the same time were merged.")
    years = _pooled_years([names[at] for at in first]) if _times(names) else _pooled_years([codes[at] for at in first])
    if years is not None:
        remarks.warn(
            "overlapping_periods",
            f"The periods {quote_some((names[at] for at in first), 3)} overlap, so they are taken to share their "
            "sample in the years that they have in common. A change between two of them is that of a moving average.",
        )
    position = {code: int(place[at]) for code, at in position.items()}
    return Timeline([names[at] for at in first], time, position, years)


def _pooled_years(names: Sequence[str]) -> Mask | None:
    """Spans with one year in common, as 2019/20 and 2020/21 or 2010-2015 and 2015-2020, are taken to meet in it."""
    if not (spans := _every(_ends, [text_key(name) for name in names])):
        return None
    start, end = np.transpose(spans)[:, :, None]
    year = np.arange(start.min(), end.max() + 1)
    years = (start <= year) & (year <= end)
    return years if np.triu(1 * years @ years.T, 1).max() > 1 else None


def _times(names: Sequence[str]) -> list[float] | None:
    """By the first reading that suits them all, so that 2011-12 is a month only beside other months."""
    texts = [text_key(name) for name in names]
    readings: list[Callable[[str], float | None]] = [_span, _part_of_year, _number]
    found = (_every(reading, texts) for reading in readings)
    return _dated(texts) or next(filter(None, found), None) or _numbered(texts)


def _every(reading: Callable[[str], _Value | None], texts: Sequence[str]) -> list[_Value] | None:
    read = [value for value in map(reading, texts) if value is not None]
    return read if len(read) == len(texts) else None


def _number(text: str) -> float | None:
    return float(text.replace(",", ".")) if re.fullmatch(r"-?[0-9]{1,15}([.,][0-9]+)?", text) else None


def _span(text: str) -> float | None:
    """The middle of 2019/20 or 2015–2019."""
    return (sum(ends) + 1) / 2 if (ends := _ends(text)) else None


def _ends(text: str) -> tuple[int, int] | None:
    if not (found := re.fullmatch(rf"(?:fy ?)?({_YEAR}) ?(?:[-–/_]|to) ?({_YEAR}|[0-9]{{2}})", text)):
        return None
    start, end = int(found[1]), int(found[2])
    if len(found[2]) == 2:
        end = start + (end - start) % 100
        if end > start + 1 and not (int(found[2]) > 12 and end <= start + 10):
            return None
    return (start, end) if end > start else None


def _part_of_year(text: str) -> float | None:
    """The middle of a year, half, quarter or month, with the year first or last."""
    if text in PARTS_OF_YEAR:
        text += " 2000"
    elif (short := re.fullmatch(r"([a-z]{3})-([0-9]{2})", text)) and short[1] in PARTS_OF_YEAR:
        text = f"{short[1]} {int(short[2]) + (2000 if int(short[2]) < 70 else 1900)}"  # as a spreadsheet shows it
    elif re.fullmatch(rf"{_YEAR}[1-4]", text):
        text = f"{text[:4]}q{text[4]}"
    found = re.fullmatch(rf"(?P<year>{_YEAR})[-/_:, ]*(?P<part>.*)", text)
    found = found or re.fullmatch(rf"(?P<part>.*?)[-/_.:, ]*(?P<year>{_YEAR})", text)
    if not found:
        return None
    part, parts = PARTS_OF_YEAR.get(found["part"], (0, 1)) if found["part"] else (1, 1)
    if numbered := re.fullmatch(
        r"([a-z]*) ?([0-9]{1,2})|\.([0-9]{2})|([1-4])(?:st|nd|rd|th)? ?([a-z]+)", found["part"]
    ):
        part, parts = int(numbered[2] or numbered[3] or numbered[4]), PER_YEAR.get(numbered[1] or numbered[5] or "", 0)
    return int(found["year"]) + (part - 0.5) / parts if 1 <= part <= parts else None


def _dated(texts: Sequence[str]) -> list[float] | None:
    readings = [days for first in (True, False) if (days := _every(partial(_date, day_first=first), texts))]
    for days in readings:
        # Months are a step apart, whatever their lengths.
        if len({day.day for day in days}) == 1 or all((day + timedelta(1)).day == 1 for day in days):
            return [day.year + (day.month - 0.5) / 12 for day in days]
    times = [[1 + day.toordinal() / 365.2425 for day in days] for days in readings]
    if len({tuple(np.argsort(time)) for time in times}) > 1:
        raise ProblemError(
            "ambiguous_period",
            f"The periods {quote_some(texts, 5)} could have the day or the month first. Write them like 2024-12-31.",
        )
    return times[0] if times else None


def _date(text: str, day_first: bool) -> date | None:
    text = re.sub(r"[t ][0-9]{2}:[0-9:.]+(z|[-+][0-9:]+)?$", "", text)
    if found := re.fullmatch(
        rf"({_YEAR})[-/.]([0-9]{{1,2}})[-/.]([0-9]{{1,2}})|({_YEAR})([0-9]{{2}})([0-9]{{2}})", text
    ):
        year, month, day = filter(None, found.groups())
    elif found := re.fullmatch(rf"([0-9]{{1,2}}|[a-z]+)([-/. ]?)([0-9]{{1,2}}|[a-z]+)[-/., ]+({_YEAR})", text):
        day, mark, month, year = found.groups()
        if not mark:
            return None
        if day.isalpha() or not (day_first or mark == "." or month.isalpha()):
            day, month = month, day
    else:
        return None
    try:
        return date(int(year), PARTS_OF_YEAR[month][0] if month in PARTS_OF_YEAR else int(month), int(day))
    except ValueError:
        return None


def _numbered(texts: Sequence[str]) -> list[float] | None:
    """Such as wave 2 and wave 10: the same words about one number."""
    found = _every(partial(re.fullmatch, r"([^0-9]*)([0-9]{1,15})(?:st|nd|rd|th)?([^0-9]*)"), texts)
    if not found or len({(parts[1].strip(), parts[3].strip()) for parts in found}) > 1:
        return None
    return [float(parts[2]) for parts in found]
