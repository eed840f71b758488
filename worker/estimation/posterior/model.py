"""The posterior of `kernel_mixed`: its fit to the sample, and its draws of the coefficients."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from worker.estimation.context import Context
from worker.estimation.data import Floats, Study
from worker.estimation.encoding import standardise_outcome, with_intercept
from worker.estimation.equations import Design, Level
from worker.estimation.newton import describe_convergence
from worker.estimation.posterior.area_features import area_features
from worker.estimation.posterior.inference import find_mode
from worker.estimation.posterior.scales import Block, Prior, spanning_scales
from worker.estimation.posterior.sites import mean_probability
from worker.estimation.posterior.unit_features import UnitFeatures
from worker.estimation.posterior.weights import likelihood_weights, stratification_gain


class Posterior:
    """Predictions are on the standardised scale for a numeric outcome: y = centre + scale · η."""

    def __init__(self, study: Study, context: Context, draws: int, random: np.random.Generator) -> None:
        self.study, self.context = study, context
        sample = study.sample
        self.y, self.centre, self.scale = (sample.y, 0.0, 1.0) if study.binary else standardise_outcome(sample.y)
        self.weight, self.units, levels = likelihood_weights(study), UnitFeatures(study, context), _levels(study)
        effects = [
            Block(name, level.size, name) for name, level in zip(("area", "cluster"), levels[::-1], strict=False)
        ]
        area_columns, area_blocks = area_features(study, self.units, self._additive_fit(levels, effects), context)
        self.design = Design(
            with_intercept(self.units.of_sample), levels, area_columns, context, well_conditioned=study.binary
        )
        if self.design.variance_type is np.float32:
            context.approximate("The fit's posterior variances are in single precision.")
        self.units.of_sample = self.design.features[:, 1:]  # frees the other copy
        self.blocks = [*self.units.blocks, *area_blocks, *effects]
        prior = Prior(self.blocks, study.binary)
        self.mode = find_mode(self.design, prior, self.y, self.weight, study.binary)
        if study.design.stratified:
            gain = stratification_gain(study, self.weight * (sample.y - self.held_out()))
            self.weight = self.weight * gain
            self.mode = find_mode(self.design, prior, self.y, self.weight, study.binary)
        self._average_over_scales(draws, random)

    @property
    def cluster_variance(self) -> float:
        return float(self.mode.conditional.scales[-1] ** 2) if len(self.design.levels) > 1 else 0.0

    def held_out(self) -> Floats:
        if self.study.binary:
            return mean_probability(self.mode.cavity_mean, self.mode.cavity_variance)
        return self.centre + self.scale * self.mode.cavity_mean

    def reduce(self, theta: Floats) -> tuple[Floats, Floats]:
        """Coefficients of the centred raw columns, and each area's shift (the intercept included)."""
        dense, effects = self.design.split(theta)
        width = self.design.unit_width
        return self.units.transform @ dense[1:width], dense[0] + self.design.area_features @ dense[width:] + effects[-1]

    def describe(self) -> dict[str, Any]:
        conditional, blocks, start = self.mode.conditional, [], 1
        for block, scale, freedom in zip(self.blocks, conditional.scales, conditional.freedom, strict=True):
            alone = np.zeros(self.design.size)
            alone[start : start + block.width] = self.mean[start : start + block.width]
            start += block.width
            blocks.append({
                "name": block.name,
                "rank": block.width,
                "scale": float(scale * self.scale),
                "effective_parameters": float(freedom),
                "contribution_sd": float(self.design.apply(alone).std() * self.scale),
            })  # fmt: skip
        details = describe_convergence(self.mode.converged, self.context) | {"iterations": self.mode.rounds}
        details |= {f"{block['name']}_sd": block["scale"] for block in blocks[-len(self.design.levels) :]}
        if not self.study.binary:
            details["unit_sd"] = self.mode.noise**0.5 * self.scale
        return details | {
            "rank": self.design.width,
            "effective_sample_size": float(self.weight.sum()),
            "blocks": blocks,
        }

    def _additive_fit(self, levels: tuple[Level, ...], effects: list[Block]) -> tuple[float, Floats]:
        """The intercept and the raw columns' coefficients of a first fit, with no interactions or area features."""
        units, width = self.units, self.units.additive_width
        design = Design(with_intercept(units.of_sample[:, :width]), levels, context=self.context)
        prior = Prior([*units.additive_blocks, *effects], self.study.binary)
        theta = find_mode(design, prior, self.y, self.weight, self.study.binary, tolerance=0.05).conditional.mean
        slopes = units.transform[:width, :width] @ theta[1 : width + 1]
        return float(theta[0] - units.raw_centre[:width] @ slopes), slopes

    def _average_over_scales(self, draws: int, random: np.random.Generator) -> None:
        """Set the posterior mean, and `draws` columns of coefficients and area shifts less that mean."""
        points = spanning_scales(self.mode.conditional)
        each = -(-draws // len(points))
        streams = random.spawn(len(points))

        def visit(index: int) -> tuple[Floats, Floats, Floats]:
            conditional = self.mode.conditional.at(points[index])
            noise = stratified_normal(streams[index], self.design.size, each)
            slopes, shifts = self.reduce(conditional.mean[:, None] + conditional.hessian.colour(noise))
            return conditional.mean, slopes, shifts.astype(np.float32)

        means, slopes, shifts = zip(*self.context.map(visit, range(len(points)), self.design.heavy), strict=True)
        self.mean: Floats = np.mean(means, axis=0)
        mean_slopes, mean_shifts = self.reduce(self.mean[:, None])
        self.slope_draws: Floats = np.hstack(slopes) - mean_slopes
        self.shift_draws: Floats = np.hstack(shifts) - mean_shifts.astype(np.float32)


def stratified_normal(random: np.random.Generator, rows: int, columns: int) -> Floats:
    """Each row holds one standard normal draw from each of `columns` equally likely strata, shuffled."""
    strata = random.permuted(np.tile(np.arange(columns, dtype=float), (rows, 1)), axis=1)
    return np.asarray(ndtri((strata + random.uniform(1e-9, 1 - 1e-9, strata.shape)) / columns))


def _levels(study: Study) -> tuple[Level, ...]:
    """Clusters nest in areas: one that spans several has an effect in each."""
    sample, areas = study.sample, len(study.areas)
    if study.design.clustered:
        keys, member = np.unique(sample.cluster.astype(np.int64) * areas + sample.area, return_inverse=True)
        if len(keys) < len(sample):
            return Level(member, len(keys)), Level(keys % areas, areas)
    return (Level(sample.area, areas),)
