"""SDMX data with their structure definition, as pysdmx reads them."""

import json
from datetime import date, datetime

import polars as pl
import pytest

import smallarea
from smallarea.release.downloads import write
from smallarea.release.formats.sdmx_periods import time_periods
from smallarea.release.shapes import Download
from tests.support.sdmx import read_with_structure
from tests.support.tables import make_tables

TABLES = make_tables(areas=5, size=300, sampled=60)


def files(result, folder, **options):
    paths = [folder / name for name in ("estimates.sdmx.csv", "structure.sdmx.json")]
    for path in paths:
        write(result._estimates, Download(path.name, **options), path)
    return paths


def validated(result, folder, **options):
    """pysdmx does not look codes up, so they are checked here against the lists that it has read."""
    dataset = read_with_structure(*files(result, folder, **options))
    components, data = dataset.structure.components, dataset.data
    assert sorted(own.id for own in components) == sorted(data.columns)
    dimensions = [own.id for own in components.dimensions]
    assert not data.duplicated(dimensions).any()
    for name in {*dimensions, "OBS_STATUS"} - {"TIME_PERIOD"}:
        assert set(data[name]) <= {code.id for code in components[name].enumeration}, name
    assert data["OBS_VALUE"].dtype == "double[pyarrow]"
    return dimensions, dataset


def in_periods(periods):
    column = pl.lit(pl.Series(periods)).gather(pl.int_range(pl.len()) % len(periods)).alias("when")
    columns = {"area": "area", "outcome": "y", "period": "when"}
    return smallarea.estimate(TABLES.sample.with_columns(column), TABLES.population, columns=columns, method="direct")


@pytest.mark.parametrize(
    ("columns", "fields", "keys"),
    [
        ({}, {}, []),
        ({}, {"by": ["tenure"]}, ["TENURE"]),
        ({"outcome": "tenure"}, {"target": "categories"}, ["CATEGORY"]),
        ({"outcome": "income"}, {"target": "distribution", "indicators": ["mean", "p12.5"]}, ["INDICATOR"]),
        ({"outcome": ["income", "w"]}, {"target": "mean"}, ["OUTCOME"]),
        ({}, {"standardise": {"by": "tenure"}}, ["ADJUSTMENT"]),
    ],
)
def test_each_kind_of_key_is_a_coded_dimension(tmp_path, columns, fields, keys):
    result = TABLES.estimate(columns | {"covariates": []}, method="direct", uncertainty=False, **fields).result
    assert validated(result, tmp_path)[0] == ["REF_AREA", *keys]


def test_the_structure_follows_the_downloads_options(tmp_path):
    result = TABLES.estimate(method="direct", by=["tenure"]).result
    options = {"level": "total", "time_period": "2026-Q1", "selections": [{"by": ["none"]}]}
    assert validated(result, tmp_path, **options)[0] == ["REF_AREA", "TIME_PERIOD"]


def test_codes_keep_the_names_that_are_no_identifiers(tmp_path):
    result = TABLES.renaming({"A1": "Kärnten", "A2": '<b> "x"'}).estimate(method="direct").result
    dataset = validated(result, tmp_path, dataflow="AT1:POOR$@(2.1)")[1]
    names = {code.id: code.name for code in dataset.structure.components["REF_AREA"].enumeration}
    assert names == {"Karnten": "Kärnten", "b_x": '<b> "x"', "A3": "A3", "A4": "A4", "A5": "A5"}


def test_the_structure_does_not_depend_on_the_answers(tmp_path):
    def structure(tables):
        found = tables.estimate({"outcome": "income"}, target="mean", method="direct")
        return json.loads(files(found.result, tmp_path)[1].read_bytes())["data"], "disclosure_risk" in found.warnings

    dominated = pl.when(pl.int_range(pl.len()) == 0).then(1e9).otherwise("income").alias("income")
    (plain, safe), (other, risk) = structure(TABLES), structure(TABLES.but(sample=dominated))
    assert (safe, risk) == (False, True)
    assert plain == other


@pytest.mark.parametrize(
    ("periods", "dimension", "wanted"),
    [
        (["2024Q4", "2025Q1"], "TIME_PERIOD", ["2024-Q4", "2025-Q1"]),
        (["2024M01", "2024M02"], "TIME_PERIOD", ["2024-01", "2024-02"]),
        (["2020-W53", "2021-W01"], "TIME_PERIOD", ["2020-W53", "2021-W01"]),
        ([date(2024, 1, 31), date(2024, 2, 29)], "TIME_PERIOD", ["2024-01-31", "2024-02-29"]),
        ([datetime(2024, 1, 1), datetime(2024, 4, 1)], "TIME_PERIOD", ["2024-01-01", "2024-04-01"]),
        (["wave 1", "wave 2"], "PERIOD", ["wave_1", "wave_2"]),
    ],
)
def test_a_jobs_periods_are_its_time(tmp_path, periods, dimension, wanted):
    dimensions, dataset = validated(in_periods(periods), tmp_path)
    assert dimensions == ["REF_AREA", dimension]
    assert sorted(set(dataset.data[dimension])) == wanted


@pytest.mark.parametrize(
    ("periods", "wanted"),
    [
        ("2024|2024-Q1|2024-M02|2024-T3|2024-D366|2024-03", "2024|2024-Q1|2024-M02|2024-T3|2024-D366|2024-03"),
        ("2024q1|Q2 2024|2024 Q3|4Q2024|2025H1", "2024-Q1|2024-Q2|2024-Q3|2024-Q4|2025-S1"),
        ("2024m1|Feb 2024|2024 March|04/2024|2024/05", "2024-01|2024-02|2024-03|2024-04|2024-05"),
        ("2024W5|2024-w06|week 7 2024|2024-W08-1", "2024-W05|2024-W06|2024-W07|2024-02-19"),
        (
            "20240131|2024/2/1|02feb2024|Feb 3, 2024|04.02.2024",
            "2024-01-31|2024-02-01|2024-02-02|2024-02-03|2024-02-04",
        ),
        ("01/02/2024|13/02/2024", "2024-02-01|2024-02-13"),
        ("01/02/2024|01/13/2024", "2024-01-02|2024-01-13"),
        ("2024-01-01 00:00:00.000|2024-02-01T00:00:00Z", "2024-01-01|2024-02-01"),
        ("2024-01-01 00:00|2024-01-02 12:30:00+01:00", "2024-01-01T00:00:00|2024-01-02T12:30:00+01:00"),
        ("2011-12|2012-01", "2011-12|2012-01"),
    ],
)
def test_spellings_of_time(periods, wanted):
    assert time_periods(periods.split("|")) == dict(zip(periods.split("|"), wanted.split("|"), strict=True))


@pytest.mark.parametrize(
    "periods",
    [
        *("2010-11|2011-12", "2010/11", "2015-2019", "Apr-Jun 2020", "01/02/2024|01/03/2024", "2024T1", "2024-1"),
        *("2024Q5", "2024M13", "2023-W53", "2023-02-29", "2024Q1|2024-Q1", "2024|later", "202401", "", "2024-"),
    ],
)
def test_what_is_no_time_or_could_be_two_is_left_alone(periods):
    assert time_periods(periods.split("|")) is None
