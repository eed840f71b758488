"""Inputs that break other survey software, each with its right result."""

import unicodedata

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from smallarea import ProblemError
from tests.support.tables import TABLES, in_row

AREA, Y = pl.col("area"), pl.col("y")
NUMBER = AREA.str.slice(1)
ROW = pl.int_range(pl.len())


@pytest.fixture(scope="module")
def clean():
    return TABLES.estimate()


def assert_same(result, wanted, tolerance=1e-9):
    assert_allclose(result.column(), wanted.column(), atol=tolerance)


def refusal(tables, columns=None, **options):
    with pytest.raises(ProblemError) as caught:
        tables.estimate(columns, **options)
    return str(caught.value)


@pytest.mark.parametrize("spelling", ["100" + NUMBER, "100" + NUMBER + ".0"], ids=["1001", "1001.0"])
def test_area_codes_that_lost_their_zeros_are_matched(clean, spelling):
    padded = ("0100" + NUMBER).alias("area")
    result = TABLES.but(sample=spelling.alias("area"), population=padded, areas=padded).estimate()
    assert_same(result, clean)
    assert result.csv()[0]["area"] == "01001"
    assert "'01001'" in result.warnings["areas_matched_loosely"]


def test_01_and_1_stay_two_areas():
    tables = TABLES.renaming({"A1": "01", "A2": "1"})
    assert [tables.estimate().rows[code]["sample_size"] for code in ("01", "1")] == [20, 20]
    assert "'001'" in refusal(tables.but(sample=AREA.replace("01", "001")))
    assert "'01'" in refusal(tables.but(population=tables.population.filter(AREA != "01")))


def test_odd_names_are_areas_like_any_other(clean):
    names = {"A1": "NA", "A2": "1.1", "A3": "1.10", "A4": "Évora", "A5": "null"}
    tables = TABLES.renaming(names)
    result = tables.but(sample=AREA.replace("Évora", unicodedata.normalize("NFD", "Évora"))).estimate()
    assert [result.rows[new]["estimate"] for new in names.values()] == pytest.approx(
        [clean.rows[old]["estimate"] for old in names], abs=1e-4
    )
    assert [result.rows[new]["direct"] for new in names.values()] == [clean.rows[old]["direct"] for old in names]


def test_case_and_spaces_are_matched_with_a_warning(clean):
    tables = TABLES.but(sample=AREA.str.to_lowercase() + " ").but(sample=pl.col("tenure").str.to_uppercase())
    result = tables.estimate()
    assert_same(result, clean)
    assert {"areas_matched_loosely", "categories_matched_loosely"} <= result.warnings.keys()


def test_a_stray_spelling_within_the_sample_joins_its_category(clean):
    assert_same(TABLES.but(sample=in_row(1, "tenure", TABLES.sample["tenure"][0].title())).estimate(), clean)


def test_a_sampled_area_that_the_population_lacks():
    message = refusal(TABLES.but(population=TABLES.population.filter(~AREA.is_in(["A2", "A3"]))))
    assert "lacks: 'A2', 'A3'" in message


def test_more_sampled_than_population_units():
    message = refusal(TABLES.but(population=TABLES.population.filter((AREA != "A1") | (ROW < 7))))
    assert "'A1' has 20 sampled but 7" in message
    assert "columns.count" in message


def test_an_area_missing_from_the_coordinates():
    assert "no row for 'A8'" in refusal(TABLES.but(areas=TABLES.areas.head(7)), method="gwklr")
    assert "no value for 'A2'" in refusal(TABLES.but(areas=in_row(2, "lat", None)))
    assert "several rows for 'A1'" in refusal(TABLES.but(areas=TABLES.areas.vstack(TABLES.areas.head(1))))


@pytest.mark.parametrize("method", ["kernel_mixed", "gwklr"])
def test_areas_at_one_point_and_a_single_area(method):
    together = TABLES.but(areas=TABLES.areas.with_columns(lon=pl.lit(10.0), lat=(ROW // 4) + 45.0))
    assert all(together.estimate(method=method).column("rmse"))
    single = TABLES.but(sample=TABLES.sample.filter(area="A1"), population=TABLES.population.filter(area="A1"))
    assert 0 < single.estimate(method=method).rows["A1"]["estimate"] < 1


def test_latitude_beyond_the_poles():
    message = refusal(TABLES.but(areas=in_row(1, "lat", "122.3")))
    assert all(words in message for words in ("122.3 for 'A1'", "swapped", "easting"))


@pytest.mark.parametrize("method", ["kernel_mixed", "direct", "melr"])
def test_thin_or_uniform_areas_get_real_intervals_and_no_direct_error(method):
    """A1 has one unit, A2 is all 0, A3 is all 1, A4 is one cluster, and A8 has no sample."""
    sample = TABLES.sample.slice(19).with_columns(
        y=pl.when(AREA == "A2").then(0).when(AREA == "A3").then(1).otherwise(Y),
        psu=pl.when(AREA == "A4").then(-1).otherwise(ROW // 4),
    )
    rows = TABLES.but(sample=sample).estimate({"cluster": "psu"}, method=method).rows
    for area in ("A1", "A2", "A3", "A4", "A8"):
        assert rows[area]["direct_se"] is None
        assert rows[area]["upper"] - rows[area]["lower"] > 0.05
    assert rows["A5"]["direct_se"] > 0


@pytest.mark.parametrize("value", ["0", "1", "No"])
def test_a_whole_sample_alike(value):
    assert f"constant_outcome: The outcome, column 'y' of the sample, is '{value}' in the whole sample" in refusal(
        TABLES.but(sample=pl.lit(value).alias("y"))
    )


def test_a_line_that_no_one_is_under():
    assert "is 0 in the whole sample" in refusal(TABLES, {"outcome": "income"}, below=0)


def test_a_stratum_with_one_cluster():
    tables = TABLES.but(sample=TABLES.sample.with_columns(psu=ROW // 5, stratum=ROW < 5))
    result = tables.estimate({"stratum": "stratum", "cluster": "psu"})
    assert "single_cluster_stratum" in result.warnings
    assert result.rows["A1"]["direct_se"] > 0


@pytest.mark.parametrize(("no", "yes"), [("FALSE", "TRUE"), ("no", "Yes"), ("0.0", "1.0"), (" N", "y ")])
def test_outcomes_that_say_which_is_1(clean, no, yes):
    assert_same(TABLES.but(sample=Y.replace_strict({0: no, 1: yes})).estimate(), clean)


def test_an_outcome_coded_1_and_2_asks_for_positive(clean):
    tables = TABLES.but(sample=(2 - Y).alias("y"))
    assert "holds '1', '2'. Name the value that counts as 1 in 'positive'" in refusal(tables)
    assert "positive_not_found" in refusal(tables, positive=3)
    assert_same(tables.estimate(positive=1), clean)


def test_a_third_code_must_be_declared_missing():
    tables = TABLES.but(sample=in_row(1, "y", "9"))
    for options in ({}, {"positive": 1}):
        assert "holds '0', '1', '9'. Declare" in refusal(tables, **options)
    declared = tables.estimate(read={"sample": {"missing": ["y:9"]}})
    assert_same(declared, TABLES.but(sample=TABLES.sample.slice(1)).estimate())


@pytest.mark.parametrize(
    ("column", "mark"), [("y", None), ("y", "NA"), ("age", "n/a"), ("age", "."), ("tenure", None), ("tenure", "NA")]
)
def test_a_sample_row_with_a_missing_value_is_left_out(column, mark):
    result = TABLES.but(sample=in_row(1, column, mark)).estimate()
    assert_same(result, TABLES.but(sample=TABLES.sample.slice(1)).estimate())
    assert f"1 of 140 sample rows were left out for missing values: '{column}' in 1" in result.warnings["rows_left_out"]


def test_the_cluster_of_a_row_left_out_still_counts():
    tables = TABLES.but(sample=TABLES.sample.with_columns(psu=(ROW + 9) // 10))
    blanked, removed = tables.but(sample=in_row(1, "y", None)), tables.but(sample=tables.sample.slice(1))
    errors = [item.estimate({"cluster": "psu"}, method="direct").rows["A3"]["direct_se"] for item in (blanked, removed)]
    assert (errors[0] / errors[1]) ** 2 == pytest.approx((15 / 14) / (14 / 13))


def test_a_missing_covariate_in_the_population_takes_its_areas_mean():
    result = TABLES.but(population=in_row(100, "age", None)).estimate()
    mean = TABLES.population.filter(AREA == "A1", ROW != 99)["age"].mean()
    assert_same(result, TABLES.but(population=in_row(100, "age", repr(mean))).estimate())
    assert "'age' is missing in 1 population rows" in result.warnings["population_imputed"]


@pytest.mark.parametrize("table", ["sample", "population"])
def test_a_missing_area_is_refused_by_row(table):
    message = refusal(TABLES.but(**{table: in_row(4, "area", None)}).but(**{table: in_row(9, "area", " ")}))
    assert f"of the {table} is missing in some rows: row 4 (line 5), row 9 (line 10)" in message


@pytest.mark.parametrize("method", ["kernel_mixed", "logistic", "klrmiv"])
def test_a_category_only_in_the_population(method):
    def with_tenure(value):
        return TABLES.but(
            population=pl.when(AREA == "A8").then(pl.lit(value)).otherwise("tenure").alias("tenure")
        ).estimate(method=method)

    owners, unseen, tenants = map(with_tenure, ("own", "boat", "rent"))
    assert "'boat'" in unseen.warnings["category_only_in_population"]
    assert owners.rows["A8"]["estimate"] - 0.03 < unseen.rows["A8"]["estimate"] < tenants.rows["A8"]["estimate"] + 0.03


def test_categories_with_nothing_in_common_are_refused():
    assert "categories_differ" in refusal(TABLES.but(population=pl.col("tenure").replace({"own": "O", "rent": "R"})))


@pytest.mark.parametrize("table", ["sample", "population"])
def test_a_stray_word_among_numbers_is_refused_by_row(table):
    assert "'12O' in row 7 (line 8)" in refusal(TABLES.but(**{table: in_row(7, "age", "12O")}))


@pytest.mark.parametrize("method", ["kernel_mixed", "logistic", "logistic_mixed", "melr", "meklr", "klrmiv", "gwklr"])
def test_degenerate_covariates_give_a_finite_fit(method):
    extra = {
        "constant": pl.lit(7),
        "share": pl.col("age") / 100,
        "rest": 1 - pl.col("age") / 100,
        "flag": (ROW == 0).cast(int),
        "tell": Y,
    }
    tables = TABLES.but(sample=TABLES.sample.with_columns(**extra), population=TABLES.population.with_columns(**extra))
    result = tables.estimate({"covariates": list(extra)}, method=method)
    assert_allclose(result.column(), tables.population.group_by("area").agg(Y.mean()).sort("area")["y"], atol=0.08)
    assert "'constant'" in result.warnings["constant_covariate"]
    assert ("separation" in result.warnings) == (method in ("logistic", "logistic_mixed", "melr"))


@pytest.mark.parametrize("factor", [1e-3, 1e9])
def test_the_size_of_a_covariate_does_not_matter(clean, factor):
    scaled = pl.col("age") * factor
    assert_same(TABLES.but(sample=scaled, population=scaled).estimate(), clean, tolerance=1e-7)


def test_population_values_far_outside_the_sample(clean):
    assert "'age'" in TABLES.but(population=in_row(100, "age", "400")).estimate().warnings["extrapolation"]
    assert clean.warnings == {}


@pytest.mark.parametrize("factor", [1e-3, 1000])
def test_the_scale_of_weights_does_not_matter(factor):
    assert_same(TABLES.but(sample=pl.col("w") * factor).estimate({"weight": "w"}), TABLES.estimate({"weight": "w"}))


def test_zero_weights_and_counts_are_left_out():
    tables, columns = TABLES.but(population=pl.lit(1).alias("n")), {"weight": "w", "count": "n"}
    zeroed = tables.but(sample=in_row(1, "w", "0"), population=in_row(1, "n", "0")).estimate(columns)
    assert_same(
        zeroed, tables.but(sample=tables.sample.slice(1), population=tables.population.slice(1)).estimate(columns)
    )


@pytest.mark.parametrize("value", ["-2", "inf", None])
def test_other_bad_weights_and_counts_are_refused_together_by_row(value):
    tables = TABLES.but(population=pl.lit(1).alias("n")).but(
        sample=in_row(3, "w", value), population=in_row(5, "n", value)
    )
    message = refusal(tables.but(sample=in_row(6, "area", "Atlantis")), {"weight": "w", "count": "n"})
    assert all(words in message for words in ("weights that", "row 3", "counts that", "row 5", "'Atlantis'"))


def test_an_infinite_covariate_is_refused_by_row():
    assert "'-inf' in row 2" in refusal(TABLES.but(population=in_row(2, "age", "-inf")))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (b"area,y\nA1,1\nA1\nA2,0\n", "Line 3 has 1 cells"),
        (b"area,y\nA1,1\nA1,0,5\nA2,0\n", "Line 3 has 3 cells"),
        (b"area,y,y\nA1,1,1\n", "line 1"),
    ],
)
def test_ragged_rows_and_repeated_headers_are_refused_by_line(text, words):
    assert words in refusal(TABLES.but(sample=text))


def test_a_rare_outcome_that_rounds_to_nothing_is_warned_of():
    rare = TABLES.but(sample=(ROW % 25 == 0).alias("y"))
    assert "rounding_degenerate" in rare.estimate(predictor="classified").warnings


def test_a_population_in_many_chunks():
    copies = pl.concat([TABLES.population.with_columns(pad=pl.lit("x" * 200))] * 70)
    counted = TABLES.but(population=pl.lit(70).alias("n")).estimate({"count": "n"})
    assert_same(TABLES.but(population=copies).estimate(), counted)
    european = copies.with_columns(half=pl.col("area") < "A5", age=pl.col("age").cast(str) + ",0", n=1).write_csv(
        separator=";"
    )
    grouped = TABLES.but(population=european.encode()).estimate({"count": "n"}, groups=["half"])
    halves = TABLES.but(population=pl.lit(70).alias("n")).but(population=(pl.col("area") < "A5").alias("half"))
    assert_same(grouped, halves.estimate({"count": "n"}, groups=["half"]))
    assert [row["population_size"] for row in grouped.level("half").values()] == [42_000, 42_000]
    assert "row 84000 (line 84001)" in refusal(
        TABLES.but(population=copies).but(population=in_row(84_000, "area", None))
    )
    assert np.isfinite(counted.column("rmse")).all()


@pytest.mark.parametrize("role", ["sample", "population"])
def test_a_category_left_blank_in_one_table_is_not_blamed_on_the_other(role):
    blank = TABLES.but(**{role: pl.lit(None, pl.String).alias("tenure")})
    assert refusal(blank) == f"missing_values: The column 'tenure' of the {role} has no values."
