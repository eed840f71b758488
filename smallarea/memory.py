"""Upper estimates of a job's memory in bytes, so that one too large is refused before it allocates."""

import math
from collections.abc import Mapping

from smallarea.core.draws import MOST_HELD_BYTES
from smallarea.core.problems import LimitError
from smallarea.core.study import Study
from smallarea.fitting import REFERENCE
from smallarea.models.base import Goal
from smallarea.models.kernel_mixed.model import KernelMixed
from smallarea.models.kernel_mixed.predict.shifts import draw_count
from smallarea.numerics.passes import BLOCK_BYTES
from smallarea.spec.job import Spec, TableRole
from smallarea.spec.options import Options
from smallarea.tables.readers.table import Description

INTERPRETER = 250 * 2**20
"""Python and the libraries."""
PER_CHUNK = 60 * 2**20
"""A chunk of the population, packed and decoded."""
BYTES_PER_CELL, OTHER_COLUMNS = 64, 6
"""A cell of the sample is held as text, code and number. The others are the area, outcome and design."""
REPLICATE_COPIES = 6
"""Of the (n, R) replicate weights, measured at the peak of a job without clusters. With them it is about 4."""
COMPILER = 150 * 2**20
"""Numba, as it compiles the pass over a census."""
KERNEL_COLUMNS = 500
"""The highest rank of any kernel."""
CELL_TABLES = 8 * 256
"""For a distribution: about eight tables with a column for each bin or cell."""
HELD_DRAWS, CATEGORY_DRAWS, RATIO_DRAWS, DISTRIBUTION_DRAWS = 3, 2, 6, 9
"""Tables of draws at the peak, as measured. A large one of the first kind lies in a file; the others are in memory."""
BYTES_PER_AREA, BYTES_PER_ROW = 700, 500
"""Of a result, measured at a million rows: an area's names and its complements, and the columns of each of its rows."""
ARRAY_COPIES = 4
"""Of the kept draws and the chances: in the tables, the rows, the frames and the stored pieces."""


def to_load(tables: Mapping[TableRole, Description], covariates: int, replicates: int) -> int:
    """Of the tables that are read whole: the sample, or else the areas; and the neighbours."""
    per_row = (covariates + OTHER_COLUMNS) * BYTES_PER_CELL + REPLICATE_COPIES * 8 * replicates
    pairs = tables["neighbours"].rows if "neighbours" in tables else 0
    return INTERPRETER + tables["sample" if "sample" in tables else "areas"].rows * per_row + 3 * BYTES_PER_CELL * pairs


def to_share(tables: Mapping[TableRole, Description], spec: Spec, allowed: int) -> int:
    """The decoded population, if the job has several outcomes or folds, and that leaves most to their fits."""
    repeated = len(spec.columns.outcomes) > 1 or (spec.validation and spec.validation.folds)
    rows = tables["population"].rows if "population" in tables and repeated else 0
    needed = rows * 8 * (len(spec.columns.covariates) + 3)
    return needed if needed <= allowed / 4 else 0


def to_estimate(study: Study, options: Options, threads: int) -> int:
    """Of one outcome."""
    methods = [options.method, *options.compare, *([REFERENCE] if options.needs_draws else [])]
    fits = 1 + (study.sample.denominator is not None or study.sample.line is not None)
    numbers = max(method.memory(study, threads) for method in methods) * max(len(study.outcome_names), fits)
    numbers += fits * _of_errors(study, options)
    if study.sample.denominator is not None:
        # Each unit's expected denominator, in single precision.
        numbers += study.population.rows // 2 + RATIO_DRAWS * _draws(study, options)
    if options.validation:
        # Each thread has a fit of its own; for a rehearsal, they share the whole population.
        numbers *= threads * (1 + bool(options.compare)) * math.ceil(max(options.validation.sample_scale))
        numbers += (
            bool(options.validation.truth)
            * 2
            * study.population.rows
            * (study.sample.numeric.shape[1] + study.sample.categories.shape[1] + 12)
        )
    if study.sample.replicate_weights is not None:
        numbers += REPLICATE_COPIES * study.sample.replicate_weights.size
    streaming = PER_CHUNK * min(len(study.population.chunks) - 1, threads + 1)
    # A block of the population's features, and the tables made from it.
    streaming += 2 * min(BLOCK_BYTES * threads, 8 * study.population.rows * (study.sample.columns + KERNEL_COLUMNS))
    compiler = COMPILER * study.population.census
    return int(INTERPRETER + compiler + streaming + 8 * numbers + to_keep(study, options))


def _of_errors(study: Study, options: Options) -> int:
    """The numbers in tables of draws, and in those of a distribution."""
    domains, goal = len(study.areas), Goal(options.predictor, distribution=bool(options.indicators))
    draws = _draws(study, options)
    own = options.method if isinstance(options.method, KernelMixed) else None
    if (own or options.needs_draws) and (own or REFERENCE).may_transform(study, goal):
        return domains * CELL_TABLES + DISTRIBUTION_DRAWS * draws
    return HELD_DRAWS * min(draws, MOST_HELD_BYTES // 8) + CATEGORY_DRAWS * draws * len(study.outcome_names)


def _draws(study: Study, options: Options) -> int:
    return len(study.areas) * max(draw_count(len(study.areas)), options.keep_draws) * options.needs_draws


def to_keep(study: Study, options: Options) -> int:
    """One outcome's result."""
    rows, printed = (
        sum(len(study.domains.levels[own]) for own in names) for names in (study.domains.levels, study.domains.printed)
    )
    series = max(len(options.indicators), len(study.outcome_names), 1)
    arrays = ARRAY_COPIES * (4 * options.keep_draws + 8 * len(options.thresholds)) * (1 + bool(study.domains.standard))
    return rows * (BYTES_PER_AREA + BYTES_PER_ROW * series) + printed * series * arrays


def require(needed: int, allowed: int) -> None:
    if needed > allowed:
        raise LimitError(
            f"The job needs about {needed / 2**20:,.0f} MiB of memory, and may use {allowed / 2**20:,.0f} MiB. Use "
            "fewer covariates, categories, indicators, areas, subgroups, replicates or kept draws.",
            "job_memory_bytes",
            of_size=False,
            code="memory_limit",
        )
