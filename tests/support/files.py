"""A table, given as lists by column name, written in every supported form."""

import csv
import gzip
import io
import json
import tempfile
import zipfile
from pathlib import Path

import openpyxl
import polars as pl
import pyreadstat


def as_text(table, separator=",", decimal=".", ending="\n", quoting=csv.QUOTE_MINIMAL):
    text = io.StringIO()
    rows = (
        [repr(cell).replace(".", decimal) if isinstance(cell, float) else cell for cell in row]
        for row in zip(*table.values(), strict=True)
    )
    csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting).writerows([list(table), *rows])
    return text.getvalue()


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(**sheets):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(packed)
    return packed.getvalue()


def written(write, table, **options):
    with tempfile.TemporaryDirectory() as folder:
        write(pl.DataFrame(table), f"{folder}/file", **options)
        return Path(folder, "file").read_bytes()


def records(table):
    return pl.DataFrame(table).to_dicts()


FORMS = {
    "csv": as_text,
    "quoted": lambda table: as_text(table, quoting=csv.QUOTE_ALL),
    "excel": lambda table: as_text(table, ending="\r\n").encode("utf-8-sig"),
    "mac": lambda table: as_text(table, ending="\r"),
    "european": lambda table: as_text(table, ";", ","),
    "sep-line": lambda table: "sep=|\n" + as_text(table, "|"),
    "utf-16": lambda table: as_text(table, "\t").encode("utf-16"),
    "utf-16-be": lambda table: as_text(table, "\t").encode("utf-16-be"),
    "titled": lambda table: "Household survey, wave 2\n\n" + as_text(table) + "\n\nSource: the agency\n",
    "gzip": lambda table: gzip.compress(as_text(table).encode()),
    "zip": lambda table: zipped(**{"data.csv": as_text(table), "__MACOSX/._data.csv": "junk"}),
    "json": lambda table: json.dumps(records(table), indent=1),
    "json-lines": lambda table: "\n".join(map(json.dumps, records(table))),
    "xlsx": lambda table: workbook(
        Data=[["Title"], [], list(table), *zip(*table.values(), strict=True), [], ["* provisional"]]
    ),
    "parquet": lambda table: written(pl.DataFrame.write_parquet, table),
    "sav": lambda table: written(pyreadstat.write_sav, table),
    "zsav": lambda table: written(pyreadstat.write_sav, table, compress=True),
    "dta": lambda table: written(pyreadstat.write_dta, table),
    "xpt": lambda table: written(pyreadstat.write_xport, table),
}
