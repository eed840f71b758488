"""A job's periods as SDMX writes time."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, time
from functools import partial

from smallarea.release.formats import TIME_PERIOD_PATTERN

_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:cut]: at for at, name in enumerate(_MONTH_NAMES.split(), start=1) for cut in (3, 4, None)}
LETTERS = {"q": "Q", "qtr": "Q", "quarter": "Q", "h": "S", "half": "S", "s": "S", "w": "W", "wk": "W", "week": "W"}
"""T is left out: it is a third of a year in SDMX, and a quarter in French and Spanish."""
_YEAR, _GAP = r"(?P<year>[12][0-9]{3})", r"[-/_.:, ]*"


def time_periods(periods: Sequence[str]) -> dict[str, str] | None:
    """Each one's TIME_PERIOD. None unless one reading, and no other, suits them all and keeps them apart."""
    if all(_is_financial_year(own) for own in periods):
        return None
    readings: list[Callable[[str], str]] = [_moment, *(partial(_period, day_first=first) for first in (True, False))]
    found = set()
    for reading in readings:
        try:
            found.add(tuple(reading(own.strip()) for own in periods))
        except ValueError:
            continue
    times = {_without_midnight(own) for own in found}
    if len(times) != 1 or len(set(only := times.pop())) < len(periods):
        return None
    return dict(zip(periods, only, strict=True))


def _is_financial_year(text: str) -> bool:
    """2010-11 and 2011/12 would be read as months."""
    found = re.fullmatch(r"([0-9]{4})[-/_]([0-9]{2})", text.strip())
    return found is not None and (int(found[1]) + 1) % 100 == int(found[2])


def _moment(text: str) -> str:
    if not re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text):
        raise ValueError("not a date and time")
    return datetime.fromisoformat(text.upper().replace(" UTC", "Z")).isoformat()


def _without_midnight(times: tuple[str, ...]) -> tuple[str, ...]:
    """Frames and spreadsheets keep dates as midnights."""
    days, _, clocks = zip(*(own.partition("T") for own in times), strict=True)
    return days if set(clocks) <= {f"{time.min}", f"{time.min}+00:00"} else times


def _period(text: str, day_first: bool) -> str:
    spelt = text if re.fullmatch(TIME_PERIOD_PATTERN, text) else _respelt(text.lower(), day_first)
    if not re.fullmatch(TIME_PERIOD_PATTERN, spelt):
        raise ValueError("not a period")
    if "W" in spelt or spelt.count("-") == 2:
        date.fromisoformat(spelt)  # Not every year has a week 53, or a 29 February.
    return spelt


def _respelt(text: str, day_first: bool) -> str:
    if re.fullmatch(r"[12][0-9]{7}|[0-9]{4}-w[0-9]{2}-[1-7]", text):
        return date.fromisoformat(text.upper()).isoformat()
    year_first = re.fullmatch(rf"{_YEAR}(?![0-9]){_GAP}(?P<rest>.+)", text)
    if not (found := year_first or re.fullmatch(rf"(?P<rest>.+?){_GAP}(?<![0-9]){_YEAR}", text)):
        raise ValueError("no year")
    year, rest = found["year"], found["rest"]
    if not re.fullmatch(r"[-/_.:, a-z0-9]+", rest):
        raise ValueError("not a part of a year")
    match sorted(re.findall(r"[a-z]+|[0-9]+", rest), key=str.isdigit):  # words first
        case [month] if month in MONTHS:
            return f"{year}-{MONTHS[month]:02}"
        case [month] if len(month) == 2:  # 2024-1 could as well be a quarter
            return f"{year}-{int(month):02}"
        case ["m" | "month", month]:
            return f"{year}-{int(month):02}"
        case [letter, part] if letter in LETTERS:
            return f"{year}-W{int(part):02}" if LETTERS[letter] == "W" else f"{year}-{LETTERS[letter]}{int(part)}"
        case [month, day] if month in MONTHS:
            return date(int(year), MONTHS[month], int(day)).isoformat()
        case [first, second]:
            day, month = (first, second) if not year_first and (day_first or "." in rest) else (second, first)
            return date(int(year), int(month), int(day)).isoformat()
    raise ValueError("not a part of a year")
