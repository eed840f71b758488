"""Direct estimates as agencies publish them."""

import numpy as np
import polars as pl
import pytest

import smallarea
from smallarea.spec.job import Spec
from smallarea.tables.checks.nesting import nested_codes
from tests.support.areas import chain, direct_estimates

Z90, Z95 = 1.6448536269514722, 1.959963984540054
RATE, SE = pl.col("rate"), pl.col("se")
AREAS = direct_estimates().head(24).select("area", "x", "n", rate=RATE / 2 + 0.2, se=pl.col("v").sqrt() / 2)
ERROR, LIMITS = {"standard_error": "se"}, {"lower": "lo", "upper": "hi"}


def run(areas, columns=ERROR, **fields):
    columns = {"area": "area", "outcome": "rate"} | columns
    return smallarea.estimate(areas=areas, columns=columns, **{"method": "direct", "uncertainty": False} | fields)


def warned(result):
    return {warning["code"] for warning in result.diagnostics["warnings"]}


def signed(values):
    return (values * 100).cast(pl.String) + "%"


def in_third(column, value):
    return pl.when(pl.col("area") == "A3").then(pl.lit(value)).otherwise(column).alias(column)


def limits(z=Z95, form=lambda values: values):
    return {"lo": form(RATE - z * SE), "hi": form(RATE + z * SE)}


def assert_as_given(result):
    assert result.estimates["direct"].to_numpy() == pytest.approx(AREAS["rate"].to_numpy())
    assert result.estimates["direct_se"].to_numpy() == pytest.approx(AREAS["se"].to_numpy())


@pytest.mark.parametrize(
    ("changed", "columns", "fields", "doubted"),
    [
        ({"rate": signed(RATE), "se": signed(SE)}, ERROR, {}, False),
        ({"rate": signed(RATE), "se": SE * 100}, ERROR, {"target": "mean"}, True),
        ({"rate": signed(RATE), "se": SE * 100}, ERROR, {"per_cent": True}, False),
        ({"rate": signed(RATE)}, ERROR, {}, True),
        ({"rate": signed(RATE)}, ERROR, {"per_cent": False}, False),
        ({"rate": RATE * 100, "se": signed(SE)}, ERROR, {}, True),
        ({"rate": RATE * 100, "se": SE * 100}, ERROR, {"per_cent": True}, False),
        ({"rate": RATE * 100, "v": (SE * 100) ** 2}, {"variance": "v"}, {"per_cent": True}, False),
        (limits(), LIMITS, {}, False),
        (limits(Z90), LIMITS, {"margin_confidence": 0.9}, False),
        (limits(), LIMITS, {"margin_confidence": 0.95}, False),
        (limits(form=lambda values: values * 100) | {"rate": signed(RATE)}, LIMITS, {}, True),
        ({"cv": SE / RATE}, {"cv": "cv"}, {}, False),
        ({"cv": signed(SE / RATE)}, {"cv": "cv"}, {}, False),
        ({"cv": signed(SE / RATE)}, {"cv_per_cent": "cv"}, {}, False),
        ({"cv": 100 * SE / RATE, "rate": RATE * 100}, {"cv_per_cent": "cv"}, {"per_cent": True}, False),
    ],
)
def test_every_form_gives_the_same_figures(changed, columns, fields, doubted):
    result = run(AREAS.with_columns(**changed), columns, **fields)
    assert_as_given(result)
    assert ("units_in_doubt" in warned(result)) == doubted


@pytest.mark.parametrize(
    ("table", "columns", "fields", "words"),
    [
        (AREAS.with_columns(RATE * 100, SE * 100), ERROR, {}, "option 'per_cent'"),
        (AREAS.with_columns(RATE * 100, signed(SE)), ERROR, {"target": "mean"}, "columns.cv"),
        (AREAS.with_columns(signed(RATE)).with_columns(in_third("rate", "0.4")), ERROR, {}, "% in some cells"),
        (AREAS.with_columns(cv=100 * SE / RATE), {"cv": "cv"}, {}, "columns.cv_per_cent"),
        (AREAS.with_columns(**limits(-Z95)), LIMITS, {}, "swapped"),
        (AREAS, {"lower": "se"}, {}, "both confidence limits"),
        (AREAS.with_columns(in_third("se", -222222222)), ERROR, {}, "estimate for 'A3', but nothing"),
        (AREAS.with_columns(in_third("se", "***")), ERROR, {}, "estimate for 'A3', but nothing"),
        (AREAS.with_columns(in_third("x", -666666666)), ERROR | {"covariates": ["x"]}, {}, "no value for 'A3'"),
        (AREAS.with_columns(se=pl.Series(["*****"] * 23 + ["wide"])), ERROR, {}, "'wide'"),
        (AREAS, {}, {"sample": AREAS, "population": AREAS, "per_cent": True}, "'per_cent' is for"),
    ],
)
def test_what_is_unclear_is_refused_by_name(table, columns, fields, words):
    with pytest.raises(smallarea.ProblemError, match=words):
        run(table, columns, **fields)


@pytest.mark.parametrize(
    ("table", "columns", "fields", "code"),
    [
        (AREAS.with_columns(SE * 100), ERROR, {"target": "mean"}, "units_in_doubt"),
        (AREAS, ERROR, {"per_cent": True}, "units_in_doubt"),
        (AREAS.with_columns(cv=SE / RATE), {"cv_per_cent": "cv"}, {}, "units_in_doubt"),
        (AREAS.with_columns(moe95=SE), {"margin_of_error": "moe95"}, {}, "confidence_in_doubt"),
    ],
)
def test_an_unlikely_unit_gets_a_warning(table, columns, fields, code):
    assert code in warned(run(table, columns, **fields))


def test_a_limit_cut_off_at_zero_does_not_narrow_the_error():
    table = AREAS.with_columns(**limits()).with_columns(in_third("rate", 0.01), in_third("lo", 0), in_third("hi", 0.11))
    assert run(table, LIMITS).estimates["direct_se"][2] == pytest.approx(0.1 / Z95)


def test_a_stored_request_keeps_its_confidence():
    columns = {"area": "area", "outcome": "rate"}
    asked = Spec(columns=columns | LIMITS, margin_confidence=0.9, per_cent=False)
    stored = Spec.model_validate_json(asked.model_dump_json())
    assert (stored.supplied_confidence, stored.per_cent) == (0.9, False)
    assert Spec(columns=columns, margin_confidence=0.9) == Spec(columns=columns)


def test_the_report_says_how_the_precision_was_read(tmp_path):
    table = AREAS.with_columns(**limits(form=lambda values: values * 100), rate=RATE * 100)
    run(table, LIMITS, per_cent=True).write(tmp_path / "a.html")
    report = (tmp_path / "a.html").read_text()
    assert all(words in report for words in ("confidence limits (lo and hi)", "normal 95% interval", "in per cent"))


@pytest.mark.parametrize(
    ("columns", "nothing"),
    [
        ({"variance": "se", "sample_size": "n"}, 7.7e-34),
        ({"variance": "se", "sample_size": "n"}, -2e-18),
        (ERROR, 3e-17),
        ({"margin_of_error": "se"}, "*****"),
        ({"margin_of_error": "se"}, -555555555),
    ],
)
def test_rounding_and_controlled_margins_are_zero(columns, nothing):
    found, zero = (
        run(AREAS.with_columns(in_third("se", value)), columns, method="fay_herriot", uncertainty=True)
        for value in (nothing, 0)
    )
    assert found.estimates.equals(zero.estimates)
    assert warned(found) == warned(zero)


def test_precise_estimates_far_from_zero_keep_their_errors():
    result = run(AREAS.with_columns(RATE + 1e7), target="mean")
    assert result.estimates["direct_se"].to_numpy() == pytest.approx(AREAS["se"].to_numpy())


@pytest.mark.parametrize(("estimate", "margin"), [(-666666666, -222222222), (-999999999, -999999999), ("-", "**")])
def test_a_code_for_no_estimate_is_no_number(estimate, margin):
    result = run(AREAS.with_columns(in_third("rate", estimate), in_third("se", margin)), target="mean")
    assert result.estimates["direct"].is_null().arg_true().to_list() == [2]


def test_flags_have_up_to_four_letters():
    assert_as_given(run(AREAS.with_columns(RATE.cast(pl.String) + " bdep")))
    result = run(AREAS.with_columns(in_third("rate", ": bdeu")))
    assert result.estimates["direct"].null_count() == 1


@pytest.mark.parametrize(
    ("codes", "parents"),
    [
        ("AT1 AT11 AT111 AT112 AT12 AT121 AT2 AT21", "AT1 AT11 AT12 AT2"),
        ("de1 de11 de12 dea dea1 dea2", "de1 dea"),
        ("AT11 AT111 AT112 AT121 AT122 AT211", "AT11"),
        ("21000 21001 21002 21003", "21000"),
        ("1000 1001 1003 1005 2000 2013 2016", "1000 2000"),
        ("01 01001 01002 02 02001", "01 02"),
        ("0400000US21 0500000US21001 0500000US21003", "0400000US21"),
        (" ".join(f"AT{number}" for number in range(1, 130)), ""),
        (" ".join(map(str, range(1, 200, 2))), ""),
        (" ".join(map(str, range(1000, 1040))), ""),
        (" ".join(map(str, range(20990, 21010))), ""),
        ("York Yorkton Yorktown Leeds Bradford Halifax", ""),
    ],
)
def test_codes_show_levels_but_running_numbers_do_not(codes, parents):
    assert sorted(codes.split()[at] for at in nested_codes(codes.split())) == parents.split()


@pytest.mark.parametrize("columns", [{}, {"count": "people"}])
def test_a_state_among_some_of_its_counties_gets_a_warning(columns):
    codes = ["21000", *(str(21001 + 2 * at) for at in range(23))]
    table = AREAS.with_columns(area=pl.Series(codes), people=pl.Series([40_000] + [1000] * 23))
    assert "total_row" in warned(run(table, ERROR | columns))


def test_a_spatial_correlation_at_its_bound_gets_a_warning():
    table = direct_estimates(side=8).select("area", rate=pl.Series(np.linspace(0.1, 0.6, 64)), se=0.01)
    fields = {"method": {"name": "fay_herriot", "spatial": True}, "neighbours": chain(64)}
    assert "correlation_at_bound" in warned(run(table, **fields))
    assert "correlation_at_bound" not in warned(run(table.with_columns(RATE.shuffle(1)), **fields))


@pytest.mark.parametrize("separator", [";", ",", "\t"])
@pytest.mark.parametrize("padded", [False, True])
@pytest.mark.parametrize("gap", [[], [[""]]])
def test_titles_and_notes_around_a_table_are_skipped(tmp_path, separator, padded, gap):
    above = [["Statistik: 12345"], ["Armut nach Kreisen"], ["Berichtsjahr", "2022"], ["Einheit", "Anteil"], *gap]
    below = [["__________"], ["Vorläufig"], ["Stand", "14.02.2023"], ["Abgerufen: 14.02.2023"]]
    table = [["area", "rate", "se"], *AREAS.select("area", "rate", "se").cast(pl.String).rows()]
    lines = [separator.join([*row, *[""] * (3 - len(row)) * padded]) for row in [*above, *table, *below]]
    (tmp_path / "a.csv").write_text("\n".join(lines), encoding="cp1252")
    assert_as_given(run(tmp_path / "a.csv"))


@pytest.mark.parametrize("notes", ["\nQuelle;Amt\nStand;14.02.2023", "\nQUELLE;Amt;\nSTAND;14.02.2023;"])
def test_keys_and_values_after_a_gap_are_notes(tmp_path, notes):
    (tmp_path / "a.csv").write_text(AREAS.select("area", "rate", "se").write_csv(separator=";") + notes)
    assert_as_given(run(tmp_path / "a.csv"))


def test_records_under_a_rule_are_not_notes(tmp_path):
    lines = AREAS.write_csv(separator=";").splitlines()
    (tmp_path / "a.csv").write_text("\n".join([*lines[:20], "__________", *lines[20:]]))
    with pytest.raises(smallarea.ProblemError, match="Line 21"):
        run(tmp_path / "a.csv")
