"""From a file in any form to the estimates."""

import polars as pl
import pyreadstat
import pytest
from numpy.testing import assert_allclose

from smallarea import ProblemError
from tests.support.files import FORMS, written
from tests.support.tables import TABLES


def test_every_form_gives_the_same_estimates():
    def estimates(tables):
        return tables.estimate({"weight": "w"}, method="logistic", uncertainty=False).column()

    wanted = estimates(TABLES)
    for form, write in FORMS.items():
        found = estimates(TABLES.but(sample=write(TABLES.sample.to_dict(as_series=False))))
        assert_allclose(found, wanted, atol=1e-12, err_msg=form)


@pytest.mark.parametrize("population_holds", ["labels", "codes"])
def test_a_labelled_sample_matches_codes_or_labels(population_holds):
    coded = {
        "tenure": pl.col("tenure").replace_strict({"own": 2, "rent": 1}),
        "area": pl.col("area").str.slice(1).cast(int),
    }
    labels = {
        "tenure": {2: "own", 1: "rent"},
        "y": {1: "Yes", 2: "No"},
        "area": {code: f"A{code}" for code in range(1, 9)},
    }
    tables = TABLES.but(
        sample=written(
            pyreadstat.write_sav, TABLES.sample.with_columns(**coded, y=2 - pl.col("y")), variable_value_labels=labels
        )
    )
    if population_holds == "codes":
        tables = tables.but(population=TABLES.population.with_columns(**coded), areas=coded["area"])
    assert_allclose(tables.estimate().column(), TABLES.estimate().column(), atol=1e-9)


def test_an_ambiguous_number_is_refused_with_the_option_that_settles_it():
    sample = TABLES.sample.select("area", "y", "age", "tenure", w=pl.lit("1.250")).write_csv(separator=";").encode()
    with pytest.raises(ProblemError, match=r"ambiguous_number.*'1\.250'.*decimal="):
        TABLES.but(sample=sample).estimate({"weight": "w"})
