"""Each fault names the field of the request that it is about."""

import polars as pl
import pytest

import smallarea
from smallarea.core.fault_fields import FIELD_OF_CODE
from smallarea.spec.job import Columns, Spec

SAMPLE = pl.DataFrame(
    {
        "area": [*"aabbcc"],
        "y": [0, 1, 0, 1, 1, 0],
        "x": [1.5, 2, 3, 4, 5, 6],
        "word": [*"uvuvuv"],
        "negative": [1, 2, -1, 1, 2, 1],
        "elsewhere": [*"aabbcz"],
    }
)
POPULATION = pl.concat([SAMPLE.select("area", "x", elsewhere="area", split="word")] * 3)
AREAS = pl.DataFrame({"area": [*"abcd"], "y": [0.1, 0.2, 0.3, 0.4], "se": [0.1, -0.1, 0.1, 0.1]})
MICRODATA, DIRECT = {"sample": SAMPLE, "population": POPULATION}, {"areas": AREAS}


@pytest.mark.parametrize(
    ("tables", "columns", "fields", "field"),
    [
        (MICRODATA, {"weight": "absent"}, {}, "columns.weight"),
        (MICRODATA, {"weight": "word"}, {}, "columns.weight"),
        (MICRODATA, {"weight": "negative"}, {}, "columns.weight"),
        (MICRODATA, {"covariates": ["x", "absent"]}, {}, "columns.covariates"),
        (MICRODATA, {"area": "elsewhere"}, {}, "columns.area"),
        (MICRODATA, {"outcome": "word"}, {}, "positive"),
        (MICRODATA, {"unit": "x"}, {}, "columns.unit"),
        (MICRODATA, {}, {"groups": ["split"]}, "groups"),
        (MICRODATA, {}, {"by": ["absent"]}, "by"),
        (MICRODATA, {}, {"target": "ratio"}, "columns.denominator"),
        (MICRODATA, {}, {"thresholds": [30]}, "thresholds"),
        (MICRODATA, {}, {"compare": ["mqkr"]}, "compare"),
        (MICRODATA, {}, {"validate": {"folds": 1}}, "validate.folds"),
        (MICRODATA, {}, {"where": {"sample": {"absent": [1]}}}, "where.sample"),
        (DIRECT, {"standard_error": "se"}, {}, "columns.standard_error"),
        (DIRECT, {"standard_error": "se"}, {"below": 1}, "below"),
    ],
)
def test_a_fault_has_its_field(tables, columns, fields, field):
    with pytest.raises(smallarea.ProblemError) as refusal:
        smallarea.estimate(**tables, columns={"area": "area", "outcome": "y"} | columns, **fields)
    assert {fault.field for fault in refusal.value.errors} == {field}


def test_the_codes_fields_are_in_a_request():
    known = {own.alias or name for name, own in Spec.model_fields.items()}
    known |= {f"columns.{name}" for name in Columns.model_fields}
    assert set(FIELD_OF_CODE.values()) - known == {"sample", "population", "areas", "neighbours", "callback_url"}
