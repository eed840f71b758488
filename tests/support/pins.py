"""Small seeded jobs that between them reach every path of the default, and the figures that they are held to.

python -m tests.support.pins      stores today's figures. Do that only in a commit that means to change them.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import smallarea
from benchmarks import areas, designs, domains, indicators
from benchmarks.simulations import binary_frame
from tests.support.areas import COLUMNS, panel
from tests.support.studies import first_rows, run, small_frame

STORED = Path(__file__).parents[1] / "library/estimation/pins.json"
MOST_ROWS = 60


def _of_study(study, **options):
    levels = run(study, **options).levels
    return {name: np.append(levels["total"][name], levels["area"][name]) for name in ("estimate", "rmse")}


def _of_tables(**request):
    table = smallarea.estimate(**request).estimates
    return {name: table[name].to_numpy() for name in ("estimate", "rmse")}


def _unseen_category():
    frame = small_frame(areas=12)
    rows = first_rows(frame, 25)
    return frame.study(rows[frame.categories[rows, 0] < 2])


def _large():
    """Enough for the shortcuts of a heavy fit."""
    random = np.random.default_rng(0)
    frame = binary_frame(random, np.repeat(np.arange(60), 500), 0.3)
    frame.numeric = np.column_stack([frame.numeric, random.normal(size=(30_000, 2))])
    return frame.study(random.choice(30_000, 12_000, replace=False))


JOBS = {
    "a proportion with places": lambda: _of_study(designs.simple(0)[0]),
    "weights that follow the outcome": lambda: _of_study(designs.case_control(0, units=400)[0]),
    "outlying areas": lambda: _of_study(designs.outlying_areas(0)[0]),
    "a clustered mean, benchmarked": lambda: _of_study(designs.cities(0)[0], benchmark={"to": "direct"}),
    "clusters of known size": lambda: _of_study(designs.villages(0)[0]),
    "a skewed mean of persons": lambda: _of_study(designs.persons(0)[0]),
    "a category that the sample lacks": lambda: _of_study(_unseen_category()),
    "a large sample": lambda: _of_study(_large()),
    "a distribution": lambda: _of_study(
        replace(indicators.awkward(0)[0], line=600.0), indicators=list(indicators.INDICATORS)
    ),
    "clustered subgroups": lambda: _of_study(domains.subgroups(0, clustered=True)),
    "periods": lambda: _of_study(domains.periods(0)),
    "categories": lambda: _of_study(domains.categories(0)),
    "another method's errors": lambda: _of_study(designs.simple(1, binary=False)[0], method="linear_mixed"),
    "direct proportions with neighbours": lambda: _of_tables(
        **areas.proportions(0, spatial=1.0)[0], columns=areas.COLUMNS
    ),
    "direct means over periods": lambda: _of_tables(
        areas=panel([2020, 2021, 2023]), columns=COLUMNS | {"period": "when"}, target="mean"
    ),
}


def figures(job):
    return {name: values[:MOST_ROWS] for name, values in JOBS[job]().items()}


if __name__ == "__main__":
    threadpool_limits(1)
    lines = (
        f"{json.dumps(job)}: "
        + json.dumps({name: [float(f"{value:.8g}") for value in own] for name, own in figures(job).items()})
        for job in JOBS
    )
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
