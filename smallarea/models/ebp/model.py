"""`ebp`: Molina and Rao's (2010) empirical best predictor, in the census form of R's emdi 2.2.2.

    T(y) = xᵀβ + uₐ + e,      uₐ ~ N(0, σᵤ²),   e ~ N(0, σₑ²)        λ, σᵤ² and σₑ² by unweighted REML
    γₐ = σᵤ² / (σᵤ² + σₑ² Σw² / (Σw)²),      ûₐ = γₐ (mean T(y) − mean xᵀβ)        means are weighted, within area a
    Σ w x [(T(y) − γₐ mean T(y)) − (x − γₐ mean x)ᵀβ] = 0                        with equal weights, the usual GLS

An estimate is the indicator's expectation when every unit, sampled or not, has y = T⁻¹(xᵀβ + ûₐ + vₐ + e), with
vₐ ~ N(0, σᵤ² (1 − γₐ)). emdi averages over simulated populations. Here it is integrated on `lattice`, with T from
`transformation`.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.diagnostics import FitSummary
from smallarea.core.distributions import NODES, ROWS_PER_BLOCK, Distributions, blurred
from smallarea.core.problems import name_some
from smallarea.core.remarks import Remarks
from smallarea.core.study import Study
from smallarea.models.base import DistributionFit, Goal, Model, Reliance
from smallarea.models.ebp import lattice
from smallarea.models.ebp.transformation import BoxCox, Transformation
from smallarea.models.shared.nested_error import Components, LinearPredictor, NestedError
from smallarea.numerics.equations import Gram
from smallarea.numerics.search import untuned

NOTICED = 0.01
"""Of an area's mean. The ceiling is worth a warning once the units held at it make up this much."""


class Ebp(Model):
    """The usual model of poverty mapping, as in R's emdi. Use it to reproduce a published series, or to compare.

    It is linear and normal on the transformed scale, and predicts every unit, the sampled ones too.
    """

    name: Literal["ebp"]
    transformation: Literal["box_cox", "log", "none"] = Field(
        default="box_cox", description="Of the outcome. The power of 'box_cox' is estimated."
    )

    targets = ("mean", "distribution")
    predicts_sample = True
    splits_areas = False
    in_words = (
        "the empirical best predictor of Molina and Rao: a linear regression with a random effect for each area, on "
        "a scale where the outcome is taken to be normal"
    )

    def fit(self, study: Study, goal: Goal, context: Context) -> DistributionFit:
        model, y = NestedError(study, self.name, context), study.sample.y
        unweighted = model.gram(np.ones(len(y)))

        def deviance(t: Floats) -> float:
            context.progress.tick()
            return model.components(t, unweighted).deviance

        scale = Transformation() if self.transformation == "none" else BoxCox.logarithm(y)
        if isinstance(scale, BoxCox) and self.transformation == "box_cox":
            scale = scale.likeliest(y, deviance)
        t = scale.forward(y)
        components = model.components(t, unweighted)
        gram, precision, reliance = _with_weights(study, model, components)
        predictor = model.predictor(t, gram, precision)
        unit_sd, area_sd = scale.stretch * components.unit_sd, scale.stretch * components.area_sd
        found = _distributions(study, predictor, scale, components, reliance, context)
        held_out = np.interp(found.held_out, np.arange(len(found.kernel)), found.kernel @ found.grid.value)
        return DistributionFit(
            study,
            found,
            selection=untuned(study, held_out, "approximate"),
            summary=FitSummary(
                converged=components.converged,
                area_sd=area_sd,
                unit_sd=unit_sd,
                coefficients=model.coefficients(scale.origin + scale.stretch * t, gram, precision, unit_sd, area_sd),
                coefficient_errors="model",
                **scale.parameters,
            ),
            reliance=Reliance(reliance, reliance),
        )

    def memory(self, study: Study, threads: int) -> int:
        """A linear fit, the kernel and the histograms a few times over, and each thread's tables of a block."""
        areas, bins, cells = len(study.areas), lattice.MOST_BINS, lattice.MOST_CELLS
        block = 5 * min(areas, ROWS_PER_BLOCK) * len(NODES) * (bins + cells)
        return super().memory(study, threads) + 4 * bins * cells + (threads + 5) * areas * bins + threads * block


def _with_weights(study: Study, model: NestedError, found: Components) -> tuple[Gram, Floats, Floats]:
    """The equations for β and û are Henderson's, with this Gram and the precisions Σw² / Σw · σₑ² / σᵤ². Then γ."""
    weight = study.sample.weight / study.sample.weight.mean()
    precision = np.where(study.sample_size > 0, study.mean(weight, weight), 1) * np.exp(-found.log_ratio)
    return model.gram(weight), precision, study.total(weight) / (study.total(weight) + precision)


def _distributions(
    study: Study,
    predictor: LinearPredictor,
    scale: Transformation,
    components: Components,
    reliance: Floats,
    context: Context,
) -> Distributions:
    fitted, sd = predictor(study.sample), components.unit_sd
    # Further past an end of the transformation than this, every η gives the same outcome.
    alike = scale.ends + np.array([-1, 1]) * (lattice.TAIL_SDS * sd + NODES[-1] * components.area_sd)
    with context.progress.step(0.6):
        reach = np.clip(lattice.population_range(study, predictor, context), *alike)
    bins, held = lattice.bins_for(reach, fitted, components)
    with context.progress.step(1.0):
        histogram = lattice.histograms(study, predictor, bins, context)
    grid, kernel = lattice.cells(bins, sd, scale, study.line)
    shift_sd = components.area_sd * np.sqrt(1 - reliance) / bins.width
    positions = bins.position(fitted), bins.position(predictor.held_out)
    # An unsampled area has β₀ alone, and the sampled ones' effects add up to nothing.
    own = (predictor.shifts - predictor.shifts[study.sample_size > 0].mean()) * (study.sample_size > 0) / bins.width
    of_areas = np.array([own, 0 * own])
    found = Distributions(grid, kernel, histogram, shift_sd, *positions, keeps_sample=False, of_areas=of_areas)
    if max(held[0] - reach[0], reach[1] - held[1]) > bins.width:
        context.remarks.warn(
            "predictions_capped",
            "Some units of the population have covariates so far beyond the sample's that 'ebp' limits their "
            "predictions. Check the population for codes of missing values, and for other units of measure.",
        )
    if bins.centres[-1] + lattice.TAIL_SDS * sd > scale.ends[1]:
        _warn_of_ceiling(study, found, context.remarks)
    return found


def _warn_of_ceiling(study: Study, found: Distributions, remarks: Remarks) -> None:
    amounts, histogram = found.kernel * np.abs(found.grid.value), blurred(found.histogram, found.shift_sd)
    affected = histogram @ amounts[:, -1] > NOTICED * histogram @ amounts.sum(axis=1)
    if affected.any():
        remarks.warn(
            "predictions_capped",
            f"In {name_some(study.areas.names, affected)}, 'ebp' predicts outcomes far beyond the sample's largest, "
            "and limits them. The mean, Gini and quintile share there depend on that limit. Check the population's "
            "covariates, or try another transformation or the default method.",
        )
