"""One job, from stored tables to its estimates. The worker and `smallarea.estimate` both call this."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from importlib.metadata import version

import numpy as np

from smallarea import memory
from smallarea.core.context import Context
from smallarea.core.diagnostics import Diagnostics, Provenance
from smallarea.core.domains import FINEST
from smallarea.core.problems import Faults
from smallarea.core.study import Study
from smallarea.pipeline import estimate_study
from smallarea.release.estimates import Estimates, as_frames
from smallarea.release.shapes import Places, finished
from smallarea.spec.job import Spec, TableRole
from smallarea.tables.binding.areas import AreaBinding, bind_job
from smallarea.tables.binding.units import Binding
from smallarea.tables.checks.panels import check_panel
from smallarea.tables.checks.suspicions import check_counts, check_reused_codes, check_stacked, check_uploads
from smallarea.tables.choice import chosen_rows
from smallarea.tables.geography.layout import Layout
from smallarea.tables.load.area_study import load_areas
from smallarea.tables.load.assumptions import describe_design
from smallarea.tables.load.labels import codes_of_labels
from smallarea.tables.load.study import StudyLoader
from smallarea.tables.load.targets import matched_benchmark
from smallarea.tables.source import Source

VERSION = version("smallarea")


@dataclass(frozen=True)
class Allowance:
    cores: int
    memory_bytes: int
    categories: int  # of one covariate


def run_job(spec: Spec, sources: Mapping[TableRole, Source], allowance: Allowance, context: Context) -> Estimates:
    began, remarks = time.perf_counter(), context.remarks
    with context.progress.stage("loading", 0.1):
        sources = chosen_rows(spec, sources, remarks)
        binding = bind_job(spec, {role: source.description for role, source in sources.items()}, Faults())
        study, matched, places = _load(spec, binding, sources, allowance, context)
        needs = {threads: memory.to_estimate(study, spec, threads) for threads in range(1, allowance.cores + 1)}
        memory.require(needs[1], allowance.memory_bytes)
        context.threads.most = max(threads for threads, need in needs.items() if need <= allowance.memory_bytes)
    figures = estimate_study(study, matched, context)
    origins = {str(role): source.origin for role, source in sources.items()}
    diagnostics = Diagnostics(
        **dict(figures.findings),
        design=describe_design(spec, study),
        levels=list(figures.levels),
        codes=codes_of_labels(binding, _printed(study)),
        approximations=remarks.approximations,
        warnings=remarks.warnings,
        timings=context.progress.timings | {"total": time.perf_counter() - began},
        provenance=Provenance(version=VERSION, seed=spec.seed, datasets=origins),
    )
    return Estimates(spec, as_frames(figures.levels), diagnostics, places, finished(datetime.now(UTC)))


def _load(
    spec: Spec,
    binding: Binding | AreaBinding,
    sources: Mapping[TableRole, Source],
    allowance: Allowance,
    context: Context,
) -> tuple[Study, Spec, Places | None]:
    """The spec comes back with the study's own names for groups."""
    tables, remarks = {role: source.description for role, source in sources.items()}, context.remarks
    study: Study
    if isinstance(binding, AreaBinding):
        memory.require(memory.to_load(tables, len(binding.covariates), 0), allowance.memory_bytes)
        study, layout = load_areas(spec, binding, sources, allowance.categories, remarks)
        check_uploads(spec, tables, study, remarks)
    else:
        needed = memory.to_load(tables, len(binding.covariates), len(binding.replicate_weights))
        memory.require(needed, allowance.memory_bytes)
        loader = StudyLoader(spec, binding, sources, allowance.categories, context)
        study, layout = loader.study(), loader.layout
        check_uploads(spec, tables, study.coarse, remarks)
        check_stacked(spec, binding, tables["population"], remarks)
        check_reused_codes(binding, sources["sample"], loader.area, remarks)
        check_counts(binding, tables["population"], loader.survey.weight, study.coarse, remarks)
        if study.areas.periods and not study.repeated:
            suspected = check_panel(binding, sources["sample"], loader.rows(), remarks)
            study = replace(study, design=replace(study.design, unnamed_panel=suspected))
    benchmark = matched_benchmark(spec.benchmark, binding.groups, study, remarks)
    return study, spec.model_copy(update={"benchmark": benchmark}), _places(layout)


def _printed(study: Study) -> dict[str, list[str]]:
    levels = study.domains.levels
    names = {level: rows.names for level, rows in levels.items()} | dict(levels[FINEST].keys)
    names["category"] = study.outcome_names
    return {key: [name for name in dict.fromkeys(own) if name is not None] for key, own in names.items()}


def _places(layout: Layout) -> Places | None:
    if layout.points is None or not (drawn := np.flatnonzero(~np.isnan(layout.points[:, 0])).tolist()):
        return None
    rings = [json.loads(layout.outlines[at] or "[]") for at in drawn] if any(layout.outlines) else None
    names, points = [layout.names[at] for at in drawn], layout.points[drawn].tolist()
    return Places(areas=names, points=points, spherical=layout.spherical, outlines=rings)
