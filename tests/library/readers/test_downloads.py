"""Files as statistical offices publish them, and as their packages save them."""

import base64
import io
import json
from datetime import UTC, date, datetime
from decimal import Decimal

import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

from smallarea.core.problems import ProblemError
from tests.support.files import FORMS, as_text, workbook, written
from tests.support.reading import read, store

COUNTS = {"area": ["A", "B", "C"], "n": ["992", "3.070", "12.345"]}


def parquet(table):
    return written(pl.DataFrame.write_parquet, table)


def stata(frame, **options):
    frame.to_stata(packed := io.BytesIO(), write_index=False, **options)
    return packed.getvalue()


@pytest.mark.parametrize("form", FORMS)
def test_points_in_text_are_never_silently_decimals(form):
    content = FORMS[form](COUNTS)
    assert read(content, decimal=",")["n"] == [992, 3070, 12345]
    assert read(content, decimal=".")["n"] == [992, 3.07, 12.345]
    assert store(content)[0].columns[1].decimal in (",", "ambiguous")


@pytest.mark.parametrize("form", ["xlsx", "json", "parquet", "dta"])
def test_a_stored_number_keeps_its_value_whatever_the_decimal_mark(form):
    assert read(FORMS[form]({"a": ["x", "y"], "n": [992.0, 3.007]}), decimal=",")["n"] == [992, 3.007]


def test_a_sheets_column_may_mix_stored_numbers_and_typed_ones():
    assert read(workbook(Data=[["a", "n"], ["x", 3.007], ["y", "3.007"]]), decimal=",")["n"] == [3.007, 3007]


def test_another_columns_point_does_not_settle_grouped_counts():
    assert store(as_text(COUNTS | {"version": ["2.1"] * 3}, ";"))[0].columns[1].decimal == "ambiguous"


@pytest.mark.parametrize("form", FORMS)
def test_flagged_numbers_are_numbers(form):
    content = FORMS[form]({"a": list("uvwxyz"), "rent": ["481 e", "61.5 bp", "7(p)", "12*", ": c", "[x]"]})
    assert read(content)["rent"] == [481, 61.5, 7, 12, None, None]
    assert any("'rent' are ignored" in note for note in store(content)[0].detected.notes)


def test_classes_and_units_are_not_flags():
    assert read("a,b\nx,1 b\nx,2 c\n")["b"] == ["1 b", "2 c"]
    assert store("a,b\nx,100\nx,200\nx,3 bn\nx,5 m\n")[0].columns[1].unreadable == 2


def test_eurostats_joined_dimensions():
    content = "freq,unit,geo\\TIME_PERIOD\t2022 \t2023 \nA,PC,AT11\t12.5 \t13.1 p\nA,PC,AT12\t: \t9 u\n"
    found = read(content)
    assert (found["geo"], found["2022"], found["2023"]) == (["AT11", "AT12"], [12.5, None], [13.1, 9])
    assert not any("header" in note for note in store(content)[0].detected.notes)


@pytest.mark.parametrize("declared", ["b:250,000+", "9,250,000+", 'b:"250,000+",9', '"250,000+"'])
def test_a_missing_code_may_hold_a_comma(declared):
    assert read('a,b\nx,"250,000+"\nx,250\n', missing=[declared])["b"] == [None, 250]


def test_a_dash_can_be_declared_zero():
    assert read("a,n\n-,-\ny,4\n", zero=["n:-"]) == {"a": ["-", "y"], "n": [0, 4]}


@pytest.mark.parametrize("columns", [2, 4])
@pytest.mark.parametrize("mark", [" :", ""])
@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_labels_and_values_above_the_table(form, mark, columns):
    table = [["area", "n", "sex", "age"][:columns], *[[f"E{at}", 10 + at, "F", 3][:columns] for at in range(6)]]
    above = [["Residents"], [], [f"population{mark}", "All"], [f"date{mark}", "2021"], []]
    rows = [*(above if mark or columns > 2 else above[:2]), *table]
    content = workbook(Data=rows) if form == "xlsx" else "\n".join(",".join(map(str, row)) for row in rows)
    assert read(content)["n"] == list(range(10, 16))


def test_json_rows_under_a_header():
    wanted = {"area": ["01", "03"], "n": [5, None]}
    assert read('[["area","n"],["01","5"],["03",null]]', text=["area"]) == wanted
    assert read('{"columns":["area","n"],"data":[["01",5],["03",null]]}', text=["area"]) == wanted
    with pytest.raises(ProblemError, match="row 3 is not a list of 2"):
        store('[["area","n"],["01",5],["03"]]')


def test_merged_cells_and_leading_zeros_away_from_the_corner():
    book = openpyxl.Workbook()
    book.active.title, sheet = "Notes", book.create_sheet("Data")
    for row in [
        [],
        [None, None, "area", "sex", "n"],
        *([None, None, *row] for row in [(1001, "F", 4), (None, "M", 5), (7, "F", 6)]),
    ]:
        sheet.append(row)
    sheet.merge_cells("C3:C4")
    sheet["C3"].number_format = sheet["C5"].number_format = "00000"
    book.save(packed := io.BytesIO())
    assert read(packed.getvalue(), text=["area"]) == {
        "area": ["01001", "01001", "00007"],
        "sex": list("FMF"),
        "n": [4, 5, 6],
    }


def test_a_merged_title_or_note_stays_out_of_the_table():
    with xlsxwriter.Workbook(packed := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.merge_range("A1:C1", "People by area")
        for row, cells in enumerate([["area", "sex", "n"], ["", "F", 4], ["", "M", 5]], start=2):
            sheet.write_row(row, 0, cells)
        sheet.merge_range("A4:A5", "North")
        sheet.merge_range("A7:C7", "Source: the census")
    assert read(packed.getvalue()) == {"area": ["North", "North"], "sex": ["F", "M"], "n": [4, 5]}


def test_single_precision_reads_as_it_was_typed():
    frame = pd.DataFrame({"income": [7.1, 0.3], "code": [123456792, 1001]}, dtype="float32")
    for content in (stata(frame), parquet({name: column.to_numpy() for name, column in frame.items()})):
        assert read(content) == {"income": [7.1, 0.3], "code": [123456792, 1001]}


@pytest.mark.parametrize("code", [99_999_999, 9_999_999_999, 1e20])
@pytest.mark.parametrize(
    ("write", "shown"), [(pyreadstat.write_dta, "%td"), (pyreadstat.write_dta, "%tc"), (pyreadstat.write_sav, "DATE11")]
)
def test_a_code_among_dates_harms_no_other_column(write, shown, code):
    table = {"seen": [1.4e4, float(code)], "day": [date(2024, 3, 31)] * 2, "y": [1, 2]}
    found = read(written(write, table, variable_format={"seen": shown}))
    assert (found["day"], found["y"]) == (["2024-03-31"] * 2, [1, 2])


@pytest.mark.parametrize(("write", "shown"), [(pyreadstat.write_dta, "%05.0f"), (pyreadstat.write_sav, "N5")])
def test_a_code_keeps_the_zeros_that_its_package_shows(write, shown):
    content = written(write, {"area": [1001.0, None], "y": [1, 2]}, variable_format={"area": shown})
    assert read(content, text=["area"])["area"] == ["01001", None]


@pytest.mark.parametrize("name", ["latin-1", "latin1", "ISO-8859-1", "windows-1252"])
def test_a_stata_files_encoding_by_any_name(name):
    assert read(stata(pd.DataFrame({"area": ["Köln"]}), version=114), encoding=name) == {"area": ["Köln"]}


def test_parquets_decimals_and_bytes():
    table = {"area": [Decimal("1001.000"), Decimal("20.500")], "name": ["Köln".encode(), None]}
    found = read(parquet(table | {"shape": [b"\x01\x03\0" * 20_000, b"\xff"]}), text=["area"])
    assert (found["area"], found["name"], len(set(found["shape"]))) == (["1001", "20.5"], ["Köln", None], 2)


def test_a_time_zone_that_is_only_an_offset():
    moment = pl.Series([datetime(2024, 3, 31, 20, tzinfo=UTC)]).dt.convert_time_zone("Israel")
    content = parquet({"seen": moment, "y": [1]})
    schema = pl.read_parquet_metadata(content)["ARROW:schema"].encode()
    content = content.replace(schema, base64.b64encode(base64.b64decode(schema).replace(b"Israel", b"+05:30")))
    assert read(content) == {"seen": ["2024-04-01 01:30:00.000000+05:30"], "y": [1]}


@pytest.mark.parametrize("form", ["csv", "json", "parquet", "dta"])
def test_a_long_geometry_beside_the_data(form):
    table = {"area": ["A", "B"], "shape": ["POLYGON ((" + "1 2, " * 40_000 + "1 2))", "POINT (1 2)"], "n": [1, 2]}
    content = stata(pd.DataFrame(table), version=118) if form == "dta" else FORMS[form](table)
    assert read(content)["n"] == [1, 2]


def test_every_kind_of_geometry():
    square = {"type": "Polygon", "coordinates": [[[0, 0], [2, 0], [2, 2], [0, 2], [0, 0]]]}
    geometries = [
        {"type": "GeometryCollection", "geometries": [{"type": "Point", "coordinates": [9, 9]}, square]},
        {"type": "MultiPoint", "coordinates": [[2, 0], [4, 0, 100]]},
        {"type": "LineString", "coordinates": [[0, 0], [5, 1], [6, 0]]},
        *({"type": kind, "coordinates": []} for kind in ("Point", "Polygon", "MultiPolygon")),
        {"type": "GeometryCollection", "geometries": []},
        None,
    ]
    features = [{"type": "Feature", "id": at, "properties": None, "geometry": own} for at, own in enumerate(geometries)]
    assert read(json.dumps({"type": "FeatureCollection", "features": features}))["longitude"] == [1, 3, 5, *[None] * 5]


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_years_above_repeated_names(form):
    rows = [
        ["", 2021, "", 2022, ""],
        ["area", "rate", "moe", "rate", "moe"],
        ["A", 1, "±2", 3, "+/-4"],
        ["B", 5, "±6", 7, "±8"],
    ]
    content = workbook(Data=rows) if form == "xlsx" else "\n".join(",".join(map(str, row)) for row in rows)
    assert read(content) == {
        "area": ["A", "B"],
        "2021 rate": [1, 5],
        "2021 moe": [2, 6],
        "2022 rate": [3, 7],
        "2022 moe": [4, 8],
    }
