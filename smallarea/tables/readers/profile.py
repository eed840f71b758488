"""What each column holds, gathered a batch at a time, and which decimal mark the file uses."""

import math
import re
from typing import Literal

import numpy as np
import polars as pl

from smallarea.core.problems import MOST_EXAMPLES, quote
from smallarea.tables.readers import numbers
from smallarea.tables.readers.codes import Codes
from smallarea.tables.readers.numbers import Reading
from smallarea.tables.readers.table import LARGEST_NUMBER, Cell, Column, Detected, Extent

FEW_VALUES = 24
MOST_LABELLED, MOST_REMEMBERED = 100_000, 20_000
GROUPED_BY_POINTS = r"^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}$"
MEASURED = re.compile(r"[0-9]([.,]?[0-9]{2}|[.,][0-9])")
"""A few values with none like this, and a letter after each, are classes such as '1 b'."""
NEVER_SHORTER = 30
"""Of this many figures printed without trailing zeros, all have three decimals only 4% of the time."""


class Profile:
    def __init__(self, rows_before: int, labels: dict[str, str]) -> None:
        self.labels, self.missing, self.numbers, self.unreadable = labels, rows_before, 0, 0
        self.values: set[str] | None = set()
        self.examples: list[Cell] = []
        self.extent = None if rows_before else Extent(low=math.inf, high=-math.inf, total=0)
        self.needs_point = self.needs_comma = self.has_point = self.read_with_comma = False
        self.either: str | None = None  # a cell such as 1,234 that reads differently with each mark
        self.worded = True  # whether cells with a mark were typed as text, and not stored as numbers
        self.flagged, self.guessed = 0, False
        self._words = pl.Series(dtype=pl.String)  # that earlier batches have shown to be no numbers
        self._dotted, self._ends_in_zero, self._largest_dotted, self._largest_whole = 0, False, 0.0, 0.0

    @property
    def grouped_by_points(self) -> bool:
        """Whether, as with 992 beside 3.070, no program would have printed these cells so as decimals."""
        unlike = self._ends_in_zero or self._dotted >= NEVER_SHORTER or self._largest_whole > 10 * self._largest_dotted
        return self._dotted > 0 and 0 < self._largest_whole < 1000 and unlike

    def add(
        self, text: pl.Series, first_row: int, lines: pl.Series | None, codes: Codes | None = None
    ) -> Reading | None:
        """Gives the cells as numbers, if a quick reading is enough for all. With `codes`, each text is read once."""
        self.missing += text.null_count()
        cells, times = text, None
        if codes:
            cells, times = pl.Series(codes.distinct, dtype=pl.String), pl.Series(codes.counts()[1:])
        self._note_values(cells)
        reading, words = self._read(cells, times)
        if len(words) and len(self.examples) < MOST_EXAMPLES:
            for at in text.is_in(words.implode()).arg_true().head(MOST_EXAMPLES - len(self.examples)):
                line = None if lines is None else lines[at]
                self.examples.append(Cell(row=first_row + at, line=line, text=text[at][:100]))
        if codes and reading:
            values = np.append(reading.values.to_numpy(), np.nan).take(codes.position)
            reading = reading._replace(values=pl.Series(values, nan_to_null=True))
        self._extend(reading)
        return reading

    def column(self, name: str, position: int, decimal: Literal[".", ",", "ambiguous"]) -> Column:
        kind: Literal["number", "text", "labelled", "empty"] = "number" if self.numbers >= self.unreadable else "text"
        present = [value for value in self.values or () if value.strip()]
        if self.values is not None and not present:
            kind = "empty"
        elif present and all(value in self.labels for value in present):
            kind = "labelled"
        elif present and self.flagged == self.numbers and not any(map(MEASURED.search, present)):
            kind = "text"
        few = sorted(self.values) if self.values is not None and len(self.values) <= FEW_VALUES else None
        extent_holds = {".": not self.read_with_comma, ",": not self.has_point, "ambiguous": False}[decimal]
        return Column(
            name=name,
            position=position,
            type=kind,
            missing=self.missing,
            decimal=decimal,
            unreadable=self.unreadable,
            labels=self.labels,
            values=few,
            unreadable_examples=self.examples,
            extent=self.extent if extent_holds else None,
            ambiguous_example=self.either if decimal == "ambiguous" or self.guessed else None,
        )

    def _read(self, text: pl.Series, times: pl.Series | None) -> tuple[Reading | None, pl.Series]:
        """Also gives the words among the cells, each of which occurs so many `times`."""

        def count(chosen: pl.Series) -> int:
            return int((chosen if times is None else times.filter(chosen)).sum())

        quick, no_words = numbers.plain(text), text.clear()
        self.numbers += count(quick.is_not_null())
        if not self.needs_point:
            pointed = quick.is_not_null() & text.str.contains(".", literal=True)
            dotted = text.filter(pointed)
            self.has_point |= len(dotted) > 0
            self.needs_point = not dotted.str.contains(GROUPED_BY_POINTS).all()
            self.either = self.either or (dotted[0] if len(dotted) else None)
            if self.has_point and not self.needs_point:
                self._dotted += count(pointed)
                self._ends_in_zero |= dotted.str.ends_with("0").any()
                self._largest_dotted = quick.filter(pointed).abs().to_numpy().max(initial=self._largest_dotted)
                whole = quick.filter(~pointed).drop_nulls().abs()
                self._largest_whole = whole.to_numpy().max(initial=self._largest_whole)
        if quick.null_count() == text.null_count():
            return Reading(quick, "."), no_words
        has_word = len(self._words) and text.head(100).is_in(self._words.implode()).any()
        with_comma = None if has_word else numbers.plain_with_comma(text)
        if with_comma is not None and self.needs_comma:
            # These cells can show nothing new about the mark, so they are only counted.
            gained = count(quick.is_null()) - count(with_comma.is_null())
            self.numbers += gained
            self.missing += count(with_comma.is_null()) - text.null_count()
            return Reading(with_comma, ",") if gained else Reading(quick, "."), no_words
        odd = quick.is_null() & text.is_not_null()
        if times is None:
            counted = text.filter(odd).rename("text").value_counts()
        else:
            counted = pl.DataFrame({"text": text, "count": times}).filter(odd)
        words, clean = self._classify(counted)
        return Reading(quick, ".") if clean else None if with_comma is None else Reading(with_comma, ","), words

    def _extend(self, reading: Reading | None) -> None:
        so_far, self.extent = self.extent, None
        if so_far and reading and not reading.values.null_count():
            values, self.read_with_comma = reading.values.to_numpy(), self.read_with_comma or reading.decimal == ","
            low, high = min(so_far.low, values.min()), max(so_far.high, values.max())
            if max(-low, high) <= LARGEST_NUMBER:
                self.extent = Extent(low=low, high=high, total=so_far.total + values.sum())

    def _note_values(self, text: pl.Series) -> None:
        most = max(FEW_VALUES, min(len(self.labels), MOST_LABELLED))
        for cells in (text.head(2 * most), text):
            if self.values is not None:
                self.values.update(cells.drop_nulls().unique().head(most + 1))
                self.values = self.values if len(self.values) <= most else None

    def _classify(self, odd: pl.DataFrame) -> tuple[pl.Series, bool]:
        """Count cells that the quick reading failed on. Gives the words, and whether all were missing marks."""
        known = odd["text"].is_in(self._words.implode())
        self.unreadable += int(odd["count"].filter(known).sum())
        if known.all():
            return odd["text"], False
        distinct, counts = odd.filter(~known).sort("text")
        marks = numbers.is_missing_mark(distinct)
        point, comma = numbers.parse(distinct, "."), numbers.parse(distinct, ",")
        readable = point.is_not_null() | comma.is_not_null()
        self.missing += int(counts.filter(marks).sum())
        self.numbers += int(counts.filter(readable).sum())
        self.unreadable += int(counts.filter(~readable & ~marks).sum())
        self.flagged += int(counts.filter(readable & distinct.str.strip_chars().str.contains(numbers.STATUS)).sum())
        self.needs_point |= (point.is_not_null() & comma.is_null()).any()
        self.needs_comma |= (comma.is_not_null() & point.is_null()).any()
        if len(either := distinct.filter(point != comma)) and "," not in (self.either or ""):
            self.either = max(either, key=lambda cell: "," in cell)
        words = distinct.filter(~readable & ~marks)
        self._words = pl.concat([self._words, words]).head(MOST_REMEMBERED)
        return pl.concat([odd["text"].filter(known), words]), marks.all() and not known.any()


def decimal_marks(
    profiles: dict[str, Profile], given: Literal[".", ","] | None, detected: Detected
) -> list[Literal[".", ",", "ambiguous"]]:
    """Each column's mark: the option, else what its own cells show, else the other columns, else the separator."""
    numeric = [profile for profile in profiles.values() if profile.numbers >= profile.unreadable]
    points, commas = any(item.needs_point for item in numeric), any(item.needs_comma for item in numeric)
    text_file = detected.format == "csv"
    detected.decimal = given or ("," if commas and not points else ".")

    def mark(name: str, profile: Profile) -> Literal[".", ",", "ambiguous"]:
        with_comma = profile.needs_comma or "," in (profile.either or "")
        if not text_file and not with_comma and (profile.needs_point or not profile.worded):
            return "."  # A typed number is written out with a point, whatever the locale.
        if given:
            return given
        if profile.needs_comma:
            return (
                "ambiguous"
                if profile.has_point and not text_file and not profile.needs_point
                else "."
                if profile.needs_point
                else ","
            )
        if profile.needs_point or profile.either is None:
            return "."
        # Other columns and the separator are only hints: a code such as 1.1 or a list such as 1,2 looks like a number.
        hints: set[Literal[".", ","]] = set()
        if (text_file and points) or detected.separator == "," or not (text_file or with_comma or commas):
            hints.add(".")
        by_others = commas and (text_file or not with_comma)
        if by_others or (detected.separator == ";" and with_comma) or profile.grouped_by_points:
            hints.add(",")
        example = quote(profile.either)
        if len(hints) != 1:
            detected.notes.append(
                f"{quote(name)} cannot be used as a number until the option 'decimal' says how to read {example}."
            )
            return "ambiguous"
        (guess,) = hints
        profile.guessed = guess in profile.either and detected.separator != ","
        if guess not in profile.either or not (points or commas or guess == "."):
            detected.decimal, role = guess, "the decimal mark" if guess in profile.either else "separating thousands"
            detected.notes.append(
                f"In {quote(name)}, the mark in {example} is read as {role}. The option 'decimal' overrides this."
            )
        return guess

    return [mark(name, profile) for name, profile in profiles.items()]
