"""A small clustered survey made by arithmetic, so that another program can be given the very same one."""

from dataclasses import replace

import polars as pl
import pytest

import smallarea

ROW = pl.int_range(3600)
POPULATION = pl.select(
    area=ROW // 600,
    region=ROW // 1800,
    block=ROW // 60,
    x=(ROW * 37 % 101) / 50,
    age=pl.lit(pl.Series(["young", "middle", "old"])).gather(ROW * 7 % 11 % 3),
    sex=pl.lit(pl.Series(["f", "m"])).gather(ROW % 2),
    z=(ROW * 13 % 7) * (1 + ROW * 5 % 3) / 2,
    y=(ROW * 13 % 7) * (2 + (ROW * 29 % 17) / 8 + (ROW * 37 % 101) / 100 + ROW // 600 % 3 / 4),
    w=5 + ROW % 3 + ROW // 60 % 4,
)
SAMPLE = POPULATION.filter(pl.col("block") % 5 < 2, ROW % 60 < 22)
COLUMNS = {"area": "area", "outcome": "y", "covariates": ["x"], "weight": "w", "cluster": "block", "stratum": "region"}


def estimate(columns=None, sample=SAMPLE, **fields):
    return smallarea.estimate(sample, POPULATION.drop("y", "z", "w"), columns=COLUMNS | (columns or {}), **fields)


def edited(case, role, *changes):
    return replace(case, tables=case.tables | {role: case.tables[role].with_columns(*changes)})


def refused(words):
    return pytest.raises(smallarea.ProblemError, match=words)


def warnings(result):
    return {warning["code"]: warning["message"] for warning in result.diagnostics["warnings"]}
