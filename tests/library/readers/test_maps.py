"""Maps written by GDAL and geopandas are read as their GeoJSON is, and nothing but the file is read."""

import io
import json
import sqlite3
import stat
import struct
import zipfile
from contextlib import closing

import geopandas
import numpy as np
import polars as pl
import pyproj
import pytest
import shapely

import smallarea
from smallarea.core.problems import ProblemError
from smallarea.tables.readers.layers import from_binary
from smallarea.tables.readers.projections import in_degrees
from smallarea.tables.readers.table import Detected
from tests.support.areas import COLUMNS, direct_estimates
from tests.support.reading import read, store

AREAS = direct_estimates().with_columns(pl.col(pl.Float64).round(8))
BOXES = [shapely.box(x, y, x + 0.25, y + 0.25) for y in 50 + np.arange(5) / 4 for x in 10 + np.arange(5) / 4]
NAMES = [f"Città {at} Köln" for at in range(25)]
MAP = geopandas.GeoDataFrame(AREAS.to_dict(as_series=False) | {"NAME": NAMES}, geometry=BOXES, crs=4326)
PROJECTED = MAP.to_crs(3035)


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def parts(frame, folder, stem="map", **options):
    frame.to_file(folder / f"{stem}.shp", **options)
    return {path.name: path.read_bytes() for path in folder.glob(f"{stem}.*")}


def geopackage(frame, folder, *statements):
    frame.to_file(path := folder / "map.gpkg", layer="map", SPATIAL_INDEX="NO")
    with closing(sqlite3.connect(path)) as database:
        database.executescript(";".join(statements))
    return path.read_bytes()


def geoparquet(frame, _):
    frame.to_parquet(content := io.BytesIO())
    return content.getvalue()


def geoarrow(frame, _):
    frame.to_parquet(content := io.BytesIO(), geometry_encoding="geoarrow")
    return content.getvalue()


def from_a_mac(frame, folder):
    members = {f"maps/2024/{name.upper()}": part for name, part in parts(frame, folder).items()}
    return zipped(members | {"__MACOSX/maps/._MAP.SHP": b"\0\5", "maps/2024/MAP.SHP.xml": "<a/>", "terms.pdf": "%PDF"})


FORMS = [lambda frame, folder: zipped(parts(frame, folder)), from_a_mac, geopackage, geoparquet, geoarrow, None]


def refusal(content, limits=None, **options):
    with pytest.raises(ProblemError) as raised:
        store(content, limits, **options)
    return f"{raised.value.code}: {raised.value.detail}"


def spatial(**tables):
    return smallarea.estimate(**tables, columns=COLUMNS, method={"name": "fay_herriot", "spatial": True})


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    (path := tmp_path_factory.mktemp("map") / "map").write_text(MAP.to_json(drop_id=True))
    return spatial(areas=path)


@pytest.mark.parametrize("form", FORMS)
def test_a_projected_map_gives_the_results_of_its_geojson(form, expected, tmp_path):
    given = PROJECTED
    if form:
        (given := tmp_path / "sent").write_bytes(form(PROJECTED, tmp_path))
    for result in (spatial(areas=given), spatial(areas=AREAS, neighbours=given)):
        for column in ("estimate", "rmse"):
            assert result.estimates[column].to_numpy() == pytest.approx(expected.estimates[column].to_numpy())
        places = result._estimates.places
        assert np.array(places.points) == pytest.approx(np.array(expected._estimates.places.points), abs=1e-7)
        assert places.names == NAMES
        assert not result.notes


@pytest.mark.parametrize("crs", [3857, 25832, 31467, 4258, "ESRI:54009", "EPSG:25832+5783", "+proj=laea +lat_0=51"])
@pytest.mark.parametrize("form", [FORMS[0], geopackage, geoparquet])
def test_any_usual_projection_is_undone(crs, form, tmp_path):
    table = read(form(MAP.head(2).to_crs(crs), tmp_path))
    assert [table["longitude"][0], table["latitude"][0]] == pytest.approx([10.125, 50.125], abs=1e-4)


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("form", [FORMS[0], geopackage, geoparquet])
@pytest.mark.parametrize(("frame", "taken"), [(MAP, "longitude"), (PROJECTED, "eastings")])
def test_a_map_with_no_projection_gets_a_note(form, frame, taken, tmp_path):
    (note,) = store(form(frame.set_crs(None, allow_override=True), tmp_path))[0].detected.notes
    assert "states no projection" in note
    assert taken in note


def test_a_projection_that_the_coordinates_belie(tmp_path):
    assert "outside its projection" in refusal(geopackage(PROJECTED.set_crs(4326, allow_override=True), tmp_path))
    assert "like degrees" in store(geopackage(MAP.set_crs(3035, allow_override=True), tmp_path))[0].detected.notes[0]


@pytest.mark.parametrize(
    ("encoding", "cpg", "language"),
    [
        ("cp1250", "1250", 0),
        ("cp1250", "ANSI 1250", 0),
        ("iso-8859-2", "88592", 0),
        ("cp1250", "", 0xC8),
        ("utf-8", "", 0x57),
    ],
)
def test_a_shapefile_s_encoding(encoding, cpg, language, tmp_path):
    members = parts(MAP.head(1).assign(NAME="Łódź Śląska"), tmp_path, encoding=encoding)
    members["map.dbf"] = members["map.dbf"][:29] + bytes([language]) + members["map.dbf"][30:]
    assert read(zipped(members | {"map.cpg": cpg}))["NAME"] == ["Łódź Śląska"]


def test_a_shapefile_s_records_stay_with_their_shapes(tmp_path):
    members = parts(MAP.head(3).assign(people=[1, 777, 3], geometry=[BOXES[0], BOXES[1], None]), tmp_path)
    dbf = bytearray(members["map.dbf"].replace(b"  777", b"777.5"))
    dbf[int.from_bytes(dbf[8:10], "little")] = ord("*")
    table = read(zipped(members | {"map.dbf": dbf}))
    assert (table["area"], table["people"], table["longitude"]) == (["A2", "A3"], [777.5, 3], [10.375, None])


def test_a_faulty_shapefile_is_refused_by_name(tmp_path):
    members = parts(MAP, tmp_path)
    assert "Zip it with" in refusal(members["map.shp"])
    assert "lacks 'map.dbf'" in refusal(zipped({"map.shp": members["map.shp"]}))
    assert "has more" in refusal(zipped(members | {"map.dbf": parts(MAP.head(3), tmp_path, "few")["few.dbf"]}))
    assert "corrupt_file" in refusal(zipped(members | {"map.shp": members["map.shp"][:-50]}))
    latin = parts(MAP, tmp_path, "latin", encoding="cp1252") | {"latin.cpg": "UTF-8"}
    assert "invalid_encoding" in refusal(zipped(latin))
    assert read(zipped(latin), encoding="cp1252")["NAME"] == NAMES


def test_one_of_several_layers_is_chosen_by_sheet(tmp_path):
    MAP.head(2).to_file(tmp_path / "map.gpkg", layer="states")
    for content in (geopackage(MAP, tmp_path), zipped(parts(MAP.head(2), tmp_path, "states") | parts(MAP, tmp_path))):
        assert "several layers: 'states'" in refusal(content)
        assert "None is 'stats'" in refusal(content, sheet="stats")
        assert [store(content, sheet=sheet)[0].rows for sheet in ("States", "map", "1")] == [2, 25, 2]


@pytest.mark.parametrize("form", [FORMS[0], geopackage, geoparquet])
def test_the_limits_hold(form, tmp_path):
    content = form(MAP.assign(text="x" * 200), tmp_path)
    for limit, most in {"max_rows": 24, "max_columns": 5, "max_cell_length": 199}.items():
        assert f"the limit is {most}." in refusal(content, {limit: most})
    if form is not geoparquet:
        assert "unpacks to too many bytes" in refusal(content, {"max_unpacked_bytes": 5000})


@pytest.mark.parametrize(
    "statement",
    [
        "CREATE VIEW map AS WITH RECURSIVE n(x) AS (SELECT 1 UNION ALL SELECT x FROM n) SELECT x, geom FROM n, old",
        "CREATE VIRTUAL TABLE map USING rtree(id, geom, x)",
        "CREATE TABLE map (geom, large AS (zeroblob(1000000000)))",
    ],
)
def test_a_geopackage_runs_no_sql_of_its_own(statement, tmp_path):
    content = geopackage(MAP, tmp_path, "ALTER TABLE map RENAME TO old", statement)
    assert "'map' is a view or a virtual table" in refusal(content)


def test_a_zip_s_paths_and_links_lead_nowhere(tmp_path):
    members = parts(MAP, tmp_path)
    assert store(zipped({f"{tmp_path}/a/../out/{name}": part for name, part in members.items()}))[0].rows == 25
    assert not (tmp_path / "out").exists()
    link = zipfile.ZipInfo("map.dbf")
    link.external_attr = stat.S_IFLNK << 16
    assert "is a link" in refusal(zipped({"map.shp": members["map.shp"], link: str(tmp_path / "map.dbf")}))


def test_a_projection_may_name_no_file(tmp_path):
    (grid := tmp_path / "grid").write_text("<own> +proj=longlat +ellps=WGS84 <>")
    text = f"+proj=longlat +ellps=bessel +nadgrids={grid}"
    bound, plain = pyproj.CRS(text), pyproj.CRS(4326).to_wkt("WKT1_GDAL")
    for given in (
        text,
        f"+init={grid}:own",
        {"init": f"{grid}:own"},
        bound.to_wkt(),
        bound.to_wkt("WKT1_GDAL"),
        bound.to_json_dict(),
        f'{plain[:-1]},EXTENSION["PROJ4","{text}"]]',
    ):
        with pytest.raises(ProblemError, match="names a grid"):
            in_degrees(np.ones((1, 2)), given, Detected(format="shapefile"))


def test_proj_is_offline_while_it_transforms(monkeypatch):
    switched = []
    monkeypatch.setattr(pyproj.network, "is_network_enabled", lambda: True)
    monkeypatch.setattr(pyproj.network, "set_network_enabled", switched.append)
    in_degrees(np.ones((1, 2)), "EPSG:4326", Detected(format="shapefile"))
    assert switched == [False, True]


def test_geoparquet_with_a_broken_map_is_still_a_table():
    geo = json.dumps({"primary_column": "g", "columns": {"g": {"encoding": "WKB"}}})
    pl.DataFrame({"g": [b"\1\3"], "a": [1]}).write_parquet(content := io.BytesIO(), metadata={"geo": geo})
    assert read(content.getvalue())["a"] == [1]
    assert "Feature 1" in store(content.getvalue())[0].detected.notes[0]


def test_binary_geometry_of_any_dialect_is_read_unless_it_nests_without_end():
    parts = shapely.force_3d(
        [shapely.Point(1, 2), shapely.LineString([(0, 0), (1, 1)]), shapely.MultiPolygon(BOXES[:2])]
    )
    whole = shapely.set_srid(shapely.GeometryCollection(list(parts)), 4326)
    for dialect in ({"flavor": "iso"}, {"include_srid": True}, {"byte_order": 0, "output_dimension": 2}):
        assert len(from_binary(shapely.to_wkb(whole, **dialect), 1)) == 4
    with pytest.raises(ProblemError, match="Feature 1"):
        from_binary(struct.pack("<BII", 1, 7, 1) * 200_000 + BOXES[0].wkb, 1)
