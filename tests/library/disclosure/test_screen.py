"""What the page is sent: nothing in it follows from a withheld figure."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from smallarea.core.problems import ProblemError
from smallarea.release.downloads import write
from smallarea.release.shapes import CHANCES, CHANGES, PARTS, UNADJUSTED, Download, View
from tests.support.tables import TABLES

KEYS = {"period": "2025", "tenure": "rent"}
SORTS = ("area", "estimate", "lower", "cv", "direct", "sample_size", "rank", "grade", "value")
MEASURES = ("estimate", "cv", "change", "chance", "revision")


@pytest.fixture(scope="module")
def estimates():
    """A1 has one respondent, and the rule suppresses some others."""
    tables = TABLES.but(sample=TABLES.sample.slice(19).with_columns(year=2024 + pl.int_range(pl.len()) % 2))
    rule = {"release_cv": 0.03, "caution_cv": 0.05}
    fields = {"target": "mean", "by": ["tenure"], "thresholds": [2000], "release_rule": rule}
    return tables.estimate({"outcome": "income", "period": "year"}, **fields).result._estimates


@pytest.fixture
def part(tmp_path):
    def made(estimates, name, **fields):
        view = View(**{"keys": KEYS, "threshold": 2000} | fields)
        write(estimates, Download(name, view.level, view.blank_suppressed, view=view), tmp_path / name, estimates)
        content = (tmp_path / name).read_bytes()
        return content if name == "shades" else json.loads(content)

    return made


def with_other_secrets(estimates):
    """Every figure that is withheld has another value, and the withheld rows' ranks are reversed."""
    hidden = pl.col("confidential") | (pl.col("quality") == "suppress")
    of_sample = hidden | pl.col("direct_discloses")
    guards = dict.fromkeys(("estimate", "rmse", "cv", "lower", "upper", "total", UNADJUSTED), hidden)
    guards |= dict.fromkeys(("direct", "direct_se", *PARTS), of_sample)
    guards |= dict.fromkeys(CHANGES, hidden | pl.col("before_suppressed"))
    rows = estimates.levels["area"].collect()
    noise = pl.Series(np.random.default_rng(0).uniform(-9, 9, len(rows)))
    rows = rows.with_columns(
        *(pl.when(guard).then(pl.col(name) * noise).otherwise(name).alias(name) for name, guard in guards.items()),
        pl.when(hidden).then(pl.col(CHANCES).reverse()).otherwise(CHANCES),
        pl.when(hidden).then(pl.col("rank").reverse().over("series", hidden)).otherwise("rank"),
    )
    return replace(estimates, levels={**estimates.levels, "area": rows.lazy()})


def test_no_order_search_colour_or_profile_depends_on_a_withheld_figure(estimates, part):
    other = with_other_secrets(estimates)
    shown = [line["estimate"] is not None for line in part(estimates, "table")["lines"]]
    assert 2 <= sum(shown) <= len(shown) - 2
    asked = [("table", {"sort": sort, "descending": down}) for sort in SORTS for down in (False, True)]
    asked += [("table", {"measure": measure, "sort": "value", "search": "a"}) for measure in MEASURES]
    asked += [("table", {"beside": KEYS | {"period": "2024"}, "sort": "difference"}), ("revised", {"area": "A1"})]
    asked += [("shades", {"measure": measure}) for measure in MEASURES]
    for keys in (KEYS, KEYS | {"tenure": None}):
        asked += [("profile", {"area": f"A{number}", "keys": keys}) for number in range(1, 9)]
    for name, fields in asked:
        assert part(estimates, name, **fields) == part(other, name, **fields), (name, fields)
    for name in ("table", "shades", "profile"):
        fields = {"area": "A1", "blank_suppressed": False}
        assert part(estimates, name, **fields) != part(other, name, **fields), name


def test_subgroups_together_have_no_parts_while_withholding(estimates, part):
    fields = {"area": "A3", "keys": KEYS | {"tenure": None}}
    withheld, own = (part(estimates, "profile", **fields, blank_suppressed=blank) for blank in (True, False))
    assert withheld["row"]["estimate"] == own["row"]["estimate"] > 0
    assert (withheld["row"]["own_sample"], withheld["sentence"]) == (None, None)
    assert own["sentence"].startswith("The figure for A3 is")


def test_the_table_is_searched_sorted_and_paged(estimates, part, monkeypatch):
    monkeypatch.setattr("smallarea.release.formats.screen.LINES", 3)
    names = [f"Sankt Pölten ({number})" if number % 2 else f"Wörgl.{9 - number}" for number in range(1, 9)]
    named = replace(estimates, places=estimates.places.model_copy(update={"names": names}))

    def areas(**fields):
        return [line["area"] for line in part(named, "table", blank_suppressed=False, **fields)["lines"]]

    assert areas(search=" (3 POLTEN") == ["A3"]
    assert areas(search="l.") == ["A8", "A6", "A4"]
    assert areas(search="a2") == areas(search="l.", page=9) == ["A2"]
    assert areas(search="nowhere") == []
    rows = estimates.levels["area"].filter(**{f"key:{name}": value for name, value in KEYS.items()}).collect()
    assert (
        areas(sort="estimate", descending=True, page=2) == rows.sort("estimate", descending=True)["area"][3:6].to_list()
    )


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"sort": "confidential"}, "no column 'confidential'"),
        ({"keys": {"period": "2025"}}, "a value for each key"),
        ({"keys": KEYS | {"period": "1999"}}, "no period '1999'"),
        ({"measure": "chance", "threshold": 1}, "no threshold 1"),
    ],
)
def test_a_view_that_the_job_lacks_is_refused(estimates, part, fields, words):
    with pytest.raises(ProblemError, match=words):
        part(estimates, "table", **fields)
