"""Figures for persons, from a row for each household."""

import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from smallarea import ProblemError
from tests.support.tables import Tables, in_row

PERSONS = pl.col("persons")


def households(areas=12, each=300, sampled=30):
    """Larger households are poorer."""
    random, home = np.random.default_rng(0), np.arange(areas * each)
    area, x, persons = home // each, random.integers(7, size=len(home)), 1 + random.binomial(5, 0.45, len(home))
    income = 9 + 0.3 * x - 0.4 * persons + random.normal(0, 0.4, areas)[area] + random.normal(size=len(home))
    units = pl.DataFrame({"area": area, "home": home, "x": x, "persons": persons, "y": income.round(3)})
    return Tables(units.filter(home % each < sampled).with_columns(w=each / sampled), units)


TABLES = households()


def run(tables=TABLES, columns=None, **options):
    named = {"covariates": ["x"], "weight": "w", "size": "persons"}
    return tables.estimate(named | (columns or {}), **({} if "below" in options else {"target": "mean"}) | options)


def assert_same(result, wanted):
    for column in ("population_size", "sample_size", "estimate", "rmse", "direct", "direct_se"):
        assert_allclose(result.column(column), wanted.column(column), rtol=1e-6, err_msg=column)


@pytest.fixture(scope="module")
def clean():
    return run()


@pytest.mark.parametrize("options", [{}, {"below": 8}], ids=["mean", "proportion"])
@pytest.mark.parametrize("covariates", [["x"], ["x", "persons"]], ids=" ".join)
def test_households_give_what_their_persons_give(options, covariates):
    expanded = Tables(
        *(table[np.repeat(np.arange(len(table)), table["persons"])] for table in (TABLES.sample, TABLES.population))
    )
    brief = run(TABLES, {"covariates": covariates}, **options)
    full = run(expanded, {"covariates": covariates, "size": None, "cluster": "home"}, **options)
    for column in ("population_size", "direct", "direct_se"):
        assert_allclose(np.array(brief.column(column), float), np.array(full.column(column), float), err_msg=column)
    assert (np.abs(np.subtract(brief.column(), full.column())) < 0.5 * np.array(full.column("rmse"))).all()
    assert_allclose(brief.column("rmse"), full.column("rmse"), rtol=0.25)
    assert (brief.column("sample_size"), brief.warnings) == ([30] * 12, {})


def test_cells_count_households(clean):
    cells = TABLES.population.group_by("area", "x", "persons").len("n")
    unused = cells.head(1).with_columns(persons=None, n=pl.lit(0, pl.UInt32))
    assert_same(run(TABLES.but(population=pl.concat([cells, unused])), {"count": "n"}), clean)


def test_a_population_without_the_sample(clean):
    rest = TABLES.but(population=TABLES.population.join(TABLES.sample, on="home", how="anti"))
    assert_same(run(rest, population_includes_sample=False), clean)


@pytest.mark.parametrize("includes_sample", [True, False])
def test_an_empty_household_is_left_out(includes_sample):
    empty = TABLES.sample.head(2).with_columns(persons=pl.lit(0, pl.Int64), x=pl.lit(99, pl.Int64))
    empty[1, "area"] = 77
    tables = Tables(pl.concat([TABLES.sample, empty]), pl.concat([TABLES.population, empty.drop("w")]))
    result, wanted = (run(given, population_includes_sample=includes_sample) for given in (tables, TABLES))
    assert result.column("population_size") == wanted.column("population_size")
    assert_allclose(result.column(), wanted.column(), atol=1e-3)
    assert result.warnings["zero_sizes"].count("size of zero: 2.") == 2
    assert "extrapolation" not in result.warnings


def test_the_report_speaks_of_persons(clean):
    assert "Mean of y over persons" in clean.report()
    assert "360 households sampled" in clean.report()
    assert "A row is a household" in clean.diagnostics["design"]["assumptions"][0]


def test_weights_that_cover_only_the_sampled_areas_get_no_warning():
    result = run(TABLES.but(sample=TABLES.sample.filter(pl.col("area") < 5)), method="direct")
    assert "population_differs_from_weights" not in result.warnings


def test_a_size_named_like_a_count_is_not_taken_for_one():
    tables = Tables(*(table.rename({"persons": "n"}) for table in (TABLES.sample, TABLES.population)))
    assert run(tables, {"size": "n"}, method="direct").warnings == {}


@pytest.mark.parametrize(
    ("changes", "columns", "code", "words"),
    [
        ({}, {"size": None, "count": "persons"}, "population_differs_from_weights", "in columns.size"),
        ({"sample": pl.col("w") * PERSONS}, {}, "population_differs_from_weights", "already multiplied"),
        ({"population": PERSONS.alias("k")}, {"count": "k"}, "population_differs_from_weights", "not persons"),
        ({"sample": pl.col("w") * 20}, {}, "count_not_named", "3,600 rows is taken as one household"),
    ],
)
def test_persons_mixed_with_households_get_a_warning(changes, columns, code, words):
    warnings = run(TABLES.but(**changes), columns, method="direct").warnings
    assert words in warnings[code]
    assert not {"count_not_named", "population_differs_from_weights"} <= warnings.keys()


@pytest.mark.parametrize(
    ("changes", "columns", "words"),
    [
        ({"sample": in_row(4, "persons", None)}, {}, "invalid_size: The column 'persons' of the sample"),
        ({"population": in_row(9, "persons", "-2")}, {}, "'-2' in row 9"),
        ({"population": TABLES.population.drop("persons")}, {}, "The population table has no column 'persons'"),
        ({}, {"count": "persons"}, "columns.size and columns.count are the same column"),
        ({"sample": PERSONS * 0}, {}, "Every weight or size is zero"),
        ({"sample": PERSONS * 20}, {}, "more sampled persons than population persons"),
        ({"population": TABLES.population.gather_every(15).with_columns(persons=50)}, {}, "30 sampled but 20"),
    ],
)
def test_refusals_name_their_cause(changes, columns, words):
    with pytest.raises(ProblemError, match=re.escape(words)):
        run(TABLES.but(**changes), columns)
