"""Fuzz the project's own readers with atheris. Fails on the first input that breaks a rule, and saves it.

python -m benchmarks.fuzz [SECONDS]        needs the extra `fuzz`

Any bytes must give a table or a refusal that names its cause: the catch-all for a library's own errors does not count.
A table that the bytes spell out, written validly, must read back the same.
"""

import csv
import io
import json
import sys
import tempfile
from pathlib import Path

import atheris
import numpy as np
import polars as pl

with atheris.instrument_imports(include=["smallarea"]):
    from smallarea.core.problems import ProblemError
    from smallarea.tables.readers import delimited
    from tests.support.files import FORMS
    from tests.support.reading import read, store

TABLE = {"area": ["01001", "Köln", 'a,"b"'], "n": [992, 3007, None], "share": [0.25, 1.5e-3, 12.0]}
SQUARE = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]]}
SHAPES = [
    SQUARE,
    None,
    {"type": "GeometryCollection", "geometries": [SQUARE]},
    {"type": "MultiPoint", "coordinates": [[1, 2]]},
]
OPTIONS = [
    {},
    {"decimal": ","},
    {"missing": ["-9", "n:992"]},
    {"header_row": 2},
    {"skip_rows": 1, "footer_rows": 1},
    {"separator": "space"},
]
NATIVE = (b"PK", b"\x1f\x8b", b"PAR1", b"$FL", b"<stata", b"HEADER REC")
"""Other people's readers take these."""


def seeds():
    forms = ["csv", "quoted", "excel", "european", "sep-line", "utf-16", "titled", "json", "json-lines"]
    yield from (FORMS[form](TABLE) for form in forms)
    yield "freq,geo\\TIME_PERIOD\t2022 \t2023\nA,AT1\t1.5 p\t: c\nA,AT2\t1 234\t7\n"
    yield '"Title"\n\n"date :","2021"\n\na;b;c\nx;3.007;12%\ny;-;€5\n\n* A note.\n'
    yield '[["area","n"],["01",5],["02",null]]'
    features = [
        {"type": "Feature", "id": at, "properties": {"a": "x"}, "geometry": own} for at, own in enumerate(SHAPES)
    ]
    yield json.dumps({"type": "FeatureCollection", "features": features})


def any_bytes(content, options):
    try:
        stored, chunks = store(content, **options)
    except ProblemError as problem:
        if problem.__cause__ and not content.startswith(NATIVE) and content[2:3] != b"\x01":
            raise problem.__cause__ from None
        return
    assert stored.rows == sum(map(len, chunks)) > 0
    for column in stored.columns:
        assert sum(len(chunk.number(column)) + len(chunk.text(column)) for chunk in chunks) == 2 * stored.rows


def valid_table(data):
    source = atheris.FuzzedDataProvider(data)
    rows = range(source.ConsumeIntInRange(1, 6))
    words = [
        "".join(filter(lambda letter: letter.isprintable() or letter in "\t\n", source.ConsumeUnicodeNoSurrogates(12)))
        for _ in rows
    ]
    table = {
        "name": [f"x{word}" for word in words],
        "count": [source.ConsumeIntInRange(-(10**12), 10**12) for _ in rows],
        "value": [0.5 + source.ConsumeIntInRange(-(10**6), 10**6) for _ in rows],
    }
    text = io.StringIO()
    csv.writer(text, delimiter=source.PickValueInList([",", ";", "\t", "|"])).writerows(
        [list(table), *zip(*table.values(), strict=True)]
    )
    for content in (text.getvalue(), json.dumps(pl.DataFrame(table).to_dicts())):
        assert read(content) == table


def odd_json(data):
    """Valid JSON with some parts replaced, which changes of bytes seldom reach."""
    source = atheris.FuzzedDataProvider(data)
    odd = [
        None,
        [],
        {},
        [[]],
        [{}],
        "",
        "x",
        True,
        0,
        -1e300,
        1e-300,
        180,
        [0, 0],
        [[0, 0]] * 4,
        "Point",
        "MultiPolygon",
        *SHAPES,
    ]

    def changed(value):
        if source.ConsumeIntInRange(0, 15) == 1:
            return source.PickValueInList(odd)
        if isinstance(value, dict):
            return {name: changed(item) for name, item in value.items()}
        return list(map(changed, value)) if isinstance(value, list) else value

    original = source.PickValueInList([seed for seed in seeds() if seed[:1] in ("[", "{") and "}\n{" not in seed])
    any_bytes(json.dumps(changed(json.loads(original))).encode(), {})


def one_input(data):
    # A short tail sends small files down the fast path too.
    delimited.TAIL_CHARACTERS = 16 if data[:1] >= b"\x80" else 2**18
    if data and (kind := data[0] % 8) < len(OPTIONS):
        any_bytes(data[1:], OPTIONS[kind])
    elif data:
        (valid_table if data[0] % 2 else odd_json)(data[1:])


if __name__ == "__main__":
    np.seterr(over="raise", invalid="raise")
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds()):
            for kind in (0, 1, 6, 7, 128):
                Path(corpus, f"{number}-{kind}").write_bytes(
                    bytes([kind]) + (seed.encode() if isinstance(seed, str) else seed)
                )
        seconds = sys.argv[1] if sys.argv[1:] else 300
        limits = [f"-max_total_time={seconds}", "-max_len=2000", "-timeout=20", "-rss_limit_mb=4096"]
        atheris.Setup([sys.argv[0], corpus, *limits, f"-artifact_prefix={tempfile.gettempdir()}/"], one_input)
        atheris.Fuzz()
