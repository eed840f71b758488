"""What an estimator is given: n sampled units, m areas, and a population read in chunks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from smallarea.core.arrays import Floats, Ints, group_sums, pairs
from smallarea.core.cached import cached_property
from smallarea.core.domains import Domains, Grouping, Households, Periods, margin
from smallarea.core.families import Family
from smallarea.core.lazy import COMPILES
from smallarea.core.weights import expansion, remainder

UNSEEN = -1
"""The code of a category that the sample lacks."""
CENSUS_ROWS = 250_000
"""From this many rows, passes over the population take longer than a usual fit."""


@dataclass(frozen=True)
class Units:
    area: Ints  # (rows,) positions among the m areas
    numeric: Floats  # (rows, d)
    categories: Ints  # (rows, c) codes from 0, or UNSEEN
    count: Floats  # (rows,) how many units each row stands for
    # (rows,) (w − 1) · size, in a table that is a sample with weights w. Σ count · this is the variance of its size.
    sampling: Floats | None = field(default=None, kw_only=True)
    # (rows, 4) for a rehearsal: the outcome before any line, the size, and codes for the stratum and the cluster.
    known: Floats | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self.area)

    @property
    def columns(self) -> int:
        """Of a linear model: one for each numeric covariate and each category."""
        return int(self.numeric.shape[1] + (self.categories.max(axis=0) + 1).sum())

    def take(self, rows: Ints | slice) -> Self:
        """Tables come back with each column contiguous, which is how they are read."""
        given = {name: values for name, values in vars(self).items() if values is not None}
        if isinstance(rows, slice):
            return type(self)(**{name: values[rows] for name, values in given.items()})
        return type(self)(**{name: values.T.take(rows, axis=-1).T for name, values in given.items()})

    def by_area(self) -> Self:
        return self if (self.area[1:] >= self.area[:-1]).all() else self.take(self.rows_by_area())

    def rows_by_area(self) -> Ints:
        """Their positions, with each area's in their order. A narrow type gets NumPy's radix sort."""
        return np.argsort(self.area.astype(np.min_scalar_type(self.area.max())), kind="stable")

    def blocks(self, rows: int) -> Iterator[Self]:
        return (self.take(slice(start, start + rows)) for start in range(0, len(self), rows))


@dataclass(frozen=True)
class Sample(Units):
    """A row's `count` is its size: 1, or a household's persons, who share its outcome."""

    y: Floats
    weight: Floats
    cluster: Ints  # (n,) positions in SurveyDesign.cluster_stratum
    replicate_weights: Floats | None = None  # (n, R) whole weights, on the scale of `weight`
    value: Floats | None = None  # (n,) where y says whether this is under the study's line
    unit: Ints | None = None  # (n,) the same in each period that it answers in, for a panel
    site: Ints | None = None  # (n,) its cluster, likewise
    denominator: Floats | None = None  # (n,) of a ratio
    line: Floats | None = None  # (n,) of poverty, where it differs between units or periods
    suspected: Ints | None = None  # (n,) its cluster, by a column that looks like one and was not named
    stratum: Ints | None = None  # (n,) for a rehearsal, in the population's codes


@dataclass(frozen=True)
class Replication:
    """variance = Σᵣ coefficientᵣ (θᵣ − centre)², θᵣ being the figure under the rth replicate's weights."""

    coefficients: Floats  # (R,)
    centred_on_mean: bool = False  # of the θᵣ; else on the estimate


@dataclass(frozen=True)
class SurveyDesign:
    """Each cluster's stratum, including clusters whose rows were left out.

    Without clusters every unit is its own, and without strata all share stratum 0.
    """

    cluster_stratum: Ints
    clustered: bool = False
    fraction: Floats | None = None  # (strata,) the share of each stratum's clusters that was sampled, if known
    replication: Replication | None = None
    unnamed_panel: bool = False  # the periods seem to have the same units, but no column says which

    @property
    def stratified(self) -> bool:
        return bool(self.cluster_stratum.max() > 0)


@dataclass(frozen=True)
class Areas:
    """What a model gives effects to. Figures are keyed by `Domains`."""

    names: Sequence[str]
    size: Floats  # (m,) population units, the sampled ones included
    coordinates: Floats | None = None  # (m, 2) longitude and latitude, or easting and northing
    spherical: bool = False
    households: Households | None = None
    periods: Periods | None = None
    neighbours: Any = None  # a sparse (places, places) array of weights; a row is the place that they are from

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True)
class Undivided:
    """The areas of a study whose own are their subgroups."""

    areas: Areas
    member: Ints  # (D,) rising: each subgroup's area


@dataclass(frozen=True)
class Population:
    """Each chunk is loaded when called, so only a few are in memory at once."""

    chunks: Sequence[Callable[[], Units]]
    rows: int
    area_means: bool = False  # one row for each area, which only a linear model can use
    lasting: bool = False  # the same rows serve every period

    @property
    def census(self) -> bool:
        """Large enough to repay loading the compiled loops, on a machine that has them."""
        return self.rows >= CENSUS_ROWS and COMPILES

    @property
    def dtype(self) -> Any:
        """Single precision halves the time of a pass, which is worth its 1e-7 only for a census."""
        return np.float32 if self.census else np.float64


@dataclass(frozen=True)
class Basis:
    """What a result prints as the domains' sizes, where their own are a denominator or an exposure. Each is (D,)."""

    population: Floats
    sample: Floats | None = None
    denominator: Floats | None = None  # of a ratio. Where it is 0, there is no figure

    def added_up(self, member: Ints) -> "Basis":
        sample, denominator = (
            None if own is None else group_sums(member, own) for own in (self.sample, self.denominator)
        )
        return Basis(group_sums(member, self.population), sample, denominator)


@dataclass(frozen=True)
class Study:
    sample: Sample
    design: SurveyDesign
    population: Population
    areas: Areas
    domains: Domains
    family: Family
    numeric_names: Sequence[str] = ()
    category_names: Sequence[str] = ()
    unseen_categories: Sequence[int] = ()  # of each categorical covariate, how many only the population has
    line: float | None = None  # of poverty
    category_labels: Sequence[Sequence[str]] = ()  # of each categorical covariate, by code
    outcome_names: Sequence[str] = ()  # where y is a position among these
    undivided: Undivided | None = None
    basis: Basis | None = None

    of_units: ClassVar[bool] = True  # whether the sample is microdata
    keeps_sample: ClassVar[bool] = True  # whether its outcomes are put back in their areas

    def with_outcome(self, y: Floats, family: Family) -> Self:
        return replace(self, sample=replace(self.sample, y=y, value=None), family=family)

    @cached_property
    def by_area(self) -> "Study":
        """The same rows, with each area's subgroups taken together."""
        if (whole := self.undivided) is None:
            return self
        domains = self.domains.merged({level: margin(level) for level in self.domains.published})
        return self.regrouped(whole.member, whole.areas, domains, None)

    def regrouped(self, member: Ints, areas: Areas, domains: Domains, undivided: Undivided | None) -> "Study":
        """The same rows in larger areas. `member` is that of each of these."""

        def load(chunk: Callable[[], Units]) -> Units:
            return replace(units := chunk(), area=member[units.area])

        sample = replace(self.sample, area=member[self.sample.area])
        population = replace(self.population, chunks=[partial(load, chunk) for chunk in self.population.chunks])
        plain = replace(Study(**self.fields()), basis=self.basis and self.basis.added_up(member))
        return replace(plain, sample=sample, population=population, areas=areas, domains=domains, undivided=undivided)

    def fields(self) -> dict[str, Any]:
        """Those that every kind of study has."""
        return {own.name: getattr(self, own.name) for own in fields(Study)}

    @cached_property
    def coarse(self) -> "Study":
        """With the areas that the sample names. Methods are fitted to it, and it is checked."""
        return self

    @cached_property
    def to_coarse(self) -> Ints:
        """(m,) each area's there."""
        return np.arange(len(self.areas))

    def samples(self, grouping: Grouping) -> bool:
        """Whether each sampled row is known to lie in one of its rows."""
        return True

    @property
    def denominators(self) -> Floats | None:
        """(D,) of a ratio."""
        return self.basis.denominator if self.basis else None

    @property
    def repeated(self) -> bool:
        """Whether periods share their samples."""
        periods = self.areas.periods
        return bool(periods and len(periods.time) > 1 and (self.sample.unit is not None or periods.years is not None))

    @cached_property
    def sample_size(self) -> Floats:
        return self.total(np.ones(len(self.sample)))

    @cached_property
    def observed_total(self) -> Floats:
        return self.total(self.sample.count * self.sample.y)

    @cached_property
    def unsampled(self) -> Floats:
        """Each area's number of units outside the sample."""
        rest: Floats = self.areas.size - self.total(self.sample.count)
        return np.where(rest > 1e-9 * self.areas.size, rest, 0.0)

    @cached_property
    def typical_size(self) -> Floats:
        """(m,) the size of the household that an unsampled person lives in, on average; 1 without households."""
        if self.areas.households is None:
            return np.ones(len(self.areas))
        squares = self.areas.households.squared_size
        rest = (squares - self.total(self.sample.count**2)) / np.where(self.unsampled > 0, self.unsampled, np.inf)
        return np.where(rest > 0, rest, squares / self.areas.size)

    @cached_property
    def survey_weight(self) -> Floats:
        """How many units of the population each row stands for, itself included."""
        sample = self.sample
        return np.asarray(expansion(sample.weight, sample.count, self.areas.size.sum()) * sample.count)

    @cached_property
    def remainder_weight(self) -> Floats:
        """How many unsampled units each row stands for."""
        return remainder(self.survey_weight, self.sample.count)

    @cached_property
    def fit_weight(self) -> Floats:
        """With mean 1. A model predicts only the unsampled units, so it is fitted to stand for them."""
        scaled: Floats = self.remainder_weight / self.remainder_weight.mean()
        return scaled

    @property
    def score_weight(self) -> Floats:
        """What each row counts for in a leave-one-out score."""
        return self.survey_weight

    @property
    def left_out_with(self) -> Ints:
        """(n,) a code for the rows that cross-validation leaves out together: a cluster, or a unit over its periods."""
        return self.sample.cluster if self.sample.site is None else self.sample.site

    def of_others(self, values: Floats) -> Floats:
        """(n,) their sum over the rest of each row's area, without the rows that are left out with it."""
        member = pairs(self.sample.area, self.left_out_with)[2]
        return np.asarray(self.total(values)[self.sample.area] - group_sums(member, values)[member])

    def expected(self, eta: Floats, variance: Floats) -> Floats:
        """(rows,) E μ, where η is normal."""
        return self.family.quick_mean(eta, variance, self.population.census)

    def total(self, values: Floats) -> Floats:
        """Sum a value of each sampled unit by area."""
        return group_sums(self.sample.area, values, len(self.areas))

    def mean(self, values: Floats, weight: Floats) -> Floats:
        """Average a value of each sampled unit by area; 0 where there is no sample."""
        mass = self.total(weight)
        return self.total(weight * values) / np.where(mass > 0, mass, 1)


def canonical_order(sample: Sample) -> Sample:
    """Sort the rows by their values, so that the order of a file changes no result."""
    frequencies = [np.bincount(codes)[codes] for codes in sample.categories.T]
    keys = [sample.cluster, sample.area, sample.count, sample.weight, sample.y]
    keys += [own for own in (sample.denominator, sample.line) if own is not None]
    keys += [*sample.categories.T, *frequencies, *sample.numeric.T]
    # The two keys that count most usually settle the order, so only their ties are sorted on all.
    order = np.lexsort(keys[-2:])
    same = (np.diff(keys[-1][order]) == 0) & (np.diff(keys[-2][order]) == 0)
    tied = np.append(same, False) | np.append(False, same)
    rows = order[tied]
    order[tied] = rows[np.lexsort([key[rows] for key in keys])]
    return sample.take(order)
