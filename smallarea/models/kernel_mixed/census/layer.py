"""How far the nodes of one level have drifted from their parents.

    measuredᵢ ~ N(θ of its parent + eᵢ, f Vᵢ),      eᵢ ~ (1 − ε) N(0, τ² hᵢ + Kᵢ) + ε N(0, WIDER² τ² hᵢ + Kᵢ)

θ has a flat prior while τ is measured. τ is 0, or else exponential. K is known. A hypothesis is a value of τ, a
shape h, and a factor f for the error of the variances; all are averaged over. Tables are (nodes, hypotheses).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import softmax

from smallarea.core.arrays import TINY, Floats, Ints, summing_matrix
from smallarea.core.families import normal_quadrature
from smallarea.numerics.shrinkage import RARITY, WIDER

SCALES = 2.0 ** (-np.arange(22) / 3)
"""τ, in standard deviations between units: down to what thousands of rows in an area could show."""
CURRENT, TYPICAL = 0.5, 0.25
"""The chance that τ is 0, and otherwise its mean: about half as far as areas commonly differ in a covariate."""
FACTOR_NODES, FACTOR_WEIGHTS = normal_quadrature(3)
UNLIKELY = 1e-4
"""Hypotheses with less chance are not worked out for the nodes."""
CELLS_PER_BLOCK = 2**15
"""A table then fits in the processor's cache."""


@dataclass(frozen=True)
class Nodes:
    """Each is (nodes,). Values are in standard deviations between units."""

    measured: Floats
    precision: Floats  # 1 / V; 0 without a sample
    known: Floats  # K


@dataclass(frozen=True)
class Deviations:
    """The posterior of e, given θ."""

    mean: Floats
    variance: Floats
    follows: Floats  # ∂ (θ + e) / ∂θ


class Layer:
    def __init__(self, nodes: Nodes, parent: Ints, shapes: Floats, df: float) -> None:
        """`shapes` is (nodes, k), and the variances have `df` degrees of freedom in common."""
        self.nodes, self.parent, self._shapes = nodes, parent, shapes / shapes.mean(axis=0)
        kinds = shapes.shape[1]
        mass = (1 - CURRENT) * softmax(np.log(SCALES) - SCALES / TYPICAL)
        drifts = [
            (0.0, 0, CURRENT),
            *((tau, h, mass[at] / kinds) for (at, tau), h in product(enumerate(SCALES), range(kinds))),
        ]
        factors = zip(np.exp(np.sqrt(2 / df) * FACTOR_NODES), FACTOR_WEIGHTS, strict=True)
        tau, shape, prior, self._factor, of_factor = np.transpose(
            [(*one, *two) for one, two in product(drifts, factors)]
        )
        self.squared, self._shape = tau**2, shape.astype(int)
        self._seen = np.flatnonzero(nodes.precision > 0)
        self._add_up = summing_matrix(parent[self._seen], int(parent.max()) + 1)
        self._children = np.bincount(parent[self._seen], minlength=self._add_up.shape[0])
        self._siblings = 1.0 * (self._children > 1)
        everything = self._blocks(np.arange(len(tau)), len(self._seen))
        self.chance = softmax(np.log(prior * of_factor) + np.concatenate([self._fit(own)[0] for own in everything]))
        self.chance_of_drift = float(self.chance @ (self.squared > 0))
        self._settle()

    def rule_out_drift(self) -> None:
        self.chance *= (self.squared == 0) / (1 - self.chance_of_drift)
        self._settle()

    @property
    def mean_square(self) -> float:
        """Of e, without K."""
        return float(self.chance @ self.squared * (1 + RARITY * (WIDER**2 - 1)))

    def parents(self) -> tuple[Floats, Floats]:
        """What their children measure of the parents' θ, and with what precision."""
        measured, variance = np.zeros((2, self._add_up.shape[0]))
        for own in self._blocks(self._likely, len(self._seen)):
            _, centre, mass = self._fit(own)
            measured += centre @ self._share[own]
            variance += 1 / mass @ self._share[own]
        return measured, (self._children > 0) / variance

    def deviations(self, of_parents: Floats) -> Deviations:
        residual = (self.nodes.measured - of_parents[self.parent])[:, None]
        mean, square, follows = np.zeros((3, len(residual)))
        for own in self._blocks(self._likely, len(residual)):
            precision, prior = self._variances(slice(None), own)
            gain = 1 / (1 + precision * prior)
            outlying = 1 / (1 + _odds(gain)(precision * residual**2))
            chance, pulled = np.array([1 - outlying, outlying]), (1 - gain) * residual
            mean += np.sum(chance * pulled, axis=0) @ self._share[own]
            square += np.sum(chance * (prior * gain + pulled**2), axis=0) @ self._share[own]
            follows += np.sum(chance * gain, axis=0) @ self._share[own]
        return Deviations(mean, np.maximum(square - mean**2, 0), follows)

    def _settle(self) -> None:
        self._likely = np.flatnonzero(self.chance > UNLIKELY)
        self._share = self.chance / self.chance[self._likely].sum()

    def _fit(self, hypotheses: Ints) -> tuple[Floats, Floats, Floats]:
        """The restricted log-likelihood of each, and the parents' θ with its precision."""
        parent, measured = self.parent[self._seen], self.nodes.measured[self._seen, None]
        precision, prior = self._variances(self._seen, hypotheses)
        usual, wide = weights = precision / (1 + precision * prior)
        odds = _odds(weights)

        def centred(weight: Floats) -> tuple[Floats, Floats, Floats]:
            mass = np.maximum(self._add_up @ weight, TINY)
            centre = self._add_up @ (weight * measured) / mass
            return (measured - centre[parent]) ** 2, centre, mass

        # Once with every node as usual, and again with the outlying ones counting for less.
        square, centre, mass = centred(usual + (wide - usual) / (1 + odds(centred(usual)[0])))
        # The mixture's density is the wide component's, times 1 + odds. An only child says nothing of τ.
        of_nodes = self._siblings[parent] @ (np.log(wide * (1 + odds(square)) ** 2) - wide * square)
        return (of_nodes - self._siblings @ np.log(mass)) / 2, centre, mass

    def _variances(self, nodes: Ints | slice, hypotheses: Ints) -> tuple[Floats, Floats]:
        """1 / f V, and the variance of e in both components."""
        usual = self._shapes[nodes][:, self._shape[hypotheses]] * self.squared[hypotheses]
        prior = np.multiply.outer([1, WIDER**2], usual) + self.nodes.known[nodes, None]
        return self.nodes.precision[nodes, None] / self._factor[hypotheses], prior

    @staticmethod
    def _blocks(hypotheses: Ints, nodes: int) -> Iterator[Ints]:
        step = max(CELLS_PER_BLOCK // max(nodes, 1), 1)
        return (hypotheses[start : start + step] for start in range(0, len(hypotheses), step))


def _odds(precisions: Floats) -> Callable[[Floats], Floats]:
    """Of the usual component against the wide one, as a function of the squared residual."""
    at_centre = (1 - RARITY) / RARITY * np.sqrt(precisions[0] / precisions[1])
    decay = (precisions[1] - precisions[0]) / 2
    return lambda square: np.asarray(at_centre * np.exp(decay * square))
