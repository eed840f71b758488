"""From a fit at the scales' mode to the posterior over them, and its summary."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.diagnostics import BlockSummary, FitSummary
from smallarea.models.base import Reliance
from smallarea.models.kernel_mixed.inference import Mode
from smallarea.models.kernel_mixed.scales import Block, spanning_scales
from smallarea.numerics.newton import describe_convergence
from smallarea.numerics.sampling import stratified_normal

Kept = TypeVar("Kept")


def over_scales(
    mode: Mode, keep: Callable[[Floats], Kept], draws: int, random: np.random.Generator
) -> tuple[Floats, Sequence[Kept]]:
    """θ's posterior mean; and what `keep` makes of each (size, some) table of its draws, at least `draws` in all."""
    points, matrix = spanning_scales(mode.conditional), mode.conditional.gram.matrix
    each, streams = -(-draws // len(points)), random.spawn(len(points))

    def visit(index: int) -> tuple[Floats, Kept]:
        conditional = mode.conditional.at(points[index])
        noise = stratified_normal(streams[index], matrix.size, each)
        moves = conditional.deviations(noise, streams[index].random((len(matrix.area_features), each)))
        return conditional.mean, keep(conditional.mean[:, None] + moves)

    means, kept = zip(*matrix.context.threads.map(visit, range(len(points)), matrix.heavy), strict=True)
    return np.mean(means, axis=0), kept


def summarise(mode: Mode, blocks: Sequence[Block], mean: Floats, scale: float, spreads: dict[str, float]) -> FitSummary:
    """`scale` brings the standard deviations, `spreads` among them, back to the outcome's units."""
    conditional, matrix, summaries, start = mode.conditional, mode.conditional.gram.matrix, [], 1
    for block, sd, freedom in zip(blocks, conditional.scales, conditional.freedom, strict=True):
        alone = np.zeros(matrix.size)
        alone[start : start + block.width] = mean[start : start + block.width]
        start += block.width
        summaries.append(
            BlockSummary(
                name=block.name,
                rank=block.width,
                scale=sd * scale,
                effective_parameters=freedom,
                contribution_sd=matrix.apply(alone).std() * scale,
            )
        )
    mixture = conditional.mixture
    area_sd = float(np.sqrt(np.mean(mixture.average(mixture.prior) - conditional.effects.shared)))
    return FitSummary(
        **describe_convergence(mode.converged, matrix.context),
        **{name: sd * scale for name, sd in (spreads | {"area_sd": area_sd}).items()},
        iterations=mode.rounds,
        rank=matrix.width,
        blocks=summaries,
    )


def reliance(mode: Mode, unit_blocks: int) -> Reliance:
    """Beyond the area effects' own γ, each effective parameter of the areas' other blocks follows one more area's worth
    of noise, and each of the units' features at most as much.
    """
    conditional = mode.conditional
    own, freedom = conditional.mixture.reliance(), conditional.freedom[:-1]
    left = max(float(np.sum(1 - own[conditional.gram.mass > 0])), 1)
    return Reliance(*(own + (1 - own) * min(used / left, 1) for used in (freedom[unit_blocks:].sum(), freedom.sum())))
