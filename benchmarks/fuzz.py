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
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np
import polars as pl
import pyproj
import shapely

with atheris.instrument_imports(include=["smallarea"]):
    import smallarea
    from smallarea.core.problems import ProblemError
    from smallarea.tables.readers import delimited, geopackage
    from smallarea.tables.readers.projections import in_degrees
    from smallarea.tables.readers.table import Detected
    from tests.support.areas import COLUMNS, direct_estimates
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
NATIVE = (b"PK", b"\x1f\x8b", b"PAR1", b"$FL", b"<stata", b"HEADER REC", b"SQLite format 3")
"""Other people's readers take these."""
OF_MAPS, OF_NEIGHBOURS = 254, 255
MORE_SEEDS = {
    OF_MAPS: [
        b"GP\0\1\0\0\0\0" + shapely.box(0, 0, 1, 1).wkb,
        *(pyproj.CRS(3857).to_wkt(version).encode() for version in ("WKT1_GDAL", "WKT1_ESRI")),
        pyproj.CRS(4258).to_json().encode(),
    ],
    OF_NEIGHBOURS: [
        b"area,count,n1,n2\nA1,2,A2,A3\nA2,1,A1,NA\nA3,1,A1,\n",
        b",A1,A2,A3\nA1,0,1,0.5\nA2,1,0,\nA3,1,0,0\n",
        b"from,to\nA1,A2 A3\nA2,A1\nA3,\n",
    ],
}
"""By the first byte of an input."""


def seeds():
    forms = ["csv", "quoted", "excel", "european", "sep-line", "utf-16", "titled", "json", "json-lines"]
    yield from (FORMS[form](TABLE) for form in forms)
    yield "freq,geo\\TIME_PERIOD\t2022 \t2023\nA,AT1\t1.5 p\t: c\nA,AT2\t1 234\t7\n"
    yield '"Title"\n\n"date :","2021"\n\na;b;c\nx;3.007;12%\ny;-;€5\n\n* A note.\n'
    yield "0 3 map area\na 2\nb c\nb 1\na\nc 0\n\n"
    yield "2\n1 1\n2\n2 1\n1\n"
    yield "0 2 map area\na b 1.5\nb a 2\n"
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


def odd_map(data):
    """The parts of a map that are parsed here: a GeoPackage's geometry, and the text of a projection."""
    with suppress(ProblemError):
        geopackage.shape_of(data, 1)
    with suppress(ProblemError):
        in_degrees(np.ones((1, 2)), data.decode(errors="replace"), Detected(format="shapefile"))


def odd_neighbours(data):
    """Any table, as the neighbours of a few areas."""
    with tempfile.TemporaryDirectory() as folder, suppress(ProblemError):
        (path := Path(folder, "neighbours")).write_bytes(data)
        smallarea.estimate(
            areas=direct_estimates(3), neighbours=path, columns=COLUMNS | {"covariates": []}, method="direct"
        )


def one_input(data):
    # A short tail sends small files down the fast path too.
    delimited.TAIL_CHARACTERS = 16 if data[:1] >= b"\x80" else 2**18
    if data and data[0] in MORE_SEEDS:
        (odd_map if data[0] == OF_MAPS else odd_neighbours)(data[1:])
    elif data and (kind := data[0] % 8) < len(OPTIONS):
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
        for kind, own in MORE_SEEDS.items():
            for number, seed in enumerate(own):
                Path(corpus, f"{number}-{kind}").write_bytes(bytes([kind]) + seed)
        seconds = sys.argv[1] if sys.argv[1:] else 300
        limits = [f"-max_total_time={seconds}", "-max_len=2000", "-timeout=20", "-rss_limit_mb=4096"]
        atheris.Setup([sys.argv[0], corpus, *limits, f"-artifact_prefix={tempfile.gettempdir()}/"], one_input)
        atheris.Fuzz()
