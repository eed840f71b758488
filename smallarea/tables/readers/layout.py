"""Where the table is among a file's rows: titles above it, and notes below."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

from smallarea.core.problems import ProblemError, quote, quote_some
from smallarea.tables.readers.table import MISSING_MARKS, Detected, text_key

HEAD_ROWS = 1200
TAIL_ROWS = 200
HEADER_DOUBT = "Is the header missing?"

_NUMBER = re.compile(r"[-+]?\d[\d.,]*")
# Without the lookbehind, the search would read a long word again from each of its letters.
_NOTE = re.compile(r"^[*†‡#©]|^\(?\w\)\s|^[¹²³]|\w ?: |\w:$|(?<!\S)(\S+\s+){3}\S*\.$|^\(.*\)$")
_RULE = re.compile(r"_{3,}|[-=–—─]{5,}")
_NOTE_KEY = re.compile(r"(?i)(sources?|notes?|quellen?|stand|hinweise?|anmerkung(en)?|abgerufen( am)?|last updated?):?")


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[int]:
        return [position for position, cell in enumerate(self.cells) if cell.strip()]

    @property
    def is_caption(self) -> bool:
        first, *rest = (self.cells[at].strip() for at in self.filled)
        return first.endswith(":") and len(first) > 1 and len(rest) <= 1 and not any(cell[-1] == ":" for cell in rest)

    @property
    def numbers(self) -> int:
        return sum(bool(_NUMBER.fullmatch(cell.strip())) for cell in self.cells)


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of cells, not counting one-cell titles and notes unless most rows are so."""
    widths = Counter(len(row.cells) for row in rows)
    wide = [width for width in widths if width > 1]
    if len(rows[0].cells) == 1 and sum(widths[width] for width in wide) < max(2, len(rows) / 5):
        return 1
    return max(wide, key=lambda width: (widths[width], width), default=1)


def find_header(rows: Sequence[Row], header_row: int | None) -> int:
    """The header's index among the first non-empty rows: the first that names every column in use."""
    if not rows:
        raise ProblemError("empty_file", "The file holds no table.")
    if header_row is not None:
        lines = [row.line for row in rows]
        if header_row not in lines:
            raise ProblemError("invalid_request", f"header_row is {header_row}, but that row is empty or past the end.")
        return lines.index(header_row)
    width = usual_width(rows)
    used = Counter(position for row in rows[:100] if len(row.cells) == width for position in row.filled)
    # R and pandas leave the first column unnamed.
    wanted = set(sorted(used)[1:] or used)
    plausible = [
        index
        for index, row in enumerate(rows[:100])
        if wanted <= set(row.filled) or len(row.filled) >= max(2, len(used) / 2)
    ]
    # Lines such as `date :,2021` describe the table, however many columns it has.
    plausible = [index for index in plausible if not rows[index].is_caption] or plausible
    full = next((index for index in plausible if wanted <= set(rows[index].filled)), None)
    if full and _opens_table(rows, full):
        return full
    if len(used) == 2 and (after_title := next((at for at in plausible if _follows_title(rows, at)), None)):
        return after_title
    for index in plausible:
        if rows[index].numbers and index != plausible[0]:
            # Data has begun, so a shorter row above it is a header with gaps, unless it too holds numbers.
            above = [earlier for earlier in plausible if earlier < index and not rows[earlier].numbers]
            if above and (rows[above[-1]].line + 1 == rows[index].line or len(rows[above[-1]].cells) == width):
                return above[-1]
        if wanted <= set(rows[index].filled):
            return index
    return plausible[0] if plausible else 0


def _opens_table(rows: Sequence[Row], index: int) -> bool:
    """Whether a row is a header whatever stands above it: names over numbers, or wider than all and set apart."""
    row, below = rows[index], rows[index + 1 : index + 6]
    wider = all(len(above.filled) <= 2 for above in rows[:index]) and len(row.filled) > 2
    named = not row.numbers and bool(below) and all(other.numbers for other in below)
    return wider and (named or (row.line > rows[index - 1].line + 1 and rows[index - 1].numbers < 2 <= len(below)))


def _follows_title(rows: Sequence[Row], index: int) -> bool:
    """A title with a comma is as wide as a table of two columns. An empty line and the digits tell them apart."""
    if not 0 < index < len(rows) - 1 or not rows[index - 1].line + 1 < rows[index].line == rows[index + 1].line - 1:
        return False
    names = all(re.fullmatch(r"\D+", cell) and text_key(cell) not in MISSING_MARKS for cell in rows[index].cells)
    data_above = sum(bool(row.numbers) for row in rows[:index]) > 1
    return names and not data_above and all(re.search(r"\d", "".join(row.cells)) for row in rows[index + 1 :][:2])


def column_names(rows: Sequence[Row], header: int) -> list[str]:
    """A repeated name takes the heading that spans it in the row above, as in '2022 rate', if that tells them apart."""
    names = rows[header].cells
    times = Counter(name.strip() for name in names)
    if not header or rows[header - 1].line + 1 != rows[header].line:
        return names
    above = [cell.strip() for cell in rows[header - 1].cells + [""] * len(names)]
    spanning: Iterable[str] = accumulate(above, lambda left, own: own or left)
    joined = [
        f"{heading} {name}".strip() if name.strip() and times[name.strip()] > 1 else name if name.strip() else own
        for name, own, heading in zip(names, above, spanning, strict=False)
    ]
    repeats = any(count > 1 for name, count in times.items() if name)
    named = [name for name in joined if name]
    return joined if repeats and len(set(named)) == len(named) else names


def note_header(rows: Sequence[Row], header: int, detected: Detected) -> None:
    detected.header_row = rows[header].line
    if header:
        titles = quote_some((" ".join(row.cells).strip() for row in rows[:header]), 3)
        detected.notes.append(f"Rows above the header were skipped: {titles}. The option 'header_row' overrides this.")
    if rows[header].numbers > len(rows[header].filled) / 2:
        detected.notes.append(
            f"The column names, such as {quote(rows[header].cells[-1])}, look like data. {HEADER_DOUBT}"
        )


def _ruled_off(rows: Sequence[Row], width: int) -> int:
    """How many of the last rows, none like a record, begin with a rule, or after a gap with such as `Source;…`."""
    count = 0
    for index in range(len(rows) - 1, 0, -1):
        row = rows[index]
        if row.filled and all(_RULE.fullmatch(row.cells[at].strip()) for at in row.filled):
            count = len(rows) - index
        elif len(row.filled) == 2 and _NOTE_KEY.fullmatch(row.cells[0].strip()):
            count = len(rows) - index if row.line > rows[index - 1].line + 1 else count
        elif len(row.filled) >= width or (row.numbers and len(row.filled) > 2) or row.numbers > 1:
            break
    return count


def count_footer(rows: Sequence[Row], width: int, given: int | None, detected: Detected) -> int:
    """How many of the last non-empty rows are notes.

    A cut-off record must not pass for one, so a note reads like one, or follows an empty row or a rule.
    """
    count = 0
    if given is not None:
        count = min(given, len(rows))
    elif width > 1:
        count = _ruled_off(rows, width)
        for index in range(len(rows) - count - 1, 0, -1):
            row = rows[index]
            text = next((cell.strip() for cell in row.cells if cell.strip()), "")
            marked = bool(_NOTE.search(text) or _NOTE.search(",".join(row.cells).strip(", ")))
            if (
                len(row.filled) > 1
                and (row.numbers or len(row.cells) == width)
                and not (marked and len(row.filled) < width)
            ):
                break
            if len(row.cells) == width and sum(other.cells == row.cells for other in rows) > 1:
                break
            prose = len(text.split()) >= (4 if len(row.cells) == width else 3)
            apart = row.line > rows[index - 1].line + 1 and any(character.isalpha() for character in text)
            if (
                (marked and not row.numbers)
                or ((prose or marked) and len(row.filled) == 1)
                or (apart and (marked or " " in text))
            ):
                count = len(rows) - index
    detected.footer_rows = count
    if count:
        notes = quote_some((" ".join(row.cells).strip() for row in rows[-count:]), 3)
        detected.notes.append(f"Rows at the end were skipped: {notes}. The option 'footer_rows' overrides this.")
    return count
