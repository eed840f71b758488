"""Read replicate weights, and refuse columns that cannot be any."""

from collections.abc import Sequence

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.problems import Faults, quote_some
from smallarea.core.remarks import Remarks
from smallarea.core.study import Replication, Sample
from smallarea.survey.replicates import deviations
from smallarea.tables.binding.finder import Bound
from smallarea.tables.readers.chunks import Chunk
from smallarea.tables.source import BadCells

SAME = 1e-3
"""A replicate weight within this share of the weight differs from it only by rounding."""
FURTHEST_SUM = 10.0
"""A replicate adds up to within this factor of the weights, even if it drops the largest of a few clusters."""
USUAL_VARIANCE = (1 / 3, 2.0)
"""Every method gives a row's factor a variance of 1, less any finite population correction. Fay's with ρ = ½ and
half-samples, the likeliest to be confused, are a factor of 4 apart."""


def read_replicates(chunks: Sequence[Chunk], columns: Sequence[Bound], weights: list[Floats], bad: BadCells) -> Floats:
    """(rows, R), with 0 for a faulty cell. Negative ones are kept: successive differences and calibration make them."""
    table = np.empty((len(columns), sum(map(len, weights))))
    for column, bound in zip(table, columns, strict=True):
        parts = [bad.numbers(chunk, bound) for chunk in chunks]
        for chunk, values, weight in zip(chunks, parts, weights, strict=True):
            missing = np.isnan(values) & (weight > 0)
            bad.note("invalid_replicates", "lacks a replicate weight in some rows", chunk, bound, missing)
        column[:] = np.nan_to_num(np.concatenate(parts))
    return table.T


def check_replicates(replicates: Floats, weight: Floats, columns: Sequence[Bound], faults: Faults) -> None:
    """Whole weights add up to about what the weight does, and average about the weight in each row."""
    counted, names = weight > 0, [bound.column.name for bound in columns]
    sums = (counted @ replicates) / weight.sum()
    mean, own = replicates.mean(axis=1)[counted], weight[counted]
    from_weight, from_one = np.median(np.abs(mean / own - 1)), np.median(np.abs(mean - 1))
    apart = ~((sums > 1 / FURTHEST_SUM) & (sums < FURTHEST_SUM))
    if from_weight > max(2 * from_one, 0.05) and from_one < 0.5:
        complaint = (
            f"The columns {quote_some(names, 3)} average about 1 whatever a row's weight, so they are factors and not "
            "whole replicate weights. Multiply each by the weight."
        )
    elif apart.any() and not apart.all():
        complaint = (
            f"Unlike the other replicate weights, {quote_some(np.array(names)[apart], 5)} add up to nothing like the "
            "weight's sum. If they are factors, multiply each by the weight. If they are something else, leave them "
            "out of columns.replicate_weights."
        )
    elif apart.all() or abs(sums.mean() - 1) > 0.1 + 4 * sums.std() / np.sqrt(len(sums)):
        complaint = (
            f"The replicate weights {quote_some(names, 3)} add up to {sums.mean():.3g} times the weight's sum. They "
            "must be whole weights, on the scale of columns.weight. Do they belong to another weight?"
        )
    elif all(np.allclose(column[counted], own, rtol=SAME, atol=0) for column in replicates.T):
        complaint = f"The replicate weights {quote_some(names, 3)} never differ from the weight, so give no variance."
    else:
        return
    faults.add("invalid_replicates", complaint)


def check_method(sample: Sample, replication: Replication, remarks: Remarks) -> None:
    """The wrong method or ρ multiplies every variance by a constant, which nothing else would show."""
    moves = deviations(sample, replication)
    variance = np.einsum("ij,ij->i", moves, moves)
    # The upper quartile of the rows that move at all, since certainty units rightly do not.
    usual = float(np.quantile(variance[variance >= 0.01 * variance.max()], 0.75))
    if not USUAL_VARIANCE[0] <= usual <= USUAL_VARIANCE[1]:
        remarks.warn(
            "replicates_mismatch",
            f"With the coefficients that 'replicates' gives, these replicate weights make variances about {usual:.3g} "
            "times as large as such weights usually do. Check the method, and any rho, scale or factors, against the "
            "survey's documentation.",
        )
