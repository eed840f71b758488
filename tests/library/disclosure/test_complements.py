"""No figure at risk can be worked out from what a job publishes. The attacker here shares no code with the defence."""

from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from scipy.linalg import null_space
from scipy.optimize import linprog

from smallarea import pipeline
from smallarea.core.context import Context
from smallarea.core.crossing import Crossing, crossed
from smallarea.core.diagnostics import Diagnostics
from smallarea.core.domains import Coded, Domains, Grouping
from smallarea.core.families import BERNOULLI, numeric_family
from smallarea.core.study import Areas, Population, Sample, Study, SurveyDesign, Units
from smallarea.release.disclosure.complements import Complements, Hidden
from smallarea.release.disclosure.policy import Withholding, publish
from smallarea.release.estimates import Estimates, as_frames
from smallarea.spec.options import Options
from tests.support.tables import TABLES

KINDS = ["proportion", "mean", "categories", "indicators"]


def coded(prefix, codes):
    present, codes = np.unique(codes, return_inverse=True)
    return Coded([f"{prefix}{code}" for code in present], codes)


def layout(seed, kind):
    """Places in groups that do not nest, by period and subgroup. Some cells are absent, tiny, unsampled or counted."""
    random = np.random.default_rng(seed)
    places, periods, subgroups = random.integers(4, 11), random.choice([1, 1, 2]), random.choice([1, 2, 3])
    cells = np.indices((places, periods, subgroups)).reshape(3, -1)
    place, period, subgroup = cells[:, (random.random(cells.shape[1]) < 0.9) | (cells[1:].sum(axis=0) == 0)]
    tiny = random.random(len(place)) < random.choice([0.1, 0.3, 0.6])
    tiny[:2] = True, False
    size = np.where(tiny, random.integers(1, 5, len(place)), random.integers(8, 40, len(place)))
    taken = np.ceil(size * random.choice([0, 0.3, 0.5, 1], len(place), p=[0.15, 0.35, 0.3, 0.2])).astype(int)
    taken[:2] = size[0], 6
    domain = np.repeat(np.arange(len(place)), taken)
    chance = random.choice([0, 0.5, 1], len(place), p=[0.15, 0.8, 0.05])[domain]
    y = 1.0 * (random.random(len(domain)) < chance)
    y[size[0] : size[0] + 3] = 0, 1, 1
    if kind == "categories":
        y *= random.integers(1, 3, len(y))
        y[size[0] + 1 : size[0] + 3] = 1, 2
    elif kind != "proportion":
        y = 1 + 2 * y + random.random(len(y))
    weight = random.choice([np.ones(len(place)), size / np.maximum(taken, 1)])[domain]

    def bare(rows):
        return np.empty((rows, 0)), np.empty((rows, 0), int)

    groups = {f"g{at}": coded("g", random.integers(0, 3, places)) for at in range(random.integers(0, 4))}
    groups = {level: Grouping(own.names, own.code) for level, own in groups.items()}
    names, units = coded("p", place).names, Units(np.arange(len(size)), *bare(len(size)), 1.0 * size)
    study = Study(
        Sample(place[domain], *bare(len(y)), np.ones(len(y)), y, weight, np.arange(len(y))),
        SurveyDesign(np.zeros(len(y), int)),
        Population([], len(size)),
        Areas(names, np.bincount(place, size)),
        Domains.of_areas(names, np.bincount(place, size), groups),
        BERNOULLI if kind in ("proportion", "categories") else numeric_family(y),
        line=2.5 if kind == "indicators" else None,
        outcome_names=list("abc") if kind == "categories" else (),
    )
    when, by = coded("t", period) if periods > 1 else None, {"kind": coded("s", subgroup)} if subgroups > 1 else {}
    crossing = Crossing(place, 1.0 * size, None, when, when and np.arange(1.0 * len(when.names)), by)
    return crossed(study, crossing, domain, [lambda: units], [])


def run(study, kind, method="direct", **options):
    indicators = ["head_count", "poverty_gap", "mean"] if kind == "indicators" else []
    options = Options(method={"name": method}, uncertainty=False, indicators=indicators, **options)
    found = pipeline.estimate_study(study, options, Context())
    origin = {"version": "", "seed": 0, "datasets": {}}
    others = {"levels": list(found.levels), "approximations": [], "warnings": [], "timings": {}, "provenance": origin}
    diagnostics = Diagnostics(**dict(found.findings), **others)
    return Estimates(SimpleNamespace(line=None), as_frames(found.levels), diagnostics, None, {})


def every_row(result):
    rows = (row for level in result.levels for row in result.every_row(level).collect().to_dicts())
    return [SimpleNamespace(**row, key={name: row[f"key:{name}"] for name in result.keys}) for row in rows]


class Attacker:
    """Knows the published rows, which domains each holds, their survey weights, and how the method works.

    The unknowns are each domain's estimate and direct estimate, in each series.
    """

    def __init__(self, study, estimates, by_direct):
        estimates, whole = (publish(estimates, how) for how in (Withholding.SUPPRESSED, Withholding.NOTHING))
        self.series = [own for name in ("category", "indicator") for own in estimates.keys.get(name, [])] or [None]
        self.rows, self.truth = every_row(estimates), every_row(whole)
        count, sample, domains = len(self.series), study.sample, study.domains
        groupings = [domains.levels[name] for names in domains.published.values() for name in names]
        holds = np.vstack([own.member == np.arange(len(own))[:, None] for own in groupings])
        levels = np.repeat(np.arange(len(groupings)), [count * len(own) for own in groupings])
        mass = np.bincount(sample.area, sample.weight, len(domains.size))

        def mean(weight):
            return np.kron(holds * weight / np.maximum(holds @ weight, 1e-9)[:, None], np.eye(count))

        unknowns = count * len(mass)
        self.forms = {
            "estimate": np.hstack([mean(domains.size), 0 * mean(mass)]),
            "direct": np.hstack([0 * mean(mass), mean(mass)]),
        }
        self.values = np.nan_to_num(
            np.array([[row.estimate, row.direct] for row in self.truth[:unknowns]], float).T
        ).ravel()
        known = [
            forms[at]
            for name, forms in self.forms.items()
            for at, row in enumerate(self.rows)
            if getattr(row, name) is not None
        ]
        estimate, direct = self.forms.values()
        position = {
            (level, row.area, *row.key.values()): at
            for at, (level, row) in enumerate(zip(levels, self.rows, strict=True))
        }
        for at, row in enumerate(self.rows):
            if getattr(row, "change", None) is not None:
                known.append(
                    estimate[at] - estimate[position[levels[at], row.area, *{**row.key, "period": "t0"}.values()]]
                )
            if at < unknowns and row.sample_size and (by_direct or row.sample_size == row.population_size):
                known.append(estimate[at] - direct[at])
            if at < unknowns and by_direct and not row.sample_size:
                known.append(
                    estimate[at]
                    - np.concatenate([np.zeros(unknowns), np.kron(mass / mass.sum(), np.eye(count)[at % count])])
                )
        if "category" in estimates.keys:
            known += list(np.kron(np.eye(2 * len(mass)), np.ones(count)))
        self.free = null_space(np.array([np.zeros(2 * unknowns), *known]), 1e-9)
        shares = np.tile(
            [
                (name != "mean" and study.family is BERNOULLI) or name in ("head_count", "poverty_gap")
                for name in self.series
            ],
            2 * len(mass),
        )
        shares[unknowns:] &= np.repeat(mass > 0, count)
        self.walls = np.vstack(
            [-self.free[shares & (self.values < 1e-9)], self.free[shares & (self.values > 1 - 1e-9)]]
        )
        self.free = self.free @ self._open_directions()

    def _open_directions(self):
        """Those that the bounds of 0 and 1 leave, from one linear programme: which walls can a solution step off?"""
        walls, directions = self.walls.shape
        if not walls or not directions:
            return np.eye(directions)
        cost, bounds = np.r_[np.zeros(directions), -np.ones(walls)], [(-1e5, 1e5)] * directions + [(0, 1)] * walls
        step = linprog(cost, np.hstack([self.walls, np.eye(walls)]), np.zeros(walls), bounds=bounds).x[directions:]
        stuck = self.walls[step < 1e-3]
        _, strength, axes = np.linalg.svd(np.vstack([stuck, np.zeros(directions)]))
        return axes[np.sum(strength > 1e-8) :].T

    def recovers(self, flag, figures=("estimate", "direct")):
        return [
            (name, row.area, row.key)
            for name in figures
            for at, row in enumerate(self.truth)
            if getattr(row, flag)
            and getattr(row, name) is not None
            and np.linalg.norm(self.forms[name][at] @ self.free) < 1e-7
        ]


def attacked(seed):
    kind, method = (
        KINDS[seed % 4],
        "direct" if seed % 8 < 4 or seed % 4 == 3 else "linear_mixed" if seed % 4 == 1 else "logistic",
    )
    study = layout(seed, kind)
    return Attacker(study, run(study, kind, method), method == "direct")


@pytest.mark.parametrize("seed", range(48))
def test_no_risk_can_be_solved_for(seed):
    attacker = attacked(seed)
    assert any(row.disclosure_risk for row in attacker.truth)
    assert attacker.recovers("disclosure_risk") == []


def test_the_attack_succeeds_if_only_the_risks_are_withheld(monkeypatch):
    monkeypatch.setattr(Complements, "hide", lambda self, risks, earlier=None: Hidden(risks.rows, risks.sample))
    assert sum(bool(attacked(seed).recovers("disclosure_risk")) for seed in range(8)) >= 4


def test_one_tiny_area_costs_one_more_and_the_whole_is_kept():
    tiny = pl.col("area") != "A1"
    tables = TABLES.but(
        sample=TABLES.sample.filter(tiny | (pl.int_range(pl.len()) < 2)),
        population=TABLES.population.filter(tiny | (pl.int_range(pl.len()) < 3)),
    )
    result = tables.estimate(method="logistic_mixed", groups=["region"], release_rule={"caution_cv": 9})
    withheld = [area for area, row in result.level("area", blank_suppressed=True).items() if row["estimate"] is None]
    (complement,) = set(withheld) - {"A1"}
    assert complement in ("A3", "A5", "A7")
    assert f"'{complement}'" in result.warnings["complements_withheld"]
    assert None not in [row["estimate"] for row in result.level("region", blank_suppressed=True).values()]
