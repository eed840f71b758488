"""However a chunk is packed, its cells read back as they were typed, and its numbers to the last bit."""

import math
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from app.readers import numbers
from app.readers.chunks import PIECES, Chunk, piece_path, write_chunk
from app.readers.table import Column

COLUMN = Column(name="x", position=0, type="number", missing=0)


def pieces_of(cells, numeric):
    text = pl.Series(cells, dtype=pl.String)
    with tempfile.TemporaryDirectory() as folder:
        write_chunk(path := Path(folder, "chunk"), [text], [numbers.plain(text) if numeric else None], 1, None)
        return {piece: piece_path(path, piece).read_bytes() for piece in PIECES}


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


def test_a_pass_over_repeating_numbers_fetches_no_text():
    pieces, fetched = pieces_of(["1", "2"] * 50, numeric=True), []
    chunk = Chunk(lambda piece: fetched.append(piece) or pieces[piece], [COLUMN], [COLUMN])
    assert (chunk.codes(COLUMN).distinct, chunk.number(COLUMN).sum(), len(chunk)) == (["1", "2"], 150, 100)
    assert fetched == ["codes", "numbers"]


def test_a_column_that_hardly_varies_is_stored_small():
    pieces = pieces_of(["0"] * 99_999 + ["1"], numeric=True)
    assert len(pieces["codes"]) + len(pieces["numbers"]) < 5_000
