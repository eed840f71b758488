"""However a chunk is packed, its cells read back as they were typed, and its numbers to the last bit."""

import math
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from smallarea.tables.readers import numbers
from smallarea.tables.readers.chunks import Chunk, write_chunk
from smallarea.tables.readers.codes import factorise, repeating
from smallarea.tables.readers.packing import PackedColumns
from smallarea.tables.readers.profile import Profile
from smallarea.tables.readers.table import Column
from smallarea.tables.readers.tallies import Tallies, read_tally

COLUMN = Column(name="x", position=0, type="number", missing=0)


def pieces_of(cells, numeric):
    text = pl.Series(cells, dtype=pl.String)
    with tempfile.TemporaryDirectory() as folder:
        reading = numbers.Reading(numbers.plain(text), ".") if numeric else None
        files = write_chunk(Path(folder, "chunk"), [text], [reading], repeating([text]), 1, None, Tallies())
        return {piece: path.read_bytes() for piece, path in files.items()}


DECIMALS = st.builds(lambda whole, places: f"{whole}e-{places}", st.integers(-(2**32), 2**32), st.integers(0, 8))
NUMBERS = st.one_of(st.none(), DECIMALS, st.integers(-200, 200).map(str), st.floats(allow_nan=False).map(repr))


@settings(max_examples=150)
@given(st.lists(NUMBERS, min_size=1, max_size=4), st.sampled_from([1, 60]))
@example(["2147483647", "-2147483648"], 1)
@example(["16777217", None], 1)
@example(["32.767", "-32.769", None], 60)
@example(["1"] * 150 + ["0.1000000000000001"], 1)
@example(["1"] * 150 + ["0.25"], 1)
@example([None], 60)
@example(["0.5", "0.50", "-0.0", None, "0", "NaN", "5e-1"], 60)
def test_numbers_come_back_exactly(cells, repeats):
    cells = cells * repeats
    chunk = Chunk(pieces_of(cells, numeric=True).get)
    np.testing.assert_array_equal(chunk.number(COLUMN), [math.nan if cell is None else float(cell) for cell in cells])
    assert (len(chunk), chunk.text(COLUMN).to_list()) == (len(cells), cells)


@pytest.mark.parametrize("distinct", [1, 127, 128, 129, 256, 32_768, 32_769])
def test_codes_come_back_at_the_edge_of_each_width(distinct):
    cells = [None, *(f'0{code}"\0é' for code in range(distinct))] * 4
    chunk = Chunk(pieces_of(cells, numeric=False).get)
    names, position = chunk.codes(COLUMN)
    assert [names[at] if at >= 0 else None for at in position] == chunk.text(COLUMN).to_list() == cells
    assert (position + 1).max() == distinct


@pytest.mark.parametrize("texts", [1, 3, 5000])
def test_repeating_cells_are_coded_in_the_order_in_which_they_occur(texts):
    drawn = np.random.default_rng(0).integers(-1, texts, 30_000)
    cells = [None if at < 0 else f"a district that is numbered {at}" for at in drawn]
    (codes,) = repeating([pl.Series(cells)])
    assert codes.distinct == [cell for cell in dict.fromkeys(cells) if cell]
    assert codes.text().to_list() == cells


def test_texts_with_one_digest_are_not_taken_for_each_other(monkeypatch):
    monkeypatch.setattr(pl.Series, "hash", lambda text: text.str.len_bytes().cast(pl.UInt64))
    assert repeating([pl.Series(["north", "south"] * 10)]) == [None]


def test_a_pass_over_repeating_numbers_fetches_no_text():
    pieces, fetched = pieces_of(["1", "2"] * 50, numeric=True), []
    chunk = Chunk(lambda piece: fetched.append(piece) or pieces[piece], [COLUMN], [COLUMN])
    assert (chunk.codes(COLUMN).distinct, chunk.number(COLUMN).sum(), len(chunk)) == (["1", "2"], 150, 100)
    assert fetched == ["codes", "numbers"]


def test_a_column_that_hardly_varies_is_stored_small():
    pieces = pieces_of(["0"] * 99_999 + ["1"], numeric=True)
    assert len(pieces["codes"]) + len(pieces["numbers"]) < 5_000


CELLS = st.one_of(
    st.sampled_from([None, "NA", ".", "-", "7", "1,5", "1,234", "1.234", "2.5", "1.234,5", " 3,5", "inf", "1,5%"]),
    st.text("0123456789,-+e", max_size=5),
)


@settings(max_examples=150)
@given(st.lists(CELLS, min_size=1, max_size=3))
@example(["1,234", "NA", None])
@example(["7", "."])
@example(["1.234", "7"])
def test_quick_readings_agree_with_the_careful_one_under_either_mark(cells):
    """After a batch that has shown the column to need a decimal comma."""
    text, profile = pl.Series(cells, dtype=pl.String), Profile(0, {})
    profile.add(pl.Series(["0,5"]), 1, None)
    with tempfile.TemporaryDirectory() as folder:
        (codes,) = repeating([text])
        files = write_chunk(
            Path(folder, "chunk"), [text], [profile.add(text, 2, None, codes)], [codes], 2, None, Tallies()
        )
        chunk = Chunk(lambda piece: files[piece].read_bytes())
        for mark in ".,":
            found = chunk.number(COLUMN.model_copy(update={"decimal": mark}))
            np.testing.assert_array_equal(found, numbers.parse(text, mark).to_numpy())
    readable = numbers.parse(text, ".").is_not_null() | numbers.parse(text, ",").is_not_null()
    assert (profile.numbers, profile.missing) == (1 + readable.sum(), numbers.is_missing_mark(text).sum())


@settings(max_examples=60)
@given(st.lists(st.lists(CELLS, min_size=1, max_size=6), min_size=1, max_size=3))
def test_reading_each_distinct_text_once_finds_the_same(batches):
    by_cell, by_text = Profile(0, {}), Profile(0, {})
    for cells in batches:
        text = pl.Series(cells * 4, dtype=pl.String)
        codes = factorise(text.cast(pl.Enum(text.drop_nulls().unique(maintain_order=True))))
        each, once = by_cell.add(text, 1, None), by_text.add(text, 1, None, codes)
        assert (each and (each.values.to_list(), each.decimal)) == (once and (once.values.to_list(), once.decimal))
    assert by_cell.column("x", 0, "ambiguous") == by_text.column("x", 0, "ambiguous")
    assert (by_cell.numbers, by_cell.grouped_by_points) == (by_text.numbers, by_text.grouped_by_points)


@pytest.mark.parametrize(
    ("batches", "mark", "extent"),
    [
        ([["1,5"], ["7"], ["-2,25"]], ",", (-2.25, 7, 6.25)),
        ([["1.5"], ["7"]], ".", (1.5, 7, 8.5)),
        ([["1,234"], ["7"]], ".", None),
        ([["1,5"], ["1.234"]], ",", None),
        ([["1,5"], ["NA"]], ",", None),
    ],
)
def test_an_extent_is_kept_only_if_it_holds_under_the_columns_mark(batches, mark, extent):
    profile = Profile(0, {})
    for cells in batches:
        profile.add(pl.Series(cells), 1, None)
    found = profile.column("x", 0, mark).extent
    assert (found and (found.low, found.high, found.total)) == extent


@pytest.mark.parametrize(
    ("batches", "tallied"),
    [
        ([["a", "b", None] * 4, ["c", "a"], [None], ["b"] * 9], True),
        ([["a", "b"], ["a"] * 9], False),
        ([["a"] * 4, list("bcdef"), ["a"] * 4], False),
    ],
    ids=["repeats", "not-at-first", "too-many"],
)
def test_a_tally_counts_every_chunk_or_is_absent(tmp_path, monkeypatch, batches, tallied):
    monkeypatch.setattr("smallarea.tables.readers.tallies.MOST_TEXTS", 5)
    tallies, cells = Tallies(), []
    for batch in batches:
        text = pl.Series(batch, dtype=pl.String)
        write_chunk(tmp_path / "chunk", [text], [None], repeating([text]), len(cells) + 1, None, tallies)
        cells += batch
    assert read_tally(PackedColumns(tallies.pack, set()), COLUMN) == (Counter(cells) if tallied else None)
