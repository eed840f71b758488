"""The indicators, with R laeken's definitions. Each is worked out on a sample, and on a modelled population.

An influence u is what a unit adds: moving a small share ε of the population to it changes the indicator by ε u, but
for a constant. It gives both a direct estimate's design variance and the randomness of the unsampled units.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.families import BERNOULLI, Family, Normal, numeric_family
from smallarea.indicators.grouped import Grouped
from smallarea.indicators.ranked import Ranked
from smallarea.numerics.guards import MARGIN

POVERTY = ("head_count", "poverty_gap", "poverty_severity")
"""Foster, Greer and Thorbecke's, in order of their powers."""
ADDITIVE = ("mean", *POVERTY)
NAMED = (*ADDITIVE, "gini", "median", "quintile_share")
NARROWEST_SECANT = 0.03
"""A quantile's slope is measured over at least this share of the population each way, which spans a few cells."""


class Indicator(ABC):
    @abstractmethod
    def family(self, y: Floats) -> Family:
        """Its bounds, given the sample's outcomes."""

    @abstractmethod
    def of_population(self, population: Grouped) -> Floats:
        """(…, 1); NaN where it is undefined."""

    @abstractmethod
    def influence(self, population: Grouped) -> Floats:
        """(…, G)"""

    @abstractmethod
    def of_sample(self, sample: Ranked) -> tuple[Floats, Floats]:
        """Each domain's figure, and each sorted row's influence."""


class Additive(Indicator):
    """The mean of a term for each unit, so that a group's figure is the weighted mean of its domains'."""

    @abstractmethod
    def term(self, y: Floats) -> Floats: ...

    def of_population(self, population: Grouped) -> Floats:
        return np.asarray(population.share @ self.term(population.grid.value))[..., None]

    def influence(self, population: Grouped) -> Floats:
        return np.broadcast_to(self.term(population.grid.value), population.share.shape)

    def of_sample(self, sample: Ranked) -> tuple[Floats, Floats]:
        return sample.mean(terms := self.term(sample.y)), terms


@dataclass(frozen=True)
class Mean(Additive):
    def term(self, y: Floats) -> Floats:
        return y

    def family(self, y: Floats) -> Family:
        return numeric_family(y)


@dataclass(frozen=True)
class Poverty(Additive):
    """[y < line] (1 − y / line)^power"""

    line: float
    power: int = 0

    def term(self, y: Floats) -> Floats:
        return np.asarray(np.maximum(1 - y / self.line, 0) ** self.power if self.power else 1.0 * (y < self.line))

    def family(self, y: Floats) -> Family:
        return Normal(0.0, 1.0 if y.min() >= 0 else np.inf) if self.power else BERNOULLI


@dataclass(frozen=True)
class Gini(Indicator):
    """Σ (2 c − w) w y / (N Y) − 1, with c the running sum of w in order of y."""

    def family(self, y: Floats) -> Family:
        return Normal(0.0, 1.0 if y.min() >= 0 else np.inf)

    def of_population(self, population: Grouped) -> Floats:
        ranked = np.sum((2 * population.reached - population.share) * population.amount, axis=-1, keepdims=True)
        return np.asarray(np.maximum((ranked - population.self_pairs / 2) / _positive(population.mean) - 1, 0))

    def influence(self, population: Grouped) -> Floats:
        y, gini = population.grid.value, self.of_population(population)
        return _gini_influence(y, population.reached, population.accrued, _positive(population.mean), gini)

    def of_sample(self, sample: Ranked) -> tuple[Floats, Floats]:
        y, mean = sample.y, _positive(sample.mean(sample.y))
        gini = np.maximum(sample.mean((2 * sample.reached - sample.share) * y) / mean - 1, 0)
        return gini, _gini_influence(y, sample.reached, sample.running(y), mean[sample.domain], gini[sample.domain])


@dataclass(frozen=True)
class Percentile(Indicator):
    p: float

    def family(self, y: Floats) -> Family:
        return numeric_family(y)

    def of_population(self, population: Grouped) -> Floats:
        # Blom's position for the expected order statistic, since a few units do not reach far into the tails.
        return population.quantile((population.units * self.p + 1 / 8) / (population.units + 1 / 4))

    def influence(self, population: Grouped) -> Floats:
        """(p − [y ≤ q]) / density, with the density taken over as wide a range as chance moves the quantile."""
        slope = self._slope(population, population.units)
        return np.asarray(slope * (population.reached - population.share / 2 > self.p))

    def of_sample(self, sample: Ranked) -> tuple[Floats, Floats]:
        """Woodruff's error, at Kish's effective size. A kernel's density is far too low in an income's lower tail."""
        quantile, slope = sample.quantile(self.p), self._slope(sample, 1 / sample.mean(sample.share))
        return quantile, (self.p - (sample.y <= quantile[sample.domain])) * slope[sample.domain]

    def _slope(self, of: Grouped | Ranked, units: Floats) -> Floats:
        reach = np.maximum(2 * np.sqrt(self.p * (1 - self.p) / units), NARROWEST_SECANT)
        low, high = np.maximum(self.p - reach, self.p / 4), np.minimum(self.p + reach, 1 - (1 - self.p) / 4)
        return np.asarray((of.quantile(high) - of.quantile(low)) / (high - low))


@dataclass(frozen=True)
class QuintileShare(Indicator):
    """The total of y > q(0.8), over that of y ≤ q(0.2)."""

    def family(self, y: Floats) -> Family:
        return Normal(lowest=0.0)

    def of_population(self, population: Grouped) -> Floats:
        bottom, rest = (population.lowest(share) for share in self._shares(population))
        return np.asarray(_positive(population.mean * (1 - MARGIN) - rest) / _positive(bottom))

    def influence(self, population: Grouped) -> Floats:
        y, shares = population.grid.value, self._shares(population)
        low, high = (np.minimum(y - population.quantile(share), 0) for share in shares)
        return np.asarray((y - high - self.of_population(population) * low) / _positive(population.lowest(shares[0])))

    def of_sample(self, sample: Ranked) -> tuple[Floats, Floats]:
        y, domain = sample.y, sample.domain
        low, high = (y - sample.quantile(p)[domain] for p in (0.2, 0.8))
        bottom = _positive(sample.mean(y * (low <= 0)))
        ratio = _positive(sample.mean(y * (high > 0))) / bottom
        return ratio, (y - np.minimum(high, 0) - ratio[domain] * np.minimum(low, 0)) / bottom[domain]

    @staticmethod
    def _shares(population: Grouped) -> list[Floats]:
        """Up to and including the unit at each quantile."""
        units = population.units
        return [np.minimum((np.floor(units * fifths / 5 + MARGIN) + 1) / units, 1) for fifths in (1, 4)]


def indicator_named(name: str, line: float | None) -> Indicator:
    if name in POVERTY:
        assert line is not None
        return Poverty(line, POVERTY.index(name))
    plain = {"mean": Mean(), "gini": Gini(), "quintile_share": QuintileShare(), "median": Percentile(0.5)}
    return plain.get(name) or Percentile(float(name.removeprefix("p")) / 100)


def _gini_influence(y: Floats, reached: Floats, accrued: Floats, mean: Floats, gini: Floats) -> Floats:
    return np.asarray((2 * (y * reached + mean - accrued) - (gini + 1) * (y + mean)) / mean)


def _positive(divisor: Floats) -> Floats:
    return np.where(divisor > 0, divisor, np.nan)
