"""A population with known outcomes, from which studies are drawn for the estimators to be scored on."""

from dataclasses import dataclass, field

import numpy as np

from smallarea.core.context import Context
from smallarea.core.domains import Domains, Households
from smallarea.core.families import BERNOULLI, numeric_family
from smallarea.core.study import Areas, Population, Sample, Study, SurveyDesign, Units
from smallarea.pipeline import estimate_study
from smallarea.spec.options import Options


@dataclass(frozen=True)
class KnownUnits(Units):
    truth: np.ndarray  # each unit's outcome, which only a benchmark reads


@dataclass
class Frame:
    area: np.ndarray
    y: np.ndarray
    numeric: np.ndarray
    categories: np.ndarray | None = None
    coordinates: np.ndarray | None = None
    spherical: bool = False
    groups: dict = field(default_factory=dict)
    size: np.ndarray | None = None  # if a row is a household

    @property
    def persons(self):
        return np.ones(len(self.y)) if self.size is None else self.size.astype(float)

    @property
    def truth(self):
        return np.bincount(self.area, self.y * self.persons) / np.bincount(self.area, self.persons)

    def study(self, rows, weight=None, cluster=None, stratum=None, y=None, fraction=None):
        """`stratum` and `cluster` have a value for each sampled row, and `fraction` for each stratum.

        `y` replaces the sample's outcomes.
        """
        categories = np.empty((len(self.y), 0), int) if self.categories is None else self.categories
        units = KnownUnits(self.area, self.numeric, categories, self.persons, self.y)
        codes = np.arange(len(rows)) if cluster is None else np.unique(cluster, return_inverse=True)[1]
        strata = np.zeros(codes.max() + 1, int)
        strata[codes] = 0 if stratum is None else stratum
        drawn = units.take(rows)
        weight = np.ones(len(rows)) if weight is None else weight
        sample = Sample(
            drawn.area, drawn.numeric, drawn.categories, drawn.count, self.y[rows] if y is None else y, weight, codes
        )
        size, households = np.bincount(self.area, self.persons), None
        if self.size is not None:
            households = Households(1.0 * np.bincount(self.area), np.bincount(self.area, self.persons**2))
        names = [str(area) for area in range(len(size))]
        return Study(
            sample,
            SurveyDesign(strata, cluster is not None, fraction),
            Population([lambda: units], len(units)),
            Areas(names, size, self.coordinates, self.spherical, households),
            Domains.of_areas(names, size, self.groups),
            BERNOULLI if set(np.unique(self.y)) <= {0, 1} else numeric_family(sample.y),
            [f"x{column}" for column in range(self.numeric.shape[1])],
            [f"c{column}" for column in range(categories.shape[1])],
            [len(np.setdiff1d(*columns)) for columns in zip(categories.T, drawn.categories.T, strict=True)],
        )


def arrays(rows, *names, at=slice(None)):
    """The named figures of a level's rows, with NaN for null."""
    return [rows[name][at] for name in names]


def score(replicates, method="kernel_mixed", **options):
    """Errors over every area of each (study, truth). `claimed` is the reported rmse over the real one."""
    found = []
    for study, truth in replicates:
        rows = estimate_study(study, Options(method=method, **options), Context()).levels["area"]
        found.append([truth, *arrays(rows, "estimate", "rmse", "lower", "upper")])
    truth, point, rmse, lower, upper = np.hstack(found)
    error = point - truth
    relative = error[truth > 0] / truth[truth > 0]
    return {
        "rmse": np.sqrt(np.mean(error**2)),
        "mae": np.abs(error).mean(),
        "bias": error.mean(),
        "coverage": np.mean((lower - 1e-9 <= truth) & (truth <= upper + 1e-9)),
        "claimed": np.sqrt(np.mean(rmse**2) / np.mean(error**2)),
        "mse": np.mean(error**2),
        "relative_mse": np.mean(relative**2),
        "absolute_relative_error": np.abs(relative).mean(),
        "relative_bias": relative.mean(),
    }
