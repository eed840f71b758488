"""Find clusters that the sample has a column for, and the request does not name."""

import re
from itertools import islice

import numpy as np
from scipy.special import fdtrc

from smallarea.core.arrays import TINY, Floats, Ints, group_sums, pairs
from smallarea.core.problems import quote
from smallarea.core.remarks import Remarks
from smallarea.core.study import Sample
from smallarea.tables.binding.units import Binding
from smallarea.tables.checks.panels import MOST_COLUMNS, unused_columns
from smallarea.tables.readers.codes import factorise
from smallarea.tables.readers.table import Description, header_key
from smallarea.tables.source import Source

CLUSTER_NAME = re.compile(
    "(psu|upm|cluster|conglomerado|grappe|ea|village|block|segment|household|hh)(id|no|code|number)?"
)
DOUBT = 1e-4
"""The most that a column of no consequence risks. Many are tried."""
MOST_ASTRIDE, FEWEST_ROWS, FEWEST_IN_AREA = 1.2, 2.0, 1.5
"""On average: the areas that a cluster lies in, its rows, and an area's clusters."""


def suspected_clusters(
    binding: Binding, source: Source, population: Description, sample: Sample, rows: Ints, remarks: Remarks
) -> Ints | None:
    """Each used row's. They have such a name, or lie within areas and are not in the population table."""
    in_population, found = {header_key(column.name) for column in population.columns}, []
    area = np.unique(sample.area, return_inverse=True)[1]
    for bound in islice(unused_columns(binding, source, FEWEST_IN_AREA), 5 * MOST_COLUMNS):
        name, code = header_key(bound.column.name), factorise(source.text(bound).gather(rows)).position + 1
        _, values, cell = pairs(area, code)
        nested = len(values) <= MOST_ASTRIDE * len(np.unique(values)) and name not in in_population
        sized = FEWEST_IN_AREA * (area.max() + 1) <= len(values) <= len(rows) / FEWEST_ROWS
        if sized and (nested or CLUSTER_NAME.fullmatch(name)):
            found.append((_chance(np.nan_to_num(sample.y), area, cell), bound.column.name, code if nested else cell))
    if not found or (likeliest := min(found, key=lambda own: own[0]))[0] > DOUBT:
        return None
    remarks.warn(
        "clusters_not_named",
        f"Rows with the same {quote(likeliest[1])} answer alike, so the validation holds them out together. If they "
        "were sampled together, name it in columns.cluster.",
    )
    return likeliest[2]


def _chance(y: Floats, area: Ints, cell: Ints) -> float:
    """Of an F test of the cells within the areas."""
    of_areas, of_cells = ((group_sums(own, y) / np.bincount(own))[own] for own in (area, cell))
    between, within = cell.max() - area.max(), len(y) - cell.max() - 1
    ratio = np.sum((of_cells - of_areas) ** 2) / between / max(np.sum((y - of_cells) ** 2) / within, TINY**0.5)
    return float(fdtrc(between, within, ratio))
