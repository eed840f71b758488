from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from benchmarks.validation import clustered, simple
from smallarea.validation.rehearsal import Rehearsal
from tests.support.questions import edited, refused, warnings


def rehearsed(case, samples=2, scales=(1,), **fields):
    known = replace(case, tables=case.tables | {"population": case.units.drop("w", strict=False)})
    return known.but(validate={"truth": "y", "samples": samples, "sample_scale": list(scales)}, **fields)


def of_areas(result, **wanted):
    rows = result.diagnostics["validation"]["rows"]
    return [row for row in rows if row | wanted | {"level": "area", "areas": "all"} == row]


def test_the_direct_estimates_error_is_that_of_sampling_theory_at_each_size():
    case = simple(0)
    result = rehearsed(case, 12, (1, 4), method="direct", release_rule={"release_cv": 0.04}).estimate()
    spread = case.units.group_by("area").agg(pl.var("y"))["y"].mean()
    rows = of_areas(result)
    for row, size in zip(rows, (15, 60), strict=True):
        assert row["rmse"] == pytest.approx(np.sqrt(spread * (1 / size - 1 / 300)), rel=0.08)
        assert (row["coverage"], row["bias"]) == (pytest.approx(0.95, abs=0.03), pytest.approx(0, abs=0.03))
    assert rows[0]["released"] < 0.2 < 0.9 < rows[1]["released"]
    assert result.validation.filter(level="area")["sample_scale"].to_list() == [1, 4]


def test_the_default_beats_the_direct_estimate_and_its_claim_holds():
    own, direct = of_areas(rehearsed(simple(0, sampled=8), 4, compare=["direct"]).estimate())
    assert [(row["method"], row["rank"]) for row in (own, direct)] == [("kernel_mixed", 1), ("direct", 2)]
    assert own["claimed_rmse"] == pytest.approx(own["rmse"], rel=0.2)


def test_samples_have_the_surveys_clusters_and_sizes(monkeypatch):
    case, drawn, draw = clustered(0, areas=10).but({"stratum": "area"}), [], Rehearsal._drawn

    def recorded(rehearsal, scale, random):
        drawn.append((study := draw(rehearsal, scale, random), scale))
        return study

    monkeypatch.setattr(Rehearsal, "_drawn", recorded)
    rehearsed(case, 3, (1, 2), method="direct").estimate()
    # They are drawn on threads, in any order.
    assert sorted(scale for _, scale in drawn) == [1, 1, 1, 2, 2, 2]
    for study, scale in drawn:
        sample = study.sample
        rows = pl.DataFrame({"area": sample.area, "cluster": sample.cluster, "w": sample.weight})
        areas = rows.group_by("area").agg(pl.n_unique("cluster"), pl.sum("w"))
        assert (set(areas["cluster"]), areas["w"].to_list()) == ({4 * scale}, pytest.approx([1200] * 10))
        assert len(sample) == pytest.approx(scale * len(case.tables["sample"]), rel=0.1)


def test_cell_counts_rehearse_as_their_units_do():
    case = simple(0, binary=True, areas=30).but({"covariates": []}, method="direct")
    units = rehearsed(case, 20)
    cells = replace(units, tables=units.tables | {"population": case.units.group_by("area", "y").len("n").sort("area")})
    (apart,), (together,) = (of_areas(own.estimate()) for own in (units, cells.but({"count": "n"})))
    assert together["rmse"] == pytest.approx(apart["rmse"], rel=0.1)


def test_rows_that_the_job_leaves_out_need_no_truth():
    case = rehearsed(simple(0, areas=12), method="direct")
    population = pl.concat(
        [case.units.with_columns(year=1), case.units.with_columns(y=None, year=0)], how="vertical_relaxed"
    )
    chosen = replace(case, tables=case.tables | {"population": population}).but(where={"population": {"year": [1]}})
    assert chosen.estimate().validation.equals(case.estimate().validation)


def test_a_rehearsal_changes_no_figure_or_grade():
    case = simple(0, areas=12)
    result = rehearsed(case).estimate()
    assert result.estimates.equals(case.estimate().estimates)
    assert "errors_understated" not in warnings(result)


def test_a_truth_that_cannot_serve_is_refused():
    case = rehearsed(simple(0, areas=12))
    with refused("'z'"):
        case.but(validate={"truth": "z"}).estimate()
    with refused("'y' of the population"):
        edited(case, "population", pl.when(pl.col("x") < 2).then("y")).estimate()
    with refused("does not take the target 'categories'"):
        case.but(target="categories").estimate()
    with refused("have columns.cluster too"):
        known = rehearsed(clustered(0, areas=10))
        replace(known, tables=known.tables | {"population": known.units.drop("lot")}).estimate()
