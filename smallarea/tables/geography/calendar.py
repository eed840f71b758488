"""Read the times that periods' names stand for, in years. Each function takes names as `text_key` gives them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np

from smallarea.core.problems import ProblemError, quote_some

MONTHS = "january february march april may june july august september october november december"
PARTS_OF_YEAR = {
    **{name[:cut]: (at, 12) for at, name in enumerate(MONTHS.split(), start=1) for cut in (3, 4, None)},
    **{"spring": (2, 4), "summer": (3, 4), "autumn": (4, 4), "fall": (4, 4)},
}
"""Which part, and of how many. Winter is left out, since it may open its year or close it."""
PER_YEAR = {"q": 4, "qtr": 4, "quarter": 4, "t": 4, "h": 2, "half": 2, "s": 2, "m": 12, "month": 12, "": 12}
DAYS_PER_YEAR = 365.2425
YEAR = r"(?:1[89]|2[01])[0-9]{2}"
TO = r" ?(?:[-–—/_:]|\bto\b|\bthrough\b) ?"
_WEEK = r"(?:w|wk|week|kw|cw|ew)\.?[-_ ]?"
_NAMED_PART = "|".join(PARTS_OF_YEAR)
_NUMBERED_PART = r"q[1-4]|[1-4]q|h[12]|[1-2]h"
SHORT_YEARS = (
    rf"(?:{_NUMBERED_PART})[-/ ']*(?P<year>[0-9]{{2}})",
    rf"'?(?P<year>[0-9]{{2}})[-/: ]?(?:q[1-4]|h[12]|m[0-9]{{1,2}}|{_WEEK}[0-9]{{1,2}})",
    rf"(?:{_NAMED_PART})(?:-| ?')(?P<year>[0-9]{{2}})",  # as a spreadsheet shows a month. Jan 15 could be a day
    rf"(?:{_NAMED_PART}){TO}(?:{_NAMED_PART})[- ']+(?P<year>[0-9]{{2}})",
)
"""Names whose two digits can only be a year."""
FIRST_SHORT_YEAR = 70
"""Of the 1900s, where the series does not show its century. Only leap days and weeks depend on it."""
LONGEST_STEP = 25
"""In years, across the turn of a century. Censuses are ten apart, and one may be missing."""
COUNTED = r"wave|round|week|month|day|period|quarter|time|visit|cycle|^[wmqt]\b"
"""What is numbered by these words is no year."""

Months: TypeAlias = tuple[int, int]
"""From the first up to the second, counted from the year 0."""
_Value = TypeVar("_Value")


def times(texts: Sequence[str]) -> list[float] | None:
    """By the first reading that suits them all, so that 2011-12 is a month only beside other months."""
    readings: list[Callable[[str], float | None]] = [_middle_of_years, _middle_of_months, _week, _number]
    found = (_every(reading, texts) for reading in readings)
    return _dated(texts) or next(filter(None, found), None) or _numbered(texts)


def extents(texts: Sequence[str]) -> list[Months] | None:
    """What each covers. Spans of years with only one in common, as 2019/20 and 2020/21, are taken to meet in it."""
    if not (spans := _every(_years, texts)):
        return _every(_months, texts)
    start, end = np.transpose(spans)
    shared = np.triu(np.minimum.outer(end, end) - np.maximum.outer(start, start) + 1, 1)
    return [(12 * first, 12 * (last + 1)) for first, last in spans] if shared.max() > 1 else None


def with_centuries(texts: Sequence[str]) -> tuple[list[str], bool]:
    """With years of two digits written in full; and whether they are taken to pass the turn of a century."""
    if any(re.search("[0-9]{4}", text) for text in texts):
        return list(texts), False
    found = _every(_short_year, texts)
    certain, found = bool(found), found or _every(_short_number, texts)
    if not found:
        return list(texts), False
    years = np.unique([int(own["year"]) for own in found])
    gaps, across = np.diff(years), 100 + years[0] - years[-1]
    # The series starts after its longest gap, if that is far longer than the step from its end round to its start.
    turns = len(gaps) > 0 and across <= LONGEST_STEP and gaps.max() > 2 * across
    if not (turns or certain):
        return list(texts), False
    first = years[gaps.argmax() + 1] if turns else 100 * (years[0] < FIRST_SHORT_YEAR)

    def in_full(own: re.Match[str]) -> str:
        year = int(own["year"]) + (1900 if int(own["year"]) >= first else 2000)
        return f"{own.string[: own.start('year')]} {year}{own.string[own.end('year') :]}".replace("'", "").strip()

    return [" ".join(in_full(own).replace("- ", " ").split()) for own in found], bool(turns)


def _short_year(text: str) -> re.Match[str] | None:
    span = re.fullmatch(r"(?:fy ?|')?(?P<year>[0-9]{2})[-–/](?P<next>[0-9]{2})", text)
    if span and (int(span["next"]) - int(span["year"])) % 100 == 1:
        return span
    return next(filter(None, (re.fullmatch(form, text) for form in SHORT_YEARS)), None)


def _short_number(text: str) -> re.Match[str] | None:
    """A bare number may have lost its leading zero."""
    found = re.fullmatch(r"(?P<words>[^0-9]*)(?P<year>[0-9]{2})", text) or re.fullmatch(
        "(?P<words>)(?P<year>[0-9])", text
    )
    return found if found and not re.search(COUNTED, found["words"]) else None


def _every(reading: Callable[[str], _Value | None], texts: Sequence[str]) -> list[_Value] | None:
    read = [value for value in map(reading, texts) if value is not None]
    return read if len(read) == len(texts) else None


def _number(text: str) -> float | None:
    return float(text.replace(",", ".")) if re.fullmatch(r"-?[0-9]{1,15}([.,][0-9]+)?", text) else None


def _middle_of_years(text: str) -> float | None:
    return (sum(ends) + 1) / 2 if (ends := _years(text)) else None


def _years(text: str) -> tuple[int, int] | None:
    """The first and last of 2019/20 or 2015–2019."""
    if not (found := re.fullmatch(rf"(?:fy ?)?({YEAR}) ?(?:[-–/_]|to) ?({YEAR}|[0-9]{{2}})", text)):
        return None
    start, end = int(found[1]), int(found[2])
    if len(found[2]) == 2:
        end = start + (end - start) % 100
        if end > start + 1 and not (int(found[2]) > 12 and end <= start + 10):
            return None
    return (start, end) if end > start else None


def _middle_of_months(text: str) -> float | None:
    return sum(ends) / 24 if (ends := _months(text)) else None


def _months(text: str) -> Months | None:
    return _part_of_year(text) or _range(text)


def _part_of_year(text: str) -> Months | None:
    """A year, half, quarter or month, with the year first or last."""
    if text in PARTS_OF_YEAR:
        text += " 2000"
    elif re.fullmatch(rf"{YEAR}[1-4]", text):
        text = f"{text[:4]}q{text[4]}"
    found = re.fullmatch(rf"(?P<year>{YEAR})[-/_:, ]*(?P<part>.*)", text)
    found = found or re.fullmatch(rf"(?P<part>.*?)[-/_.:, ]*(?P<year>{YEAR})", text)
    if not found:
        return None
    part, parts = PARTS_OF_YEAR.get(found["part"], (0, 1)) if found["part"] else (1, 1)
    if numbered := re.fullmatch(
        r"([a-z]*) ?([0-9]{1,2})|\.([0-9]{2})|([1-4])(?:st|nd|rd|th)? ?([a-z]+)", found["part"]
    ):
        part, parts = int(numbered[2] or numbered[3] or numbered[4]), PER_YEAR.get(numbered[1] or numbered[5] or "", 0)
    if not 1 <= part <= parts:
        return None
    end = 12 * int(found["year"]) + 12 * part // parts
    return end - 12 // parts, end


def _range(text: str) -> Months | None:
    """Nov 2019 to Jan 2020, or 2020Q1-2020Q4. A lone year is that of the end beside it: Nov-Jan 2020 starts in 2019."""
    text = re.sub(r"[.,()]", "", text)
    if both := re.fullmatch(rf"([a-z]+{TO}[a-z]+) ({YEAR}.+)", text):  # Dec-Feb 2019/20
        text = f"{both[1]} {years[1]}" if (years := _years(both[2])) and years[1] == years[0] + 1 else text
    if len(named := re.findall(YEAR, text)) > 2:
        return None
    for mark in re.finditer(TO, text):
        sides = text[: mark.start()], text[mark.end() :]
        dated = [bool(re.search(YEAR, side)) for side in sides]
        if not all(own or re.search("[a-z]", side) for own, side in zip(dated, sides, strict=True)):
            continue
        year = named[0] if named else "2000"
        first, last = (_part_of_year(side if own else f"{side} {year}") for own, side in zip(dated, sides, strict=True))
        if first and last and first[1] - first[0] == last[1] - last[0] < 12:
            if last >= first:
                return first[0], last[1]
            if len(named) == 1:
                return (first[0], last[1] + 12) if dated[0] else (first[0] - 12, last[1])
    return None


def _week(text: str) -> float | None:
    """Of its Monday, by ISO 8601. Without a word for it, six digits are weeks only if some could not be months."""
    found = re.fullmatch(rf"(?P<year>{YEAR})[-/_:,. ]*(?:{_WEEK})?(?P<week>[0-9]{{2}})", text)
    found = found or re.fullmatch(rf"(?P<year>{YEAR})[-/_:,. ]*{_WEEK}(?P<week>[0-9])", text)
    found = found or re.fullmatch(rf"{_WEEK}(?P<week>[0-9]{{1,2}})(?:[-/_:,. ]+| of )(?P<year>{YEAR})", text)
    if not found or not 1 <= (week := int(found["week"])) <= 53:
        return None
    year = int(found["year"])
    with suppress(ValueError):
        return _in_years(date.fromisocalendar(year, week, 1))
    # Other calendars give a 53rd week to other years than ISO's does. It falls between the 52nd and the first.
    return _in_years(date.fromisocalendar(year, 52, 4))


def _in_years(day: date) -> float:
    return 1 + day.toordinal() / DAYS_PER_YEAR


def _dated(texts: Sequence[str]) -> list[float] | None:
    readings = [days for first in (True, False) if (days := _every(partial(_date, day_first=first), texts))]
    for days in readings:
        # Months are a step apart, whatever their lengths.
        if len({day.day for day in days}) == 1 or all((day + timedelta(1)).day == 1 for day in days):
            return [day.year + (day.month - 0.5) / 12 for day in days]
    found = [list(map(_in_years, days)) for days in readings]
    if len({tuple(np.argsort(time)) for time in found}) > 1:
        raise ProblemError(
            "ambiguous_period",
            f"The periods {quote_some(texts, 5)} could have the day or the month first. Write them like 2024-12-31.",
        )
    return found[0] if found else None


def _date(text: str, day_first: bool) -> date | None:
    text = re.sub(r"[t ][0-9]{2}:[0-9:.]+(z|[-+][0-9:]+)?$", "", text)
    if found := re.fullmatch(rf"({YEAR})[-/.]([0-9]{{1,2}})[-/.]([0-9]{{1,2}})|({YEAR})([0-9]{{2}})([0-9]{{2}})", text):
        year, month, day = filter(None, found.groups())
    elif found := re.fullmatch(rf"([0-9]{{1,2}}|[a-z]+)([-/. ]?)([0-9]{{1,2}}|[a-z]+)[-/., ]+({YEAR})", text):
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
