"""The bins of η and the cells of the outcome on which `ebp` integrates, and the passes over the population.

    K(bin, cell) = Φ((upper edge − η) / σ) − Φ((lower edge − η) / σ)        with the edges on the scale of t

A first pass finds how far the population's η reaches, and a second counts it into bins.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.distributions import NODES, Bins, Grid
from smallarea.core.study import Study, Units
from smallarea.models.ebp.transformation import TAIL_CELLS, Transformation
from smallarea.models.shared.nested_error import Components, LinearPredictor
from smallarea.numerics.passes import over_population

FINEST, COARSEST = 1 / 8, 1 / 2
"""A bin's width, in σₑ: the usual one, and the most that outlying covariates may widen it to."""
MOST_BINS = 512
"""The time of tabulating grows with its square. At the usual width it spans 64 σₑ."""
TAIL_SDS = 7.0
"""Cells reach this many σₑ beyond the bins, where one unit in 10¹² lies."""
MOST_CELLS = MOST_BINS + int(2 * TAIL_SDS / FINEST) + TAIL_CELLS
ROUNDING_VARIANCE = 1 / 6 + 1 / 10
"""In squared bins: what sharing a unit between two adds on average, and then moving it by the shift's nodes."""
LEAST_SPREAD = 1e-3
"""Of σₑ². The kernel keeps this much of it where rounding alone spreads the units by more."""


def population_range(study: Study, predictor: LinearPredictor, context: Context) -> Floats:
    """The least and the greatest η."""

    def of_chunk(load: Callable[[], Units]) -> tuple[float, float]:
        eta = predictor(units := load())[units.count > 0]
        return eta.min(initial=np.inf), eta.max(initial=-np.inf)

    chunks, ranges = study.population.chunks, []
    for done, found in enumerate(context.threads.map(of_chunk, chunks), start=1):
        ranges.append(found)
        context.progress.tick(done / len(chunks))
    return np.array([min(low for low, _ in ranges), max(high for _, high in ranges)])


def bins_for(reach: Floats, fitted: Floats, components: Components) -> tuple[Bins, Floats]:
    """And the range of η that they hold with room for any shift. That is all of `reach`, unless it is far too wide."""
    margin, sd = NODES[-1] * components.area_sd, components.unit_sd
    own = np.ptp(fitted) + 2 * margin
    # A fit with next to no residual has coarser bins anyway, and leaves as much room again for the population.
    spare = max(COARSEST * sd * (MOST_BINS - 1), 2 * own) - own
    wanted = np.maximum([fitted.min() - reach[0], reach[1] - fitted.max()], 0)
    below, above = np.minimum(wanted, np.maximum(spare / 2, spare - wanted[::-1]))
    span = own + below + above
    width = max(FINEST * sd, span / (MOST_BINS - 1))
    bins = Bins(fitted.min() - below - margin, width, min(int(span / width) + 2, MOST_BINS))
    return bins, np.array([fitted.min() - below, fitted.max() + above])


def histograms(study: Study, predictor: LinearPredictor, bins: Bins, context: Context) -> Floats:
    """(m, B) the share of each area's units in each bin, the sampled ones included."""
    areas = len(study.areas)
    counts = over_population(
        study, lambda units: bins.histogram(predictor(units), units.count, units.area, areas), context
    )
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def cells(bins: Bins, sd: float, transformation: Transformation, line: float | None) -> tuple[Grid, Floats]:
    """And K. Cells are as wide in t as the bins, and what passes the outermost edges is heaped on them."""
    beyond = int(TAIL_SDS * sd / bins.width) + 1
    even = np.clip(bins.first + bins.width * np.arange(-beyond, bins.count + beyond), *transformation.ends)
    cut = np.array([] if line is None else [line])
    further = np.append(transformation.tail_edges, transformation.forward(cut))
    edges = np.union1d(even, further[(even[0] < further) & (further < even[-1])])
    ends = transformation.back(edges)
    if line is not None:
        # The way there and back must not round the line into a cell.
        side = np.sign(edges - transformation.forward(cut))
        ends = np.select([side < 0, side > 0], [np.minimum(ends, line), np.maximum(ends, line)], line)
    value = np.concatenate([ends[:1], transformation.back((edges[1:] + edges[:-1]) / 2), ends[-1:]])
    spread = np.sqrt(max(sd**2 - ROUNDING_VARIANCE * bins.width**2, LEAST_SPREAD * sd**2))
    kernel = np.diff(ndtr((edges - bins.centres[:, None]) / spread), prepend=0, append=1)
    return Grid(np.append(ends[0], ends), np.append(ends, ends[-1]), value), kernel
