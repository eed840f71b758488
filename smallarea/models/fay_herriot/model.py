"""`fay_herriot`: Fay and Herriot's model of the areas' direct estimates, as in R's sae 1.3 and emdi 2.2.2.

    z = θ + e,   e ~ N(0, ψ)        z is the direct estimate on one of the `scales`, and ψ is taken as known
    θ = xᵀβ + u_place + v           u is independent or spatial, and v, with periods, autoregressive (`effects`)

`reml` gives θ̂, and `mse` its terms g₁, g₂ and the whole. With h the way back from the scale:

    (1)  estimate = E h(θ),  θ ~ N(θ̂, g₁)
    (2)  its mean squared error = E (h(θ) − estimate)²,  θ ~ N(θ̂, mse);      its interval is h(θ̂ ± z √mse)
    (3)  without area i, and with the components fixed,  θᵢ ~ N(zᵢ − (P z)ᵢ / Pᵢᵢ,  1 / Pᵢᵢ − ψᵢ),
         where (P z)ᵢ = (zᵢ − θ̂ᵢ) / ψᵢ and Pᵢᵢ = (1 − (g₁ + g₂) / ψᵢ) / ψᵢ
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from smallarea.core.area_study import AreaStudy
from smallarea.core.arrays import TINY, Floats
from smallarea.core.cached import cached_property
from smallarea.core.context import Context
from smallarea.core.diagnostics import FitSummary
from smallarea.core.draws import Draws
from smallarea.core.problems import ProblemError, name_some
from smallarea.core.remarks import Remarks
from smallarea.core.study import Study
from smallarea.models.base import Goal, MeanFit, Model, Predictions, Reliance
from smallarea.models.fay_herriot.effects import effects_of
from smallarea.models.fay_herriot.mse import Terms, mse_terms
from smallarea.models.fay_herriot.probes import PROBES_PER_BLOCK
from smallarea.models.fay_herriot.regression import Regressors
from smallarea.models.fay_herriot.reml import Data, Solved, maximise
from smallarea.models.fay_herriot.scales import SCALES, Scale
from smallarea.models.kernel_mixed.predict.shifts import draw_count
from smallarea.models.shared.aggregation import aggregated, without_each_unit
from smallarea.models.shared.coefficients import slope_names
from smallarea.numerics.guards import LARGEST_EXPONENT, MARGIN
from smallarea.numerics.newton import describe_convergence
from smallarea.numerics.search import untuned

DRAWS_PER_BLOCK = 64
"""Only the finished draws are held whole."""
FILL = 600
"""Numbers in the sparse factors and the probes' graph for each place with neighbours, generously for a plane."""
NEAR_BOUND = 0.99
"""Of a spatial correlation. The criterion is so flat beyond it that the search may stop short of the bound itself."""


class FayHerriot(Model):
    """The usual model of areas' direct estimates, as in R's sae and emdi. Use it to reproduce a series, or to compare.

    It is linear in the areas' covariates, and fitted by REML. Given microdata, it makes the direct estimates itself.
    """

    name: Literal["fay_herriot"]
    transformation: Literal["none", "log", "arcsine"] = Field(
        default="none", description="Of the direct estimates. 'arcsine' is for proportions."
    )
    spatial: bool = Field(default=False, description="Whether neighbours' effects are correlated.")
    intercept: bool = Field(default=True, description="Whether the regression has one.")
    smooth_variances: bool = Field(
        default=False, description="Whether to draw the sampling variances towards what is usual for a sample's size."
    )

    targets = linear_for = ("proportion", "mean")
    takes_areas = own_errors = True
    splits_areas = False
    invertible = "always"
    in_words = (
        "the Fay–Herriot model: each area's direct estimate is drawn towards a linear regression on the areas' "
        "covariates, the more so the less precise it is"
    )

    @property
    def needs_neighbours(self) -> bool:
        return self.spatial

    def fit(self, study: Study, goal: Goal, context: Context) -> MeanFit:
        if self.spatial and (study.areas.neighbours is None or not study.areas.neighbours.count_nonzero()):
            raise ProblemError("neighbours_required", "'fay_herriot' with 'spatial' needs areas that have neighbours.")
        if self.spatial and study.undivided:
            raise ProblemError("method_unsuitable", "'fay_herriot' takes 'spatial' or subgroups, but not both.")
        areas = study if isinstance(study, AreaStudy) else aggregated(study, slope_names(study), context)
        scale, remarks = SCALES[self.transformation](study.family), context.remarks
        working, z = scale.working(areas, self.smooth_variances, remarks), scale.forward(areas.supplied.estimate)
        used = ~np.isnan(z)
        if not used.any():
            raise ProblemError("method_unsuitable", "No direct estimate is above 0, so none has a logarithm.")
        regressors = Regressors(areas, used, self.intercept, remarks)
        data = Data.of(regressors.x, z, working.variance)
        # Subgroups get independent effects, and their period is among the covariates.
        layout = replace(study.areas, periods=None) if study.undivided else study.areas
        solved, converged = maximise(data, effects_of(layout, self.spatial), context)
        terms = mse_terms(solved, layout, self.spatial, context)
        if self.transformation == "log":
            _require_within_reach(areas, solved, terms)
        held_out = _held_out(study, scale, solved, terms)
        variances = working.description if areas is study else working.description.replace("as supplied", "by design")
        return _Fit(
            areas,
            scale,
            solved,
            terms,
            goal.seed,
            selection=untuned(study, study.family.clip(held_out), "approximate"),
            summary=FitSummary(
                **describe_convergence(converged, context),
                **_components(solved, remarks),
                **{"variances": variances},
                coefficients=regressors.coefficients(solved.beta, solved.root),
                coefficient_errors="model",
            ),
            reliance=Reliance(*np.minimum(data.weight * [terms.given_all, terms.given_all + terms.of_beta], 1)),
        )

    def periods_in_words(self, divided: bool) -> str:
        own = "An area's effect has a part that lasts, and one that fades from each period to the next."
        return super().periods_in_words(divided) if divided else own

    def memory(self, study: Study, threads: int) -> int:
        """For each area: X and its products with four components, tables of probes and of draws, and the factors."""
        areas, columns = len(study.areas), study.sample.columns + 1
        several = self.spatial or study.areas.periods is not None
        tables = (16 if several else 8) * columns + several * 24 * PROBES_PER_BLOCK + 8 * DRAWS_PER_BLOCK
        return areas * (tables + 2 * draw_count(areas) + self.spatial * FILL) + 6 * columns**2


@dataclass(frozen=True)
class _Fit(MeanFit):
    areas: AreaStudy
    scale: Scale
    solved: Solved
    terms: Terms
    seed: int

    def predictions(self, study: Study, goal: Goal, context: Context) -> Predictions:
        estimate, family = self._estimate, study.family
        if (outside := (np.abs(self._unclipped - estimate) > MARGIN) & ~self.areas.enumerated).any():
            context.remarks.warn(
                "clipped",
                f"Estimates outside [{family.lowest:g}, {family.highest:g}] were clipped to it in "
                f"{name_some(study.areas.names, outside)}. Another transformation may suit the data better.",
            )
        return Predictions(estimate * study.areas.size, estimate[study.sample.area], final=estimate)

    def errors(self, confidence: float) -> tuple[Floats, Floats, Floats]:
        estimate, mse, exact = self._estimate, self._mse, self.areas.enumerated
        mean, variance = self.scale.moments(self._centre, mse)
        half = ndtri((1 + confidence) / 2) * np.sqrt(mse)
        lower, upper = (self.areas.family.clip(self.scale.back(self._centre + move)) for move in (-half, half))  # (2)
        return (
            np.where(exact, 0, np.sqrt(variance + (mean - estimate) ** 2)),
            np.where(exact, estimate, np.minimum(lower, estimate)),
            np.where(exact, estimate, np.maximum(upper, estimate)),
        )

    def draws(self) -> Draws:
        """Joint given the components. What estimating those adds is drawn for each area alone."""
        random, areas, exact = np.random.default_rng(self.seed), len(self._centre), self.areas.enumerated
        draws, added = np.empty((areas, draw_count(areas))), np.sqrt(np.maximum(self.terms.of_components, 0))[:, None]
        blocks = [draws[:, start : start + DRAWS_PER_BLOCK] for start in range(0, draws.shape[1], DRAWS_PER_BLOCK)]
        for block in blocks:
            block[:] = self.solved.error_draws(random, block.shape[1]) + added * random.standard_normal(block.shape)
        # Each area's draws of θ get exactly the mean and the variance of (2).
        draws -= draws.mean(axis=1, keepdims=True)
        stretch = np.sqrt(self._mse * draws.shape[1] / np.maximum(np.einsum("ij,ij->i", draws, draws), TINY))
        for block in blocks:
            block[:] = self.scale.back(self._centre[:, None] + stretch[:, None] * block)
        draws[exact] = self._estimate[exact, None]
        return Draws.of(draws)

    @cached_property
    def _mse(self) -> Floats:
        """An area whose ψ was raised follows its own estimate, so its error is in proportion to ψ."""
        return np.asarray(self.terms.mse * self.solved.data.raised)

    @cached_property
    def _centre(self) -> Floats:
        """θ̂, or the bound that it has passed, since an error about θ̂ would then leave no doubt at all."""
        return self.scale.inside(self.solved.predicted)

    @cached_property
    def _unclipped(self) -> Floats:
        return self.scale.mean(self.solved.predicted, self.terms.given_all)  # (1)

    @cached_property
    def _estimate(self) -> Floats:
        return np.where(self.areas.enumerated, self.areas.supplied.estimate, self.areas.family.clip(self._unclipped))


def _components(solved: Solved, remarks: Remarks) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for structure, variance in zip(solved.structures, solved.variances.tolist(), strict=True):
        effect = structure.effect
        found[effect.name] = variance**0.5
        if effect.root and variance:
            found[effect.correlation_name] = structure.correlation
            if effect.correlation_name == "spatial_correlation" and abs(structure.correlation) >= NEAR_BOUND:
                remarks.warn(
                    "correlation_at_bound",
                    f"'fay_herriot' estimates the spatial correlation as {structure.correlation:.3f}, at or near its "
                    "bound, where its errors are unreliable and can be far too wide. A trend across the map does this: "
                    "add the coordinates as covariates, or use 'kernel_mixed'.",
                )
        if not variance:
            remarks.warn(
                "zero_area_variance",
                f"'fay_herriot' estimates {effect.name} as 0, so it takes the model to explain all such differences "
                "exactly. Its errors may then be too small, above all where there is no sample. 'kernel_mixed' allows "
                "for the uncertainty of this variance.",
            )
    return found


def _require_within_reach(study: AreaStudy, solved: Solved, terms: Terms) -> None:
    middle = np.median(solved.data.y[solved.data.weight > 0])
    if (far := np.abs(solved.predicted - middle) + terms.mse > LARGEST_EXPONENT).any():
        raise ProblemError(
            "method_unsuitable",
            f"On the log scale, the prediction for {name_some(study.areas.names, far)} or its error is too large to "
            "bring back. Check the covariates and variances there, or use the transformation 'none'.",
        )


def _held_out(study: Study, scale: Scale, solved: Solved, terms: Terms) -> Floats:
    """(n,) each sampled area's prediction without it; or with microdata, each unit's area's without that unit."""
    data, area = solved.data, study.sample.area
    weight, z = data.weight[area], data.y[area]
    known = (terms.given_all + terms.of_beta)[area]
    room = 1 - weight * known  # ψ Pᵢᵢ
    # An area that alone fixes a coefficient, such as its own category's, gets the other areas' mean.
    alone, sampled = (room < MARGIN) | (weight == 0), data.y[data.weight > 0]
    room = np.where(alone, 1, room)
    mean = np.where(alone, (sampled.sum() - z) / (len(sampled) - (weight > 0)), z - solved.residual[area] / room)  # (3)
    variance = np.where(alone, sampled.var(), known / room)
    if study.of_units:
        # The area's other units are a direct estimate again, with information in proportion to their number.
        others = scale.forward(without_each_unit(study))
        information = np.where(np.isnan(others), 0, weight * study.of_others(1 / study.sample_size[area]))
        variance = variance / (1 + variance * information)
        mean = mean + variance * information * (np.nan_to_num(others) - mean)
    # As in (1), the variance leaves out that of β, which is without limit where an area's leverage is near 1.
    variance = np.minimum(variance, terms.given_all[area] / np.maximum(1 - weight * terms.given_all[area], MARGIN))
    return scale.mean(mean, variance)
