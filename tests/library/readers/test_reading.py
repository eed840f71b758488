"""Files as agencies save them, read in this process."""

import gzip
import json
from contextlib import suppress

import polars as pl
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smallarea.core.problems import ProblemError
from smallarea.tables.readers import delimited
from smallarea.tables.readers.decoding import text_blocks
from tests.support.files import FORMS, as_text, workbook, written, zipped
from tests.support.reading import read, store
from tests.support.tables import SHARED, needs_shared

ROWS = st.tuples(
    st.sampled_from(["01001", "1.10", "NA", "-1", "Köln", "서울", "a,b;c", 'say "hi"', "Val d'Oise"]),
    st.one_of(st.none(), st.integers(-(10**9), 10**9).map(lambda value: value / 64), st.just(1.5e-12)),
    st.integers(0, 10**12),
)


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=12)
@given(rows=st.lists(ROWS, min_size=1, max_size=12))
def test_a_table_reads_back_the_same_in_every_form(form, rows):
    table = dict(zip(("area", "value", "count"), map(list, zip(("Ölz", 0.25, 3), *rows, strict=True)), strict=True))
    assert read(FORMS[form](table), text=["area"]) == table


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Köln", "Düsseldorf", "München", "Gießen"]),
        ("cp1252", ["Ardèche", "Côte-d’Or", "Rhône", "Hérault"]),
        ("cp1250", ["Łódź", "Kraków", "Białystok", "Częstochowa", "Gdańsk"]),
        ("cp1250", ["Plzeň", "České Budějovice", "Přerov", "Děčín"]),
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург", "Казань"]),
        ("koi8-r", ["Москва", "Новосибирск", "Екатеринбург", "Казань"]),
        ("cp949", ["서울특별시", "부산광역시", "경기도", "강원도"]),
    ],
)
def test_legacy_code_pages(encoding, names):
    content = as_text({"area": names, "y": [1] * len(names)}, ";").encode(encoding)
    assert read(content)["area"] == read(content, encoding=encoding)["area"] == names
    assert "'encoding'" in store(content)[0].detected.notes[0]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("a;b\nx;1.234,5\nx;12\n", [1234.5, 12]),
        ('a,b\nx,"1,234.5"\nx,"1,000"\n', [1234.5, 1000]),
        ("a;b\nx;1 234,5\nx;−1\u00a0000\n", [1234.5, -1000]),
        ("a;b\nx;1'234.5\nx; 7 \n", [1234.5, 7]),
        ("a;b\n0,5;1.234\n1,25;12\n", [1234, 12]),
        ("a;b\n0.5;1.234\n1.25;12\n", [1.234, 12]),
        ('a,b\nx,"23,948"\nx,987\n', [23948, 987]),
        ("a,b\nx,1.234\nx,n/a\n", [1.234, None]),
        ("a,b\nx,12.5%\nx,$3\n", [0.125, 3]),
        ("a,b\nx,２０．５\nx,3\n", [20.5, 3]),
        ("a b\n x   1.5\ny 2\n", [1.5, 2]),
        ("a,b\nx,1,\ny,2,\n", [1, 2]),
        ('"",b\n"1",5\n\n,\n"2",6\n', [5, 6]),
    ],
)
def test_numbers_and_layouts(text, wanted):
    assert read(text)["b"] == wanted


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("a;b\nx;1.234\n", 1.234, 1234),
        ("a\tb\nx\t1,234\n", 1234, 1.234),
        ('a,b\n"1,2",1.234\n', 1.234, 1234),
        ("a;b\n1.1;1,234\n", 1234, 1.234),
    ],
)
def test_an_ambiguous_mark_waits_for_the_option(text, point, comma):
    assert store(text)[0].columns[1].decimal == "ambiguous"
    assert (read(text, decimal=".")["b"], read(text, decimal=",")["b"]) == ([point], [comma])


def test_a_decimal_comma_option_leaves_typed_numbers_alone():
    assert read(workbook(Data=[["a", "b"], [1.234, "1,5"]]), decimal=",") == {"a": [1.234], "b": [1.5]}


def test_options_override_the_layout():
    text = "year:2026\na:b\n1:2\n3:4\nsum:6\n"
    assert read(text, separator=":", header_row=2, footer_rows=1) == {"a": [1, 3], "b": [2, 4]}


def test_padded_titles_and_notes_are_skipped_and_reported():
    text = "Table 4,,\nYear,2026,\n,,\narea,y,age\nA,1,30\nNeusiedl am See,,\n,,\nProvisional figures,,\n"
    stored = store(text)[0]
    assert (stored.rows, stored.detected.header_row, stored.detected.footer_rows) == (2, 4, 1)
    assert "Provisional figures" in stored.detected.notes[1]


def test_sparse_rows_of_an_area_with_a_long_name_are_not_notes():
    assert store("area,x\nA,1\n" + "Sankt Veit an der Glan,\n" * 3)[0].rows == 4


def test_declared_missing_codes():
    text = "area,y,age\n09,9,9\n9,1,-99.0\n"
    assert read(text, text=["area"], missing=["y:9", "-99"]) == {"area": ["09", "9"], "y": [None, 1], "age": [9, None]}
    assert read("a;b\n9.000;-8,0\n9;0,5\n", missing=["9, -8"]) == {"a": [9000, None], "b": [None, 0.5]}
    assert "No cell of 'y' holds the missing code '8'" in store(text, missing=["y:8"])[0].detected.notes[0]
    with pytest.raises(ProblemError, match="unknown_column"):
        store(text, missing=["why:9"])


def test_a_row_of_labels_can_be_skipped():
    assert read("area,age\nDistrict,Age in years\nA,30\n", skip_rows=1) == {"area": ["A"], "age": [30]}


def test_sheets_and_zip_members_can_be_chosen():
    book = workbook(Notes=[["Read me"]], First=[["a", "b"], [1, 2]], Second=[["c", "d"], [3, "late text"]])
    assert read(book) == {"a": [1], "b": [2]}
    assert read(book, sheet="second") == read(book, sheet="3") == {"c": [3], "d": ["late text"]}
    assert read(zipped(one="a,b\n1,2\n", two="c,d\n3,4\n"), sheet="two") == {"c": [3], "d": [4]}


def test_a_late_text_cell_in_a_sheet_is_reported_by_its_row():
    column = store(workbook(Data=[[], ["a", "b"], *[[1, 2]] * 1500, [1, "12O"]]))[0].columns[1]
    assert [(cell.row, cell.line, cell.text) for cell in column.unreadable_examples] == [(1501, 1503, "12O")]


def test_json_fields_may_come_and_go():
    assert read('{"records": [{"a": 1.10}, {"b": true, "a": null}]}', text=["a"]) == {
        "a": ["1.10", None],
        "b": [None, "true"],
    }


def test_value_labels_and_declared_missing_values():
    table = {"sex": [1.0, 2.0, 9.0], "age": [30.0, 999.0, 99.0]}
    labels = {"sex": {1: "Male", 2: "Female", 9: "Refused"}, "age": {99: "99 or more"}}
    content = written(
        pyreadstat.write_sav, table, variable_value_labels=labels, missing_ranges={"sex": [9], "age": [999]}
    )
    sex, age = store(content)[0].columns
    assert (sex.type, sex.labels["2"], age.type) == ("labelled", "Female", "number")
    assert read(content) == {"sex": ["1", "2", None], "age": [30, None, 99]}


def test_geojson_gives_centroids():
    ring = [[10, 40], [14, 40], [14, 42], [10, 42], [10, 40]]
    feature = {
        "type": "Feature",
        "properties": {"code": "01"},
        "geometry": {"type": "Polygon", "coordinates": [ring[::-1]]},
    }
    found = read(json.dumps({"type": "FeatureCollection", "features": [feature]}), text=["code"])
    assert (found["code"], found["longitude"], found["latitude"], json.loads(found["geometry"][0])) == (
        ["01"],
        [12],
        [41],
        [ring],
    )


@pytest.mark.parametrize("odd", ['"two\nlines, ""quoted"""', '5" disk', "plain"])
def test_the_fast_path_reads_as_the_careful_one(monkeypatch, odd):
    text = "a,b,c\n" + f'x,1,\n,2,{odd}\n"",3,y\n' * 400
    careful, (chunk,) = read(text), store(text)[1]
    monkeypatch.setattr(delimited, "TAIL_CHARACTERS", 100)
    stored, chunks = store(text)
    assert read(text) == careful
    assert len(chunks) == (1 if odd == '5" disk' else 2)
    assert chunks[0].cells(stored.columns[1], [500]) == chunk.cells(stored.columns[1], [500])
    with pytest.raises(ProblemError) as caught:
        store("a,b,c\n" + "x,1,2\n" * 300 + "x,1\nx,1,2,3\n" + "x,1,2\n" * 300)
    assert "Line 302 has 2 cells" in caught.value.detail


@pytest.mark.parametrize("separator", [",", "\t"])
@pytest.mark.parametrize("blank", [" ", "\xa0", "\u3000", "\x0c", '""'])
@pytest.mark.parametrize("row", [300, 1499])
def test_one_blank_cell_after_blocks_without_a_space_is_missing(monkeypatch, separator, blank, row):
    monkeypatch.setattr(delimited, "TAIL_CHARACTERS", 100)
    monkeypatch.setattr(delimited, "text_blocks", lambda *file: text_blocks(*file, 1000))
    cells = [blank if at == row else "x" for at in range(1500)]
    found = read(f"a{separator}b\n" + "".join(f"{cell}{separator}1\n" for cell in cells))
    assert found["a"] == [None if at == row else "x" for at in range(1500)]


@pytest.mark.parametrize("rows", ["x,1,2,\nx,1\n", "x,1,2,3,4\n\n", "x,1,2,3\n"])
def test_a_long_row_is_found_though_a_short_one_makes_up_for_it(monkeypatch, rows):
    monkeypatch.setattr(delimited, "TAIL_CHARACTERS", 100)
    with pytest.raises(ProblemError, match=r"Line 302 has [45] cells"):
        store("a,b,c\n" + "x,1,2\n" * 300 + rows + "x,1,2\n" * 300)


@pytest.mark.parametrize("fault", [b"\xdf,", b"\0"])
def test_a_bad_byte_in_a_later_block_is_named_by_its_line(tmp_path, fault):
    (path := tmp_path / "table.csv").write_bytes(b"a,1\r\n" * 50 + fault + b"\n")
    with pytest.raises(ProblemError, match="Line 51 "):
        list(text_blocks(path, "utf-8", 32))


@pytest.mark.parametrize(
    ("content", "limits", "words"),
    [
        (b"", {}, "empty"),
        ("a,b\n", {}, "no rows"),
        ("area,y,age\nA,1,30\nNeusiedl", {}, "Line 3 has 1 cells"),
        ("area,y,age\nA,1,30\n\nB,1", {}, "Line 4 has 2 cells"),
        ('a,b\n1,"open\n', {}, "Line 2 has a quotation mark"),
        ("a,b\nKöln,1\nMünchen,2\n".encode() + b"Gie\xdfen,3\n", {}, "Line 4 is not valid utf-8"),
        ('[{"a": 1}, {"a": 2', {}, "cut short"),
        ('[{"a": 1, "a": 2}]', {}, "'a' twice"),
        ('{"a": [1, 2], "b": [3, 4]}', {}, "array of records"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), {}, "old Excel"),
        (zipped(one="a\n1\n", two="b\n2\n"), {}, "'one', 'two'"),
        ("a,b\n1,2\n3,4\n", {"max_rows": 1}, "max_rows"),
        ("a,b,c\n1,2,3\n", {"max_columns": 2}, "max_columns"),
        ("a,b\n1," + "x" * 50 + "\n", {"max_cell_length": 20}, "max_cell_length"),
        ('[{"a": "' + "x" * 50 + '"}]', {"max_cell_length": 20}, "max_cell_length"),
        ('[{"a": ' + "[" * 100_000, {}, "max_json_depth"),
        ('[{"a": [[1]]}]', {"max_json_depth": 2}, "max_json_depth"),
        (gzip.compress(b"a\n" + b"1\n" * 1000), {"max_unpacked_bytes": 1000}, "max_unpacked_bytes"),
        (workbook(Data=[["a"], [1]]), {"max_unpacked_bytes": 1000}, "max_unpacked_bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals_name_their_cause(content, limits, words):
    with pytest.raises(ProblemError) as caught:
        store(content, limits)
    if words.startswith("max_"):
        assert caught.value.name == words
    else:
        assert words in caught.value.detail


def test_a_raised_cell_limit_holds_to_the_end_of_the_file():
    long = "x" * 200_000  # past the csv module's own limit
    content = "a,b\n" + "1,y\n" * 1000 + f"2,{long}\n"
    assert read(content, limits={"max_cell_length": len(long)})["b"][-1] == long


@settings(max_examples=300)
@given(st.text(alphabet='ab1.,;\t" \n\r', max_size=40))
def test_any_text_is_read_or_refused_with_a_reason(text):
    with suppress(ProblemError):
        stored, chunks = store(text)
        assert stored.rows == sum(map(len, chunks)) > 0


@needs_shared
@pytest.mark.parametrize(
    "path",
    # With no parameters it would be skipped, even in CI.
    [path for path in sorted(SHARED.glob("data/formats/*/*.*")) if path.suffix != ".md"] or [SHARED],
    ids=lambda path: path.name,
)
def test_files_written_by_the_real_packages(path):
    reader = {".dta": pyreadstat.read_dta, ".sas7bdat": pyreadstat.read_sas7bdat, ".xpt": pyreadstat.read_xport}.get(
        path.suffix, pyreadstat.read_sav
    )
    (wanted, about), found = reader(path, output_format="polars"), read(path.read_bytes())
    assert list(found) == wanted.columns
    for column in wanted.select(pl.selectors.numeric()):
        kind = pl.Float32 if about.readstat_variable_types[column.name] == "float" else pl.Float64
        cells = pl.Series([float(cell) for cell in found[column.name] if cell is not None], dtype=kind)
        assert cells.to_list() == column.drop_nulls().drop_nans().to_list()
