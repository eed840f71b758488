"""Real tables that are in order raise none of the warnings about codes, totals and mismatches."""

import polars as pl
import pytest

from smallarea import job
from smallarea.api import estimate
from tests.support.tables import SHARED, needs_shared

pytestmark = [needs_shared, pytest.mark.slow]
DATA = SHARED / "data"
DOUBTS = {
    "stacked_periods",
    "area_codes_reused",
    "possible_missing_code",
    "total_row",
    "covariate_mismatch",
    "population_differs_from_weights",
    "count_not_named",
}
STUDIES = "election election_paper exams houses lunches maths poverty schools schools_weighted vote"


class LoadedError(Exception):
    pass


@pytest.fixture
def doubts(monkeypatch):
    def stop(study, spec, context):
        raise LoadedError([warning.message for warning in context.remarks.warnings if warning.code in DOUBTS])

    def of(*tables, **fields):
        with pytest.raises(LoadedError) as loaded:
            estimate(*tables, **fields)
        return loaded.value.args[0]

    monkeypatch.setattr(job, "estimate_study", stop)
    return of


@pytest.mark.parametrize(
    "folder", [*(f"studies/{name}" for name in STUDIES.split()), "incomes/austria", "incomes/spending", "incomes/wages"]
)
def test_repeated_samples(doubts, folder):
    units, samples = (
        pl.read_csv(DATA / folder / name, infer_schema_length=None) for name in ("units.csv", "samples.csv")
    )
    columns = {"area": "area", "outcome": "y", "covariates": units.columns[3:]}
    columns |= {"weight": "weight"} if "weight" in samples else {}
    for sample in samples.partition_by("replicate")[:10]:
        assert doubts(sample.join(units, on="unit"), units, columns=columns, target="mean") == []


@pytest.mark.parametrize(
    ("sample", "design"),
    [("apistrat", {"stratum": "stype"}), ("apiclus1", {"cluster": "dnum"}), ("apiclus2", {"cluster": "dnum"})],
)
def test_schools(doubts, sample, design):
    covariates = [
        "stype",
        "api99",
        "meals",
        "ell",
        "mobility",
        "pct.resp",
        "hsg",
        "col.grad",
        "avg.ed",
        "full",
        "emer",
        "enroll",
    ]
    columns = {"area": "cname", "outcome": "api00", "covariates": covariates, "weight": "pw"} | design
    tables = (DATA / "california_schools" / f"{name}.csv" for name in (sample, "apipop"))
    assert doubts(*tables, columns=columns, target="mean") == []


def test_an_online_panel_and_cell_counts(doubts):
    tables = (DATA / "cces" / f"{name}.csv" for name in ("cces2018", "poststrat_acs", "state_predictors"))
    covariates = ["eth", "male", "age", "educ", "repvote", "region"]
    assert (
        doubts(*tables, columns={"area": "state", "outcome": "abortion", "covariates": covariates, "count": "n"}) == []
    )


def test_house_sales(doubts):
    houses = pl.read_csv(DATA / "lucas_houses.csv", infer_schema_length=None)
    columns = {"area": "cell", "outcome": "price", "covariates": houses.columns[1:-1]}
    assert doubts(houses.sample(2000, seed=0), houses, columns=columns, target="mean") == []


def test_direct_estimates(doubts):
    for file, columns in {
        "us_counties_poverty": {"area": "FIPS", "outcome": "y", "variance": "D", "covariates": ["x"]},
        "us_states_child_poverty_1999": {
            "area": "id",
            "outcome": "Y",
            "variance": "d",
            "covariates": ["X1", "X2", "X3"],
        },
        "nc_acs_panel": {
            **{"area": "fips", "period": "year", "outcome": "Poverty_5yr", "standard_error": "se_Poverty_5yr"},
            "covariates": ["Female_5yr", "Black_5yr", "MedianAge_5yr", "Married_5yr", "Commute_5yr"],
        },
    }.items():
        assert doubts(areas=DATA / "areas" / f"{file}.csv", columns=columns, target="mean") == []


def test_austria(doubts):
    tables = [DATA / "austria" / f"eusilcA_{name}.csv" for name in ("smp", "pop")]
    covariates = pl.read_csv(tables[1], n_rows=0).columns[1:-2]
    columns = {"area": "district", "outcome": "eqIncome", "covariates": covariates, "weight": "weight"}
    assert doubts(*tables, columns=columns, target="mean") == []
