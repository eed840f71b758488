"""What the figures combine with, and what is refused by name."""

from dataclasses import replace

import polars as pl
import pytest

from benchmarks.questions import deaths
from benchmarks.sources import finer, panel, sampled
from tests.support.questions import estimate, refused
from tests.support.results import LibraryResult

CASES = {"panel": panel(0, areas=8, periods=2), "sampled": sampled(0, areas=12), "finer": finer(0, areas=36)}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_standardised_ratio_takes_every_source(name):
    case, inside = CASES[name], pl.int_range(pl.len()) % 5 > 1
    sample = case.tables["sample"].with_columns(pl.when(inside).then("y"), z=inside.cast(int))
    fields = {"target": "ratio", "standardise": {"by": "sex"}, "thresholds": [5], "keep_draws": 10, "benchmark": {}}
    found = replace(case, tables=case.tables | {"sample": sample}).but({"denominator": "z"}, **fields).estimate()
    crude, plain = found.select(adjustment="crude").estimates, case.estimate().estimates
    assert ((crude["estimate"] - plain["estimate"]).abs() < 4 * crude["rmse"]).all()
    assert len(found.draws) == 10 * len(found.thresholds) == 20 * len(plain)
    assert "Over 5" in LibraryResult(found).report()


@pytest.mark.parametrize(
    ("columns", "fields", "words"),
    [
        ({}, {"target": "ratio"}, "needs columns.denominator"),
        ({"denominator": "z"}, {"target": "mean"}, "is for the target 'ratio'"),
        ({"denominator": "z"}, {"target": "ratio", "method": "linear_mixed"}, "These do: 'kernel_mixed', 'direct'"),
        ({"exposure": "z"}, {"target": "rate"}, "use the target 'ratio'"),
        ({}, {"target": "mean", "per": 1000}, "'per' is for the target 'rate'"),
        ({"line": "z"}, {"target": "mean"}, "columns.line is for a proportion or a distribution"),
        ({"line": "z"}, {"below": 3}, "columns.line or 'below'"),
        ({}, {"target": "distribution", "standardise": {"by": "age"}}, "does not suit 'median', 'gini'"),
        ({}, {"target": "mean", "standardise": {"by": "age"}, "by": ["age"]}, "cannot be in 'by' too"),
        ({}, {"below": 3, "thresholds": [30]}, "Write 30% as 0.3"),
        ({}, {"below": 3, "keep_draws": 9, "uncertainty": False}, "needs 'uncertainty'"),
        ({"outcome": ["y", "z"]}, {"target": "mean", "benchmark": {"to": 3}}, "for one outcome"),
    ],
)
def test_what_cannot_be_combined_is_named(columns, fields, words):
    with refused(words):
        estimate(columns, **fields)


@pytest.mark.parametrize(
    ("columns", "fields", "words"),
    [
        ({"count": "years"}, {}, "A rate takes no columns.count"),
        ({}, {"method": "fay_herriot"}, "does not suit the target 'rate'"),
        ({}, {"above": 3}, "use 'thresholds'"),
        ({}, {"by": ["years"]}, "has another role"),
        ({}, {"release_rule": {"name": "nchs"}}, "is for proportions"),
    ],
)
def test_what_a_rate_cannot_take_is_named(columns, fields, words):
    with refused(words):
        deaths(0, areas=20).but(columns, **fields).estimate()
