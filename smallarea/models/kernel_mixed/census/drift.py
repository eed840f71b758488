"""How far each domain's mean of a value lies from the population table's, given the sample's (docs/methods.md, 21).

    gap_d = the sample's estimate of that mean − the table's ~ N(δ_d + b, V_d)
    δ_d = μ + its period's and subgroup's e + its groups' e + its place's e + its own e

Each e is a `Layer`. What all gaps share is either drift, μ, or a bias b of the sample that its weights leave.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from smallarea.core.arrays import TINY, Floats, Ints, group_sums
from smallarea.core.diagnostics import Staleness
from smallarea.models.kernel_mixed.census.gaps import Gaps
from smallarea.models.kernel_mixed.census.layer import Deviations, Layer, Nodes
from smallarea.models.kernel_mixed.census.tree import Tree
from smallarea.numerics.sampling import stratified_normal

COMMON = 2.0
"""Times the areas' own drift, the standard deviation of μ. A country that changes unevenly changes as a whole too."""
OCCAM = 0.25
"""With less chance than this at every level, drift is left out, as in Occam's window. Where the covariates explain
nearly all, a remote chance of it would otherwise be most of the error."""
BIAS_CHANCE, BIAS_SD = 0.1, 0.4
"""Of b. So a gap that is large beside the areas' own drift is put down to the sample, and the table corrects it."""


class Drift:
    """The posterior of δ, in the value's own units."""

    def __init__(self, tree: Tree, gaps: Gaps, uneven: bool = True) -> None:
        """Unless `uneven`, every node of a level has the same prior."""
        self.tree, self._gaps, self._uneven = tree, gaps, uneven
        self._keys = self._of_keys()
        self._of_key = self._keys.deviations(self._keys.parents()[0]) if self._keys else None
        measured: Floats = gaps.gap - (self._of_key.mean[tree.study.domains.key] if self._of_key else 0)
        precision: Floats = gaps.precision
        self._layers: list[Layer] = []
        for level, parent in enumerate(tree.parents):
            nodes = Nodes(measured, precision, self._known(level))
            self._layers.append(layer := Layer(nodes, parent, self._shapes(level), gaps.df))
            measured, precision = layer.parents()
            precision = precision / tree.design_effect(level, gaps.correlation)
        self._common_gap = float(measured[0])
        self._every = [*self._layers, *filter(None, [self._keys])]
        if max(layer.chance_of_drift for layer in self._every) < OCCAM:
            for layer in self._every:
                layer.rule_out_drift()
            self._of_key = None
        self._weigh_common_gap(float(precision[0]))

    def staleness(self) -> Staleness:
        return Staleness(
            chance=max(layer.chance_of_drift for layer in self._every),
            drift_sd=sum(layer.mean_square for layer in self._every) ** 0.5,
            shift=self._common_gap,
        )

    def of_a_place(self) -> float:
        """The variance of one place's own drift."""
        return self._layers[self.tree.of_places].mean_square * self._gaps.unit**2

    def of_a_unit(self) -> Floats:
        """(D,) the value's variance within each domain."""
        return self._gaps.within * self._gaps.unit**2

    def moments(self) -> tuple[Floats, Floats]:
        """(D,) means and variances."""
        mean, variance, follows = np.array([self._chance @ self._mean]), np.zeros(1), np.ones(1)
        self._deviations: list[Deviations] = []
        for layer in reversed(self._layers):
            self._deviations.insert(0, own := layer.deviations(mean))
            mean, follows = mean[layer.parent] + own.mean, follows[layer.parent] * own.follows
            variance = variance[layer.parent] * own.follows**2 + own.variance
        # What is bias is taken out again, though the domains' own gaps were measured from it.
        first, second = (
            np.bincount(self._biased, self._chance * moment) for moment in (self._mean, self._mean**2 + self._variance)
        )
        loading = follows[:, None] - [0, 1]
        mean, variance = mean - first[1], variance + loading**2 @ second - (loading @ first) ** 2
        if self._of_key:
            key = self.tree.study.domains.key
            mean += self._of_key.mean[key]
            variance += self._of_key.variance[key] * self._deviations[0].follows ** 2
        return self._gaps.unit * mean, self._gaps.unit**2 * np.maximum(variance, 0)

    def errors(self, draws: int, random: np.random.Generator) -> "DriftErrors":
        """Joint draws of δ less its mean, once that is known."""
        pick = np.searchsorted(np.cumsum(self._chance)[:-1], random.permutation((np.arange(draws) + 0.5) / draws))
        common = self._mean[pick] + np.sqrt(self._variance[pick]) * stratified_normal(random, 1, draws)
        bias, above = common * self._biased[pick], (common - common.mean()).astype(np.float32)
        for layer, own in reversed(list(zip(self._layers, self._deviations, strict=True))[1:]):
            noise = random.standard_normal((len(layer.parent), draws), np.float32)
            noise *= np.sqrt(own.variance)[:, None]
            above = np.add(noise, own.follows[:, None].astype(np.float32) * above[layer.parent], out=noise)
        own, domains = self._deviations[0], self.tree.study.domains
        parts = [(above, self._layers[0].parent, own.follows), (bias - bias.mean(), 0 * domains.key, -1 + 0 * own.mean)]
        if self._of_key:
            of_keys = np.sqrt(self._of_key.variance)[:, None] * stratified_normal(random, len(self._of_key.mean), draws)
            parts.append((of_keys, domains.key, own.follows))
        if (undivided := self.tree.study.undivided) and self._gaps.known.any():
            mix = self._of_mix(undivided.member)
            parts.append((stratified_normal(random, len(mix), draws), undivided.member, np.sqrt(mix)[undivided.member]))
        return DriftErrors(self._gaps.unit, np.sqrt(own.variance), parts)

    def _weigh_common_gap(self, precision: float) -> None:
        """A mixture for μ + b: one component for each τ of the places, and the same again for a bias."""
        places = self._layers[self.tree.of_places]
        others = sum(layer.mean_square for layer in self._every if layer is not places)
        prior = np.append(COMMON**2 * (places.squared + others), BIAS_SD**2)
        gain = 1 / (1 + precision * prior)
        before = np.append((1 - BIAS_CHANCE) * places.chance, BIAS_CHANCE)
        self._chance = softmax(
            np.log(np.maximum(before, TINY) * gain**0.5) - precision * gain * self._common_gap**2 / 2
        )
        self._mean, self._variance = (1 - gain) * self._common_gap, prior * gain
        self._biased: Ints = np.append(np.zeros(len(places.chance), int), 1)

    def _of_keys(self) -> Layer | None:
        gaps, study = self._gaps, self.tree.study
        if not (key := study.domains.key).any():
            return None
        weight = study.total(study.remainder_weight)
        share = weight / np.maximum(group_sums(key, weight), TINY)[key]
        variance = group_sums(key, share**2 / np.maximum(gaps.precision, TINY))
        nodes = Nodes(group_sums(key, share * gaps.gap), (variance > 0) / np.maximum(variance, TINY), 0 * variance)
        return Layer(nodes, np.zeros(len(variance), int), np.ones((len(variance), 1)), gaps.df)

    def _mean_by(self, level: int, values: Floats) -> Floats:
        nodes, size = self.tree.levels[level], self.tree.study.areas.size
        return group_sums(nodes, size * values) / group_sums(nodes, size)

    def _known(self, level: int) -> Floats:
        return self._mean_by(level, self._gaps.known) * (level == self.tree.of_table)

    def _shapes(self, level: int) -> Floats:
        """Drift may be even, in proportion to a node's own spread, or as if some of its units were replaced."""
        within, size = (
            self._mean_by(level, self._gaps.within),
            group_sums(self.tree.levels[level], self.tree.study.areas.size),
        )
        return np.column_stack([np.ones(len(size)), within, within / size])[:, : 3 if self._uneven else 1]

    def _of_mix(self, area: Ints) -> Floats:
        """(m,) what a table that is a sample adds to an area's variance by its subgroups' shares."""
        gaps, size = self._gaps, self.tree.study.areas.size
        share = size / group_sums(area, size)[area]
        apart = gaps.mean - group_sums(area, share * gaps.mean)[area]
        return group_sums(area, (share * apart) ** 2 * gaps.noise)


@dataclass(frozen=True)
class DriftErrors:
    unit: float
    own_sd: Floats  # (D,)
    parts: list[tuple[Floats, Ints, Floats]]  # a table of draws, each domain's row of it, and its loading on that

    def of(self, domains: slice, stream: np.random.Generator) -> Floats:
        """(domains, draws)"""
        shared = sum(loading[domains, None] * table[row[domains]] for table, row, loading in self.parts)
        return np.asarray(self.unit * (shared + self.own_sd[domains, None] * stream.standard_normal(np.shape(shared))))
