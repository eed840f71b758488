"""What the disclosure rules cost ordinary jobs. It uses only the public API, so it runs on any release.

python -m benchmarks.withholding

Jobs run without errors, so that no row is suppressed for its precision. An ordinary row has ten or more respondents.
"""

import numpy as np
import polars as pl

import smallarea

AREAS, REGIONS, SUBGROUPS, SAMPLED, SAMPLES, ORDINARY = 200, 10, 4, 3000, 5, 10
COLUMNS = {"area": "area", "outcome": "income", "covariates": ["age"], "weight": "weight"}
POOR = {"columns": COLUMNS | {"outcome": "poor"}}
JOBS = {
    "a proportion": POOR,
    "a mean": {"target": "mean"},
    "five indicators": {"target": "distribution", "line": {"share_of_median": 0.6}},
    "a proportion, by four subgroups": POOR | {"by": ["kind"]},
    "a mean, by four subgroups": {"target": "mean", "by": ["kind"]},
    "a proportion, with `direct`": POOR | {"method": "direct"},
    "a mean, with `direct`": {"target": "mean", "method": "direct"},
}


def tables(seed):
    """Areas differ in size as districts do, so a tenth of them have one or two respondents."""
    random = np.random.default_rng(seed)
    area = np.repeat(np.arange(AREAS), np.ceil(random.lognormal(5.5, 1, AREAS)).astype(int) + 20)
    age = random.integers(18, 80, len(area))
    income = np.exp(9.5 + age / 100 + random.normal(0, 0.2, AREAS)[area] + random.normal(0, 0.6, len(area)))
    kind, poor = random.integers(SUBGROUPS, size=len(area)), 1 * (income < 0.6 * np.median(income))
    units = pl.DataFrame({"area": area, "region": area % REGIONS, "kind": kind, "age": age})
    sample = units.with_columns(income=income, poor=poor).sample(SAMPLED, seed=seed)
    return sample.with_columns(weight=random.uniform(0.6, 1.4, SAMPLED) * len(area) / SAMPLED), units


def rows(fields):
    for seed in range(SAMPLES):
        job = {"columns": COLUMNS, "groups": ["region"], "uncertainty": False} | fields
        result = smallarea.estimate(*tables(seed), **job)
        for view in [result, result.select(by="none")] if "by" in fields else [result]:
            for level in result.diagnostics["levels"]:
                yield view.level(level, blank_suppressed=True).select("sample_size", "estimate", "direct")


if __name__ == "__main__":
    print(
        "Percentages withheld: estimates of all rows, of ordinary ones; direct estimates of sampled rows, of ordinary"
    )
    for name, fields in JOBS.items():
        every, size = pl.concat(rows(fields)), pl.col("sample_size")
        shares = [
            every.filter(size >= least)[column].is_null().mean()
            for column, fewest in (("estimate", 0), ("direct", 1))
            for least in (fewest, ORDINARY)
        ]
        print(f"| {name} | {' | '.join(f'{100 * share:.1f}' for share in shares)} |", flush=True)
