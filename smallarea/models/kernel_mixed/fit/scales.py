"""The terms' standard deviations: their posterior mode, and a set of points that spans their uncertainty.

Each has an exponential prior. The mode is that of their square roots, which is above 0 even for a
term that the data do not need. For term b of (1), with posterior mean β̂ and variances vⱼ,

    size = ‖β̂‖² / s²,      effective parameters p = Σⱼ (1 − vⱼ / s²)
    ∂ log posterior of √s / ∂ log s = size + ½ − p − s · rate

where the ½ is the Jacobian of the root, and rate is the prior's. Scales are (terms,), and the last is σ of (6).
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import hadamard

from smallarea.core.arrays import TINY, Floats, group_sums
from smallarea.core.cached import cached_property
from smallarea.core.families import Family
from smallarea.models.kernel_mixed.fit.evidence import Fitted
from smallarea.models.kernel_mixed.fit.outliers import AreaEffects, Mixture
from smallarea.models.kernel_mixed.terms.base import Pool, Term
from smallarea.numerics.effects import product
from smallarea.numerics.equations import Gram
from smallarea.numerics.hessian import Hessian
from smallarea.numerics.sampling import balanced_signs

INTERCEPT_PRECISION = 0.01
"""A standard deviation of 10: nearly flat, for a logit or a standardised outcome, but it keeps β₀ finite."""
NUDGE = 0.02
"""In log √s, for the curvature by differences. A longer one is more biased, and a shorter one more prone to noise."""
PRIOR_CURVATURE = 2
"""In log √s. An exponential prior alone has this at its mode, which bounds how flat a direction can be taken to be."""
FEWEST_SIGNS = 8
"""With their mirror images, 16 points, which cost little where the design is light."""
LEAST_ROOT = 0.2
"""Of the mode's fourth root. The normal approximation reaches below 0, and a scale must not."""
LONGEST_STEP = 2
"""A factor on σ. Scoring takes the curvature to be as it is where the step starts."""
LEAST_VISIBLE, ALIKE = 0.2, 0.25
"""In logits. Areas that look nearer than ALIKE are expected to be nearer still, and those further to be further, up to
the usual. A few covariates and a thin sample can hide differences, so they never look nearer than LEAST_VISIBLE."""


class Prior:
    """p(scales) ∝ Π over pools (median + Σ scale)^−(terms + 1), which is the pool's unknown mean integrated out."""

    def __init__(self, terms: Sequence[Term], family: Family, visible: float = np.inf) -> None:
        """`visible` is how far a first fit shows the areas to differ. Those that look alike are expected to be."""
        self.visible = max(visible, LEAST_VISIBLE * family.effect_unit)
        self.term = np.repeat(np.arange(len(terms)), [term.width for term in terms])  # each coefficient's
        self.pool = np.unique([term.pool.name for term in terms], return_inverse=True)[1]
        self.of_units = np.array([term.pool in (Pool.LINEAR, Pool.UNIT) for term in terms])
        median, largest = np.transpose([term.pool.value for term in terms])
        self.typical, self.largest = median * family.effect_unit, largest if family.known_dispersion else np.inf
        of_areas = np.array([term.pool is Pool.AREA for term in terms])
        self.typical[of_areas] = np.minimum(self.typical[of_areas], self.visible**2 / (ALIKE * family.effect_unit))

    def rate(self, scales: Floats) -> Floats:
        """−∂ log p / ∂ scale"""
        return np.asarray(
            (np.bincount(self.pool) + 1)[self.pool] / (self.typical + np.bincount(self.pool, scales)[self.pool])
        )

    def by_term(self, values: Floats) -> Floats:
        """`values` are of the intercept and the first coefficients, or of all."""
        return group_sums(self.term[: len(values) - 1], values[1:], len(self.typical))


class Conditional:
    """The normal posterior of the coefficients, given the pseudo-data and the scales. The last term is the areas'."""

    def __init__(
        self, gram: Gram, right: Floats, prior: Prior, effects: AreaEffects, scales: Floats, like: Hessian | None = None
    ) -> None:
        self.gram, self.right, self.prior, self.effects, self.scales = gram, right, prior, effects, scales
        self.mixture = effects.at(scales[-1])
        self.areas = slice(-len(gram.mass), None)  # their own effects
        self.precision = np.append(INTERCEPT_PRECISION, scales[prior.term] ** -2.0)
        self._stand_in = self.mixture.stand_in()
        self.precision[self.areas] = self._stand_in.precision
        self.hessian = Hessian(gram, self.precision, like)
        self.mean = self.hessian.solve(right + np.append(np.zeros(self.areas.start + len(right)), self._stand_in.shift))

    def at(self, scales: Floats, effects: AreaEffects | None = None) -> "Conditional":
        return Conditional(self.gram, self.right, self.prior, effects or self.effects, scales, self.hessian)

    @cached_property
    def evidence(self) -> AreaEffects:
        """What the data say of each area's effect under this fit."""
        mean, variance, stand_in = self.mean[self.areas], self._variances[self.areas], self._stand_in
        fitted = Fitted(
            mean, variance, mean * stand_in.precision - stand_in.shift, np.maximum(1 / variance - stand_in.precision, 0)
        )
        return self.effects.given(fitted, self.scales[-1])

    def of_rows(self) -> tuple[Floats, Floats]:
        """(n,) the means and variances of η."""
        matrix = self.gram.matrix
        eta = matrix.context.threads.ahead(lambda: matrix.apply(self.mean), matrix.heavy)
        if not matrix.heavy or matrix.many_areas:
            return eta(), self.hessian.unit_variances()
        # The evidence is wanted next, and takes one core, so it is worked out meanwhile. Both need these variances.
        _ = self._variances
        evidence = matrix.context.threads.ahead(lambda: self.evidence)
        variance = self.hessian.unit_variances()
        evidence()
        return eta(), variance

    @cached_property
    def _mixture_given_evidence(self) -> Mixture:
        return self.evidence.at(self.scales[-1])

    @property
    def passed_on(self) -> Floats:
        """(m,) the share of a change in an area's effect that reaches its η. The other terms make up for the rest."""
        mass = self.gram.mass
        return np.where(mass > 0, np.minimum(self.effects.information / np.maximum(mass, TINY), 1), 1)

    def components(self) -> tuple[Floats, Floats, Floats]:
        """(components, m) each one's chance, and how far it moves the mean and the variance of η from the fit's."""
        mixture, share = self._mixture_given_evidence, self.passed_on
        mean, variance = mixture.mean - self.mean[self.areas], mixture.variance - self._variances[self.areas]
        return mixture.chance, share * mean, share**2 * variance

    def deviations(self, noise: Floats, uniform: Floats) -> Floats:
        """Draws about the mean, from standard normal columns and an (m, draws) table of uniform numbers."""
        moves = self.hessian.colour(noise)
        own = moves[self.areas]
        reshaped = self.mixture.reshape(
            product(np.sqrt(self.effects.information + self._stand_in.precision), own), uniform
        )
        own += product(self.passed_on, np.subtract(reshaped, own, out=reshaped))
        return moves

    @property
    def effective_parameters(self) -> Floats:
        return np.asarray(self._of_all_terms[1])

    @property
    def parameters_of_units(self) -> float:
        """Those terms are dense, and so need no variance of an effect."""
        return float(self._of_terms(self.hessian.dense_variances)[1, self.prior.of_units].sum())

    @cached_property
    def _of_all_terms(self) -> Floats:
        found = self._of_terms(self._variances)
        found[:, -1] = self._mixture_given_evidence.size_and_effective_parameters()
        return found

    def _of_terms(self, variances: Floats) -> Floats:
        """(2, terms) the size and the effective parameters of those whose coefficients' variances these are."""
        precision, mean = self.precision[: len(variances)], self.mean[: len(variances)]
        return np.maximum([self.prior.by_term(precision * mean**2), self.prior.by_term(1 - precision * variances)], 0)

    @cached_property
    def _variances(self) -> Floats:
        return self.hessian.variances()

    def improved_scales(self) -> Floats:
        """MacKay's fixed-point step towards the mode, where size + ½ = p + s · rate."""
        size, used = self._of_all_terms
        held = self.scales * self.prior.rate(self.scales)
        growth = np.sqrt((size + 0.5) / (used + held))
        if self.gram.matrix.heavy:
            # That step creeps where each area says little of its own effect. Fisher's scoring does not.
            information = self._mixture_given_evidence.information() + held[-1] / 2
            factor = 1 + (size[-1] + 0.5 - used[-1] - held[-1]) / information
            growth[-1] = np.sqrt(np.clip(factor, 1 / LONGEST_STEP**2, LONGEST_STEP**2))
        return np.asarray(np.minimum(self.scales * growth, self.prior.largest))

    def gradient(self, dense_only: bool = False) -> Floats:
        """Of the log posterior of the root scales, with respect to their logarithms."""
        size, used = self._of_terms(self.hessian.dense_variances) if dense_only else self._of_all_terms
        return np.asarray(2 * (size + 0.5 - used - self.scales * self.prior.rate(self.scales)))


def spanning_scales(mode: Conditional) -> list[Floats]:
    """Equally weighted points with the mean and covariance of the posterior's normal approximation."""
    terms, matrix = len(mode.scales), mode.gram.matrix
    nudged, dense = mode.scales * np.exp(2 * NUDGE * np.eye(terms)), mode.prior.term[matrix.width - 1] * matrix.heavy
    gradients = matrix.context.threads.map(
        lambda at: mode.at(nudged[at]).gradient(at < dense), range(terms), matrix.heavy
    )
    curvature = (mode.gradient() - np.array(list(gradients))) / NUDGE
    # In a heavy design the effects' variances are costly, and by symmetry the nudges of their own scales give these.
    curvature[:dense, dense:] = curvature[dense:, :dense].T
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    root = vectors / np.sqrt(np.maximum(values, PRIOR_CURVATURE)) @ vectors.T
    # Mirrored points cancel the third moments. With much data those are small, and each point is costly.
    if matrix.heavy:
        signs = balanced_signs(terms)
        matrix.context.remarks.approximate(
            f"The scales' uncertainty is spanned by {len(signs)} points, without mirror images."
        )
    else:
        signs = hadamard(max(FEWEST_SIGNS, 1 << (terms - 1).bit_length()))[:, :terms]
        signs = np.vstack([signs, -signs])
    # An exponential variable's fourth root is near normal (Hawkins and Wixley 1986), where its square root is skewed.
    return list(mode.scales * np.maximum(1 + signs @ root / 2, LEAST_ROOT) ** 4)
