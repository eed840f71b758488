"""The posterior of `kernel_mixed`: its fit to the observations, and its draws of the coefficients.

    p(θ | y) ≈ the mean of p(θ | y, s) over a set of scales s,   θ = (β₀, β, γ, u) of (1)

Predictions are on the observations' standardised scale: y = centre + scale · μ.
"""

import numpy as np

from smallarea.core.arrays import Floats, Mask
from smallarea.core.context import Context
from smallarea.core.diagnostics import BlockSummary, FitSummary
from smallarea.models.base import OF_FOLDS, Reliance
from smallarea.models.kernel_mixed.calibration.shared_error import shared_error
from smallarea.models.kernel_mixed.fit.inference import TOLERANCE, find_mode
from smallarea.models.kernel_mixed.fit.leave_out import shared_by_other_clusters, without_own_cluster
from smallarea.models.kernel_mixed.fit.scales import spanning_scales
from smallarea.models.kernel_mixed.observations.base import Observations
from smallarea.models.kernel_mixed.terms.specification import FIRST_TOLERANCE, Specification
from smallarea.numerics.equations import MOST_LAG
from smallarea.numerics.newton import describe_convergence
from smallarea.numerics.sampling import stratified_normal, tabulated_normal

MANY_AREAS, MUCH_INFORMATION = 50, 500
"""With so many sampled, and so much about η in all, the scales' mode adds under 2% to the squared error that their
average gives. Folds cannot measure so little."""


class Posterior:
    def __init__(self, observations: Observations, context: Context, draws: int, random: np.random.Generator) -> None:
        """With no `draws`, it is for a fold: it stops sooner if it is large, and may leave the scales at their mode."""
        self.observations, self.study, self.context = observations, observations.study, context
        self.y, self.centre, self.scale = observations.y, observations.centre, observations.scale
        model, family, cells = Specification(observations, context), self.study.family, observations.cells
        first, design = observations.refine(model), model.design()
        self.terms, self.units, self.matrix = design.terms, design.units, design.matrix
        self.of_covariates = design.of_covariates
        self.scores = model.composition.scores if self.study.of_units else {}
        del model
        if (tolerance := FIRST_TOLERANCE if self.matrix.heavy and not draws else TOLERANCE) > TOLERANCE:
            context.remarks.approximate(f"{OF_FOLDS} stop a round or two sooner than the job's own.")
        self.mode = find_mode(self.matrix, design.prior, observations, first, tolerance)
        if (
            self.matrix.variance_type if family.known_dispersion else self.mode.conditional.hessian.dtype
        ) is np.float32:
            context.remarks.approximate(
                "The fit's posterior means and variances are in single precision, where that is safe."
            )
        if self.matrix.many_areas if self.matrix.fixed_means else self.matrix.heavy:
            whose = "area" if self.matrix.fixed_means else "row"
            context.remarks.approximate(
                f"The coefficients' precision has each {whose}'s weight to within {MOST_LAG:.0%}."
            )
        self.fitted = self.study.expected(self.mode.eta, self.mode.variance)  # (n,)
        eta, variance = without_own_cluster(self.mode, cells)
        self.left_out = self.study.expected(eta, variance)  # (n,) without each row's cluster
        eta = eta - shared_by_other_clusters(self.mode, cells) if cells else eta
        self.held_out = self.centre + self.scale * self.study.expected(eta, variance)  # (n,) from the other clusters
        self._average_over_scales(draws, random)
        if cells:
            correction, sd = shared_error(self.study, cells, self.mode, self.y, self.fitted, self.left_out)
            self.mean[self.mode.conditional.areas] += correction
            self.shift_draws += np.multiply(sd[:, None], stratified_normal(random, 1, self.draws), dtype=np.float32)

    @property
    def draws(self) -> int:
        return int(self.shift_draws.shape[1])

    def normal_draws(self, random: np.random.Generator, rows: int, columns: int) -> Floats:
        """Stratified in each row."""
        return (tabulated_normal if self.matrix.heavy else stratified_normal)(random, rows, columns)

    def reduce(self, theta: Floats) -> tuple[Floats, Floats]:
        """From θ: the (raw,) coefficients of the centred raw columns, and the (m,) shifts β₀ + ψᵀ γ + u of (1)."""
        return self.units.transform @ theta[1 : self.matrix.unit_width], theta[0] + self.matrix.area_shifts(theta)

    def added_by(self, prefixes: tuple[str, ...]) -> Floats:
        """(m,) what the terms whose names start so add to each area's η."""
        chosen = np.array([term.name.startswith(prefixes) for term in self.terms])
        return self.matrix.area_shifts(self.mean * np.append(False, chosen[self.mode.conditional.prior.term]))

    def variance_at(self, features: Floats) -> Floats:
        """(m,) of each area's η, at these raw columns, (m, raw)."""
        hessian, units = self.mode.conditional.hessian, self.units
        if self.matrix.many_areas and self.matrix.fixed_means:
            return hessian.area_variances()
        loading, own = hessian.area_shift()
        loading += hessian.root[0]
        if units.width:
            loading = loading + (features - units.raw_centre) @ units.transform @ hessian.root[1 : units.width + 1]
        return np.asarray(np.einsum("ij,ij->i", loading, loading) + own)

    def reliance(self) -> Reliance:
        """Beyond the area effects' own γ, each effective parameter of the areas' other terms follows one more area's
        worth of noise, and each of the units' terms at most as much.
        """
        conditional = self.mode.conditional
        own, used = conditional.mixture.reliance(), conditional.effective_parameters[:-1]
        left = max(float(np.sum(1 - own[conditional.gram.mass > 0])), 1)
        return Reliance(
            *(own + (1 - own) * min(part.sum() / left, 1) for part in (used[len(self.units.terms) :], used))
        )

    def summary(self) -> FitSummary:
        conditional, mixture = self.mode.conditional, self.mode.conditional.mixture
        term_of, unit = np.append(-1, conditional.prior.term), self.observations.effect_scale
        blocks = [
            BlockSummary(
                name=term.name,
                rank=term.width,
                scale=conditional.scales[at] * unit,
                effective_parameters=conditional.effective_parameters[at],
                contribution_sd=self._contribution(term_of == at).std() * unit,
            )
            for at, term in enumerate(self.terms)
        ]
        return FitSummary(
            **describe_convergence(self.mode.converged, self.context),
            area_sd=np.sqrt(np.mean(mixture.average(mixture.prior) - conditional.effects.shared)) * unit,
            iterations=self.mode.rounds,
            rank=self.matrix.width,
            blocks=blocks,
        ).model_copy(update=self.observations.summary(self.mode.weighting, self.fitted))

    def _contribution(self, chosen: Mask) -> Floats:
        """(n,) of one term's coefficients."""
        if not (own := np.flatnonzero(chosen[: self.matrix.unit_width])).size:
            return self.matrix.area_shifts(self.mean * chosen)[self.study.sample.area]
        return np.asarray(self.matrix.features[:, own[0] : own[-1] + 1] @ self.mean[own])

    def _average_over_scales(self, draws: int, random: np.random.Generator) -> None:
        """Set θ's posterior mean, and at least `draws` columns of coefficients and area shifts less that mean."""
        matrix, mode = self.matrix, self.mode.conditional
        known = (
            not draws and np.count_nonzero(mode.gram.mass) >= MANY_AREAS and mode.gram.mass.sum() >= MUCH_INFORMATION
        )
        points = [mode.scales] if known else spanning_scales(mode)
        if known:
            self.context.remarks.approximate(f"{OF_FOLDS} leave the scales at their mode.")
        if matrix.heavy and draws > 1:
            self.context.remarks.approximate("Normal draws come from a table of quantiles, in single precision.")
        each, streams = -(-max(draws, 1) // len(points)), random.spawn(len(points))
        self.slope_draws: Floats = np.empty((self.units.width, each * len(points)))
        self.shift_draws: Floats = np.empty((len(self.study.areas), each * len(points)), np.float32)

        def visit(at: int) -> Floats:
            given, own = mode.at(points[at]), slice(at * each, (at + 1) * each)
            # The evidence on the areas' effects moves with the scales, but little where there is much data.
            given = given if matrix.heavy else given.at(given.scales, given.evidence)
            noise = self.normal_draws(streams[at], matrix.size, each)
            uniform = streams[at].random((len(self.study.areas), each), noise.dtype)
            moved = self.reduce(given.deviations(noise, uniform)), self.reduce(given.mean[:, None])
            self.slope_draws[:, own], self.shift_draws[:, own] = map(np.add, *moved)
            return given.mean

        self.mean: Floats = np.mean(list(self.context.threads.map(visit, range(len(points)), matrix.heavy)), axis=0)
        slopes, shifts = self.reduce(self.mean[:, None])
        self.slope_draws -= slopes
        # The fit matches each area's E μ. Where μ is curved, the mixture's mean η lies a little to one side of it.
        chance, moved, _ = mode.components()
        self.shift_draws -= (shifts - np.sum(chance * moved, axis=0)[:, None]).astype(np.float32)
