"""The finite population correction, and what a job says it assumed."""

import json
import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from smallarea import ProblemError
from tests.support.replicates import clustered_tables
from tests.support.tables import SHARED, Tables, in_row, needs_shared

TABLES = clustered_tables().but(sample=pl.lit(30).alias("villages"))
AREA = pl.col("area")


def run(change=None, method="direct", **columns):
    named = {"covariates": ["x"], "weight": "w", "stratum": "area", "cluster": "psu", "fpc": "villages"}
    tables = TABLES if change is None else TABLES.but(sample=change)
    return tables.estimate(named | columns, target="mean", method=method)


def assumptions(result):
    return " ".join(result.diagnostics["design"]["assumptions"])


@needs_shared
@pytest.mark.parametrize(
    ("entry", "columns"),
    [
        ("apistrat_fpc", {"stratum": "stype", "fpc": "fpc"}),
        ("apiclus1_fpc", {"cluster": "dnum", "fpc": "fpc"}),
        ("apiclus2_first_stage_fpc", {"cluster": "dnum", "fpc": "fpc1"}),
    ],
)
def test_standard_errors_agree_with_survey(entry, columns):
    folder = SHARED / "reference/peers/replicates"
    wanted = json.loads((folder / "taylor.json").read_text())[entry]["api00"]
    files = folder / f"{entry.partition('_')[0]}.csv", SHARED / "data/california_schools/apipop.csv"
    columns = {"area": "cname", "outcome": "api00", "weight": "pw", "covariates": []} | columns
    result = Tables(*(file.read_bytes() for file in files)).estimate(columns, target="mean", method="direct")
    found = [result.rows[area]["direct_se"] or 0 for area in wanted["cname"]["area"]]
    assert found == pytest.approx(wanted["cname"]["se"], abs=1e-6)
    assert result.level("total")["total"]["direct_se"] == pytest.approx(wanted["total"]["se"])


def test_a_count_or_a_fraction_scales_the_variance():
    plain, counted = run(fpc=None), run()
    for result in (counted, run(pl.lit(4 / 30).alias("villages"))):
        assert_allclose(result.column("direct_se"), np.sqrt(26 / 30) * np.array(plain.column("direct_se")))
        assert result.warnings == {}
    design = counted.diagnostics["design"]
    assert [design[name] for name in ("variance", "strata", "clusters", "replicates")] == ["taylor", 15, 60, None]
    assert "worked out from the weights" in assumptions(counted)
    assert "all sizes that the design allows" in assumptions(plain)
    assert "all sizes that the design allows" in plain.report()


def test_a_certainty_stratum_is_no_lonely_cluster():
    first = pl.col("psu") == 0
    sample = TABLES.sample.with_columns(
        part=pl.when(first).then(-1).otherwise(AREA), villages=pl.when(first).then(1).otherwise(30)
    )
    assert "single_cluster_stratum" in run(sample, stratum="part", fpc=None).warnings
    certain = run(sample, stratum="part")
    assert list(certain.warnings) == ["second_stage_omitted"]
    whole = run(sample.with_columns(w=pl.when(first).then(1).otherwise("w")), stratum="part")
    assert whole.warnings == {}
    assert "about 1, or less: 8." in assumptions(whole)


def test_a_large_fraction_of_clusters_gets_a_warning():
    assert "Up to 50%" in run(pl.lit(8).alias("villages")).warnings["second_stage_omitted"]
    assert run(pl.lit(64).alias("villages"), cluster=None).warnings == {}


@pytest.mark.parametrize(
    ("change", "columns", "words"),
    [
        (in_row(5, "villages", None), {}, "missing, negative or infinite: row 5"),
        (in_row(5, "villages", "-1"), {}, "'-1' in row 5"),
        (in_row(5, "villages", "31"), {}, "runs from 30 to 31 in stratum '0'."),
        ((AREA + 300).alias("villages"), {"stratum": None}, "name them in columns.stratum"),
        ((AREA + 3).alias("villages"), {}, "is 3 in stratum '0', which has 4 sampled."),
        (None, {"cluster": None}, "name them in columns.cluster"),
        ((AREA * 10 + 0.5).alias("villages"), {}, "or fractions in every stratum"),
    ],
)
def test_refusals_name_their_cause(change, columns, words):
    with pytest.raises(ProblemError, match="^invalid_fpc.*" + re.escape(words)):
        run(change, **columns)
