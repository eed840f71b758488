import json

import pandas as pd
import polars as pl
import pytest

import smallarea
from smallarea.release.downloads import write
from smallarea.release.shapes import Download
from smallarea.tables.readers import frames
from tests.support.areas import COLUMNS, direct_estimates, panel, squares

AREAS = direct_estimates()
NAMES = pl.Series([f"<Town> {at}" for at in range(25)])


def run(areas, method="direct", **columns):
    return smallarea.estimate(areas=areas, columns=COLUMNS | columns, method=method)


def test_a_lazy_frame_is_run_once(monkeypatch):
    monkeypatch.setattr(frames, "CELLS_PER_BATCH", 20)
    runs = []

    def shuffled(frame):
        runs.append(1)
        return frame.sample(fraction=1, shuffle=True, seed=len(runs))

    assert run(AREAS.lazy().map_batches(shuffled)).estimates.equals(run(AREAS).estimates)
    assert len(runs) == 1


def test_categoricals_with_numeric_labels_are_categories(tmp_path):
    coded = AREAS.with_columns(kind=pl.col("kind").replace_strict({"town": 1, "farm": 2, "coast": 30}))
    expected = run(coded, "fay_herriot", categorical=["kind"]).estimates["estimate"].to_numpy()
    assert run(coded, "fay_herriot").estimates["estimate"].to_numpy() != pytest.approx(expected)
    in_pandas = pd.DataFrame(coded.to_dict(as_series=False)).astype({"kind": "category"})
    in_pandas.to_parquet(tmp_path / "file")
    text = coded.cast({"kind": pl.String})
    enumerated = text.cast({"kind": pl.Enum(["1", "2", "30"])}).lazy()
    for table in (in_pandas, tmp_path / "file", text.cast({"kind": pl.Categorical}), enumerated):
        assert run(table, "fay_herriot").estimates["estimate"].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("code", "name"),
    [
        ("area", "NAME"),
        ("NUTS_ID", "NAME_LATN"),
        ("GEOID", "NAMELSAD"),
        ("LAD23CD", "LAD23NM"),
        ("fips", "county_name"),
        ("AGS", "GEN"),
    ],
)
def test_a_column_of_names_is_kept(code, name):
    table = AREAS.with_columns(state_name="region", interviewer_name="area").with_columns(NAMES.alias(name)).reverse()
    assert run(table.rename({"area": code}), area=code)._published().names == dict(
        zip(AREAS["area"], NAMES, strict=True)
    )


def test_names_of_other_things_are_not():
    assert run(AREAS.with_columns(state_name="region", interviewer_name=NAMES))._published().names == {}


def test_the_report_has_names_without_a_map_and_the_csv_has_none(tmp_path):
    result = run(panel(["2023", "2024"]).with_columns(name=pl.concat([NAMES] * 2)), period="when")
    result.write(tmp_path / "report.html")
    assert "A3 &lt;Town&gt; 2</th>" in (tmp_path / "report.html").read_text()
    assert "name" not in result.estimates.columns
    write(result._estimates, Download("map"), tmp_path / "map")
    assert (tmp_path / "map").read_text() == "null"


def test_the_map_has_names_beside_areas(tmp_path):
    features = json.loads(squares(AREAS.with_columns(name=NAMES).to_dicts()))
    features["features"][0]["geometry"] = None
    (tmp_path / "areas").write_text(json.dumps(features))
    write(run(tmp_path / "areas")._estimates, Download("map"), tmp_path / "map")
    found = json.loads((tmp_path / "map").read_text())
    assert (found["areas"], found["names"]) == (AREAS["area"].to_list()[1:], NAMES.to_list()[1:])
    assert found["unmapped"] == {"A1": NAMES[0]}


@pytest.mark.parametrize("form", ["table", "map"])
def test_a_file_of_points_beside_direct_estimates_places_them(form, tmp_path):
    placed = AREAS.with_columns(lon=pl.int_range(25) % 5 / 10, lat=pl.int_range(25) // 5 / 10)
    columns, points = COLUMNS | {"longitude": "lon", "latitude": "lat"}, placed.select("area", "lon", "lat").reverse()
    wanted = smallarea.estimate(areas=placed, columns=columns).estimates["estimate"]
    if form == "map":
        features = [
            {"type": "Feature", "properties": {"area": area}, "geometry": {"type": "Point", "coordinates": point}}
            for area, *point in points.iter_rows()
        ]
        points, columns = tmp_path / "points.geojson", COLUMNS
        points.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    found = smallarea.estimate(areas=AREAS, neighbours=points, columns=columns).estimates["estimate"]
    assert found.to_list() == pytest.approx(wanted.to_list())
    assert found.to_list() != pytest.approx(run(AREAS, "kernel_mixed").estimates["estimate"].to_list())
    with pytest.raises(smallarea.ProblemError, match="invalid_neighbours"):
        smallarea.estimate(
            areas=AREAS, neighbours=points, columns=columns, method={"name": "fay_herriot", "spatial": True}
        )
