"""Random small surveys, and a reader who tries to solve for the answers. The reader shares no code with the product."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.linalg import null_space

import smallarea

LINE = 18_000.0
INDICATORS = [
    ["mean", "head_count", "poverty_gap", "median", "gini"],
    ["poverty_gap", "poverty_severity", "mean"],
    ["p1", "p30", "median", "p99", "mean"],
    ["head_count", "poverty_gap"],
]


@dataclass(frozen=True)
class Survey:
    sample: pl.DataFrame
    population: pl.DataFrame
    fields: dict

    def estimate(self, **fields):
        return smallarea.estimate(self.sample, self.population, **self.fields | fields)


def survey(seed, target="mean"):
    """Areas in groups that do not nest, by period and subgroup. Many cells are thin, tiny, unsampled or counted."""
    random = np.random.default_rng(seed)
    areas, periods, kinds = random.integers(5, 12), random.choice([1, 1, 2]), random.choice([1, 2, 4])
    area, period, kind = np.indices((areas, periods, kinds)).reshape(3, -1)
    thin = random.random(len(area)) < random.choice([0.1, 0.4, 0.9])
    taken = np.where(thin, random.integers(0, 4, len(area)), random.integers(4, 30, len(area)))
    taken[:2] = 1, 12
    units = np.maximum(taken + random.choice([0, 2, 300], len(area), p=[0.1, 0.1, 0.8]), 1)
    units[0] = 300
    groups = {f"group{at}": random.integers(0, 3, areas)[area].astype(str) for at in range(random.integers(0, 3))}
    cells = pl.DataFrame({"area": area.astype(str), "year": 2020 + period, "kind": kind.astype(str), **groups})
    sample = cells[np.repeat(np.arange(len(area)), taken)]
    y = random.lognormal(10, 0.5, len(sample)).round(3)
    weight = random.uniform(1, 3, len(y)) if random.random() < 0.5 else np.ones(len(y))
    columns = {"area": "area", "outcome": "y", "count": "units", "weight": "w"}
    fields = {
        "columns": columns | ({"period": "year"} if periods > 1 else {}),
        "by": ["kind"] if kinds > 1 else [],
        "groups": list(groups),
        "target": target,
    }
    if target == "distribution":
        fields |= {"indicators": INDICATORS[random.integers(len(INDICATORS))], "line": LINE}
    return Survey(sample.with_columns(y=y, w=weight), cells.with_columns(units=units), fields)


def printed(survey, texts):
    """The answers that stand in any of the texts."""
    numbers = np.array([float(found) for text in texts for found in re.findall(r"\d+\.\d+", text)])
    return [y for y in survey.sample["y"] if (np.abs(numbers - y) < 1e-6).any()]


class Reader:
    """Knows who took part, with what weight, and who is poor. Each figure of the sample is an equation in the answers.

    An answer is solvable if no move of the answers leaves every published figure as it is. Derivatives are taken by a
    complex step, which is exact.
    """

    def __init__(self, survey, rows, direct_method):
        self.survey, y = survey, survey.sample["y"].to_numpy()
        self.y, self.weight = y + 1e-20j * np.diag(y), survey.sample["w"].to_numpy()
        self.direct_method, self.equations = direct_method, [np.zeros(len(y))]
        for level, row in rows:
            self._read(level, row)

    def solvable(self):
        """The answers that anyone can solve for, and the pairs of respondents of whom each can solve for the other."""
        moves = null_space(np.array(self.equations), 1e-10)
        length = np.linalg.norm(moves, axis=1)
        directions = moves[length > 1e-7] / length[length > 1e-7, None]
        return int(np.sum(length <= 1e-7)), int(np.triu(np.abs(directions @ directions.T) > 1 - 1e-13, 1).sum())

    def _read(self, level, row):
        inside, name = self._inside(self.survey.sample, level, row), row.get("indicator", "mean")
        if name == "head_count":
            return
        if inside.any():
            figure, influence = self._figure(name, inside)
            self._note(figure, row["direct"])
            self._note(self._standard_error(inside, influence), row["direct_se"])
        cells = self.survey.population.filter(self._inside(self.survey.population, level, row))
        parts = [self._inside(self.survey.sample, "area", cell, every_key=True) for cell in cells.to_dicts()]
        counted = [part.sum() == units for part, units in zip(parts, cells["units"], strict=True)]
        if row["estimate"] is None or not (all(counted) or self.direct_method):
            return
        if name in ("mean", "poverty_gap", "poverty_severity") and (all(map(np.any, parts)) or "period" not in row):
            figures = [
                self._figure(name, part if part.any() else ~part, weighted=not whole)[0]
                for part, whole in zip(parts, counted, strict=True)
            ]
            self._note(cells["units"].to_numpy() @ np.array(figures) / cells["units"].sum(), row["estimate"])
        elif name not in ("mean", "poverty_gap", "poverty_severity") and inside.any():
            self._note(self._figure(name, inside, weighted=not all(counted))[0], row["estimate"])

    def _note(self, figure, published):
        if published is not None and figure is not None and figure.imag.any():
            assert np.isclose(figure.real[0], published, rtol=1e-7), "the reader has the formula wrong"
            self.equations.append(figure.imag / np.linalg.norm(figure.imag))

    @staticmethod
    def _inside(table, level, row, every_key=False):
        wanted = {} if level == "total" else {level: row["area"]}
        keys = {"year": row.get("year" if every_key else "period"), "kind": row.get("kind")}
        wanted |= {name: value for name, value in keys.items() if value is not None}
        masks = [(table[name].cast(pl.String) == str(value)).to_numpy() for name, value in wanted.items()]
        return np.all([np.ones(len(table), bool), *masks], axis=0)

    def _figure(self, name, inside, weighted=True):
        """And each respondent's influence on it."""
        y, share = self.y[:, inside], self.weight[inside] ** weighted / np.sum(self.weight[inside] ** weighted)
        if name != "gini" and not re.fullmatch(r"median|p\d+", name):
            power = {"poverty_gap": 1, "poverty_severity": 2}.get(name)
            terms = (y.real < LINE) * (1 - y / LINE) ** power if power else y
            return terms @ share, terms
        at_or_under = y[0].real[:, None] <= y[0].real
        reached, mean = share @ at_or_under, y @ share
        if name != "gini":
            p = 0.5 if name == "median" else float(name[1:]) / 100
            return y[:, np.argmin(np.where(reached > p + 1e-11, reached, 2))], None
        gini, mean = y @ ((2 * reached - share) * share) / mean - 1, mean[:, None]
        return gini, (2 * (y * reached + mean - (y * share) @ at_or_under) - (gini[:, None] + 1) * (y + mean)) / mean

    def _standard_error(self, inside, influence):
        if influence is None:
            return None
        share, year = self.weight[inside] / self.weight[inside].sum(), self.survey.sample["year"].to_numpy()
        n = np.sum(year == year[inside][0])
        return np.sqrt(n / max(n - 1, 1) * np.sum((share * (influence - (influence @ share)[:, None])) ** 2, axis=1))


def published_rows(result, **options):
    """Every row of every level, with and without subgroups."""
    views = [result, result.select(by="none")]
    rows = [(level, view.level(level, **options)) for level in result.diagnostics["levels"] for view in views]
    return [(level, row) for level, table in rows for row in table.to_dicts()]
