"""Jobs with a table of direct estimates, and their neighbours."""

import json

import numpy as np
import polars as pl
import pytest
import shapely

import smallarea
from smallarea.core.problems import Faults
from smallarea.core.remarks import Remarks
from smallarea.spec.job import Spec
from smallarea.tables.binding.areas import bind_job
from smallarea.tables.load.area_study import load_areas
from smallarea.tables.local import local_source
from smallarea.tables.readers.borders import border_cells
from smallarea.tables.readers.table import Limits, ReadOptions
from tests.support.areas import COLUMNS, chain, direct_estimates, panel, squares

AREAS = direct_estimates()
CODES = AREAS.select("area").to_dicts()


def run(areas=AREAS, columns=None, **fields):
    return smallarea.estimate(areas=areas, columns=COLUMNS | (columns or {}), **{"method": "direct"} | fields)


def cell(column, value, area="A3"):
    return AREAS.with_columns(pl.when(pl.col("area") == area).then(value).otherwise(column).alias(column))


def warned(result):
    return {warning["code"] for warning in result.diagnostics["warnings"]}


@pytest.fixture
def load(tmp_path_factory):
    """Gives the study and its warnings' codes. Text is a file's."""

    def loaded(areas=AREAS, neighbours=None, columns=None, thinned=False):
        sources, remarks, spec = {}, Remarks(), Spec(columns=COLUMNS | (columns or {}))
        for role, table in {"areas": areas, "neighbours": neighbours}.items():
            folder = tmp_path_factory.mktemp(role)
            if isinstance(table, str):
                (folder / "file").write_text(table)
            if table is not None:
                given = folder / "file" if isinstance(table, str) else table
                sources[role] = local_source(given, folder, ReadOptions(), Limits())
                if thinned and (shapes := sources[role].description.detected.shapes):
                    shapes.borders = None
        binding = bind_job(spec, {role: source.description for role, source in sources.items()}, Faults())
        return load_areas(spec, binding, sources, 100, remarks)[0], {warning.code for warning in remarks.warnings}

    return loaded


def test_each_measure_of_precision_gives_the_same_error():
    table = AREAS.with_columns(se=pl.col("v").sqrt()).with_columns(
        m90=1.644854 * pl.col("se"), m95=1.959964 * pl.col("se")
    )
    for columns, fields in (
        ({"variance": "v"}, {}),
        ({"standard_error": "se"}, {}),
        ({"margin_of_error": "m90"}, {}),
        ({"margin_of_error": "m95"}, {"margin_confidence": 0.95}),
    ):
        found = run(table, {"variance": None} | columns, **fields).estimates
        assert found["direct_se"].to_numpy() == pytest.approx(table["se"].to_numpy(), rel=1e-6, nan_ok=True)


def test_a_sample_size_is_enough_for_a_proportion():
    result = run(columns={"variance": None, "sample_size": "n"}, method="kernel_mixed", groups=["region"])
    assert result.estimates["sample_size"].equals(AREAS["n"], check_names=False)
    assert result.estimates["estimate"].is_between(0, 1).all()
    assert result.level("region")["population_size"].sum() == AREAS["people"].sum()
    assert result.diagnostics["design"]["variance"] == "supplied"


def test_without_counts_every_file_has_no_sizes(tmp_path):
    result = run(columns={"count": None}, groups=["region"])
    assert result.estimates["population_size"].is_null().all()
    assert result.estimates["total"].is_null().all()
    assert "areas_count_equally" in warned(result)
    for name in ("a.csv", "a.xlsx", "a.sdmx.csv", "a.html"):
        result.write(tmp_path / name)
    report = (tmp_path / "a.html").read_text()
    assert "25 areas, 1 of them unsampled" in report
    assert "<th>Population" not in report
    assert "sampled unit" not in report


def test_names_and_the_order_of_rows_do_not_move_the_codes(load):
    first, _ = load()
    other = AREAS.reverse().with_columns(pl.col("kind").replace({"town": "a", "farm": "z"}))
    second, _ = load(other, columns={"covariates": ["kind", "x"]})
    assert (first.covariates.categories == second.covariates.categories).all()
    assert (first.covariates.numeric == second.covariates.numeric).all()


def test_an_area_may_lack_periods(load, tmp_path):
    periods = ["Q3 2024", "Q4 2024", "Q2 2025"]
    table = panel(periods).filter((pl.col("area") != "A1") | (pl.col("when") == "Q2 2025")).reverse()
    study, _ = load(table, chain(), {"period": "when"})
    assert study.areas.names[:3] == ["A1, Q2 2025", "A2, Q3 2024", "A2, Q4 2024"]
    assert np.diff(study.areas.periods.time).tolist() == [0.25, 0.5]
    assert study.areas.neighbours.shape == (25, 25)
    (tmp_path / "map").write_text(squares(CODES))
    result = run(table, {"period": "when"}, neighbours=tmp_path / "map", groups=["region"])
    assert result.level("total")["period"].to_list() == periods
    for shown, drawn in ((result, "Q2 2025"), (result.select(period="Q3 2024"), "Q3 2024")):
        shown.write(tmp_path / "a.html")
        report = (tmp_path / "a.html").read_text()
        assert report.count("Map of the estimates") == 1
        assert f"<h2>{drawn} " in report


@pytest.mark.parametrize(
    ("table", "columns", "fields", "code", "words"),
    [
        (cell("v", -1.0), {}, {}, "invalid_variance", "-1 for 'A3'"),
        (cell("n", -1), {"sample_size": "n"}, {}, "invalid_sample_size", "'A3'"),
        (cell("v", None), {}, {}, "missing_variance", "'A3'"),
        (cell("area", pl.lit("A2")), {}, {}, "repeated_area", "'A2'. If they are for different periods"),
        (pl.concat([panel(["2020"])] * 2), {"period": "when"}, {}, "repeated_area", "'A1, 2020'"),
        (AREAS.with_columns(pl.col("rate") * 100), {}, {}, "invalid_proportion", "per cent"),
        (AREAS.with_columns(pl.col("v") * 1e4), {}, {}, "invalid_variance", "per cent squared"),
        (AREAS.with_columns(kind="area"), {}, {}, "too_many_covariates", "24 columns"),
        (cell("x", None, "A25"), {}, {}, "missing_values", "'A25'"),
        (cell("kind", None), {}, {}, "missing_values", "'A3'"),
        (cell("people", None), {}, {}, "invalid_count", "row 3"),
        (
            AREAS.with_columns(pl.col("people") / 1000),
            {"sample_size": "n"},
            {},
            "sample_exceeds_population",
            "thousands",
        ),
        (AREAS.tail(3), {}, {}, "too_few_areas", "has 2"),
        (AREAS.head(9).with_columns(rate=0.2), {}, {}, "constant_outcome", "0.2"),
        (AREAS, {"variance": None, "sample_size": "n"}, {"target": "mean"}, "variance_required", "columns.variance"),
        (AREAS, {"standard_error": "x"}, {}, "invalid_request", "only one"),
        (AREAS, {"variance": "rate"}, {}, "invalid_request", "columns.outcome and columns.variance"),
        (AREAS, {"weight": "n"}, {}, "invalid_request", "columns.weight needs microdata"),
        (AREAS, {}, {"below": 3}, "invalid_request", "'below' needs microdata"),
        (AREAS, {}, {"target": "distribution"}, "invalid_request", "needs microdata"),
        (AREAS, {}, {"compare": ["logistic"]}, "method_unsuitable", "'kernel_mixed'"),
        (AREAS, {}, {"sample": AREAS}, "invalid_request", "only 'sample'"),
        (AREAS, {}, {"sample": AREAS, "population": AREAS}, "invalid_request", "columns.variance is for"),
        (panel(["1", "2"]), {"period": "when"}, {"benchmark": {"to": 0.3}}, "benchmark_unsuitable", "one period"),
        (AREAS, {}, {"neighbours": chain(26)}, "unknown_neighbour", "'A26'"),
        (AREAS, {}, {"neighbours": chain().with_columns(weight=-1)}, "invalid_weight", "neighbours table"),
        (AREAS, {}, {"neighbours": chain().select("from")}, "invalid_neighbours", "'to'"),
        (AREAS, {}, {"neighbours": chain().with_columns(to="from")}, "invalid_neighbours", "No two"),
        (AREAS, {}, {"neighbours": pl.concat([chain()] * 2).with_row_index("weight", 1)}, "repeated_neighbour", "'A1'"),
    ],
)
def test_bad_input_is_refused_by_name(table, columns, fields, code, words):
    with pytest.raises(smallarea.ProblemError) as refusal:
        run(table, columns, **fields)
    assert refusal.value.code == code
    assert words in refusal.value.detail


def test_an_area_with_no_units_is_left_out_though_it_has_neighbours(load):
    study, warnings = load(cell("people", 0), chain())
    assert "A3" not in study.areas.names
    assert study.areas.neighbours.nnz == 2 * 22
    assert "empty_areas" in warnings


def test_direct_estimates_sent_as_a_sample_get_a_warning():
    columns = {"area": "area", "outcome": "rate", "count": "people"}
    assert "sample_of_areas" in warned(
        smallarea.estimate(AREAS, AREAS, columns=columns, target="mean", method="direct")
    )


@pytest.mark.parametrize(
    "listed",
    [
        chain(),
        chain().select("to", "from"),
        chain().rename({"from": "county", "to": "next door"}),
        chain().with_columns(pl.col("to").str.to_lowercase()),
        pl.concat(
            [chain(), chain().select(to="from", **{"from": "to"}), chain().with_columns(to="from")], how="diagonal"
        ),
        chain().write_csv(include_header=False),
        chain().with_row_index("").write_csv(),
    ],
)
def test_a_list_of_neighbours_is_read_however_it_is_written(load, listed):
    assert (load(neighbours=listed)[0].areas.neighbours.toarray() == np.eye(25, k=1) + np.eye(25, k=-1)).all()


def test_weights_stand_as_given(load):
    study, warnings = load(neighbours=chain().with_columns(weight=0.5))
    assert (study.areas.neighbours.toarray() == np.eye(25, k=1) / 2).all()
    assert "one_way_neighbours" in warnings


def test_polygons_that_share_no_vertex_are_neighbours_even_on_a_wide_map(load):
    own, warnings = load(squares(AREAS.to_dicts(), far=[24]))
    apart, _ = load(neighbours=squares([*CODES, {"area": "abroad"}], far=[24]))
    assert own.areas.neighbours.sum(axis=1)[[0, 1, 6, 24]].tolist() == [3, 5, 8, 0]
    assert (own.areas.neighbours != apart.areas.neighbours).nnz == 0
    assert (own.areas.coordinates == apart.areas.coordinates).all()
    assert "no_neighbours" in warnings


def test_polygons_stored_without_borders_go_by_their_outlines(load):
    stored, thinned = (
        load(neighbours=squares(CODES), thinned=thinned)[0].areas.neighbours for thinned in (False, True)
    )
    assert (stored != thinned).nnz == 0


def test_polygons_may_repeat_for_each_period(load):
    years = [json.loads(squares(AREAS.with_columns(when=year).to_dicts())) for year in (2020, 2021)]
    study, _ = load(json.dumps(years[0]["features"] + years[1]["features"]), columns={"period": "when"})
    assert study.areas.neighbours.sum(axis=1)[[0, 1, 6]].tolist() == [3, 5, 8]


def test_a_heap_of_polygons_is_no_map():
    assert border_cells([shapely.box(0, 0, 1, 1 + at / 1000) for at in range(300)]) is None


def test_a_spatial_method_needs_neighbours():
    with pytest.raises(smallarea.ProblemError, match="neighbours_required"):
        run(method={"name": "fay_herriot", "spatial": True})


def test_the_report_names_the_coefficients(tmp_path):
    run(method="fay_herriot").write(tmp_path / "a.html")
    table = (tmp_path / "a.html").read_text().partition('id="coefficients"')[2].partition("</table>")[0]
    assert all(kind in table for kind in ("town", "farm", "coast"))


def test_polygons_give_microdata_no_neighbours_unless_they_are_sent_as_such(tmp_path):
    (tmp_path / "map").write_text(squares(CODES))
    sample = pl.concat([AREAS.drop_nulls()] * 2)
    fields = {"columns": {"area": "area", "outcome": "x", "count": "people"}, "target": "mean", "method": "direct"}
    for role in ("areas", "neighbours"):
        design = smallarea.estimate(sample, AREAS, **{role: tmp_path / "map"}, **fields).diagnostics["design"]
        assert ("neighbours" in str(design)) == (role == "neighbours")
