"""One job, from stored tables to its estimates. The worker and `smallarea.estimate` both call this."""

import json
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version

import numpy as np

from smallarea import memory
from smallarea.core.context import Context, SubtaskFunction
from smallarea.core.diagnostics import Diagnostics, Provenance
from smallarea.core.lazy import uncollected
from smallarea.core.problems import Faults, LimitError, ProblemError
from smallarea.estimation import Estimation
from smallarea.loading import Allowance, Loaded, Loader
from smallarea.pipeline import estimate_study
from smallarea.release.estimates import Estimates, as_frames
from smallarea.release.outcomes import Outcome, together
from smallarea.release.shapes import Places, finished
from smallarea.spec.job import Spec, TableRole
from smallarea.tables.binding.areas import OF_REQUEST, check_job
from smallarea.tables.binding.benchmarks import with_benchmark_level
from smallarea.tables.choice import chosen_rows
from smallarea.tables.geography.layout import Layout
from smallarea.tables.load.assumptions import describe_design
from smallarea.tables.source import Source
from smallarea.validation.running import Trials

__all__ = ["VERSION", "Allowance", "load_trials", "run_job"]

VERSION = version("smallarea")


def run_job(spec: Spec, sources: Mapping[TableRole, Source], allowance: Allowance, context: Context) -> Estimates:
    began, tables = time.perf_counter(), {role: source.description for role, source in sources.items()}
    with context.progress.stage("loading", 0.01):
        check_job(spec, tables, Faults())
        spec = with_benchmark_level(spec, tables)
        job = _Job(Loader(spec, chosen_rows(spec, sources, context.remarks), allowance), allowance)
    found = job.one(name, context) if isinstance(name := spec.columns.outcome, str) else job.several(name, context)
    origins = {str(role): source.origin for role, source in sources.items()}
    diagnostics = Diagnostics(
        **dict(found.findings),
        design=found.design,
        levels=list(found.levels),
        codes=found.codes,
        approximations=context.remarks.approximations,
        warnings=context.remarks.warnings,
        timings=context.progress.timings | {"total": time.perf_counter() - began},
        provenance=Provenance(version=VERSION, seed=spec.seed, datasets=origins),
    )
    return Estimates(spec, as_frames(found.levels), diagnostics, job.places, finished(datetime.now(UTC)))


def load_trials(
    spec: Spec, sources: Mapping[TableRole, Source], allowance: Allowance, context: Context
) -> SubtaskFunction:
    """What runs the subtasks of a job's validation, on a machine that has not loaded its tables."""
    spec = with_benchmark_level(spec, {role: source.description for role, source in sources.items()})
    loaded = Loader(spec, chosen_rows(spec, sources, context.remarks), allowance)(spec.columns.outcome_name, context)
    estimation = Estimation.of(loaded.study, loaded.spec, context)
    return Trials(estimation.study, estimation.options).run


class _Job:
    places: Places | None = None  # once an outcome is loaded

    def __init__(self, loader: Loader, allowance: Allowance) -> None:
        self._load, self._allowance = loader, allowance

    def one(self, outcome: str, context: Context) -> Outcome:
        with context.progress.stage("loading", 0.1):
            loaded = self._load(outcome, context)
            study, spec, self.places = loaded.study, loaded.spec, self.places or _places(loaded.layout)
            room, cores = self._room(loaded), range(1, self._allowance.cores + 1)
            context.threads.most = max(threads for threads in cores if memory.to_estimate(study, spec, threads) <= room)
        figures = estimate_study(study, spec, context)
        if figures.findings.distribution:
            figures.findings.distribution.lines = loaded.lines
        return Outcome(figures.levels, figures.findings, describe_design(spec, study), loaded.codes, context.remarks)

    def several(self, names: list[str], context: Context) -> Outcome:
        """Side by side with a core each, which wastes less than sharing the cores. Any left over go one by one."""
        found: dict[str, Outcome | ProblemError] = {}
        with context.progress.stage("fitting", 0.98):
            at_once = min(self._fitting_in_memory(names, context), context.threads.count())
            whole_rounds = len(names) - len(names) % at_once
            for part in filter(None, [names[:whole_rounds], *([name] for name in names[whole_rounds:])]):
                with context.progress.step((len(found) + len(part)) / len(names)):
                    context.threads.most = at_once
                    found |= zip(part, context.divide(self._or_failure, part), strict=True)
        if not any(isinstance(own, Outcome) for own in found.values()):
            raise next(own for own in found.values() if isinstance(own, ProblemError))
        return together(found, context.remarks)

    def _fitting_in_memory(self, names: list[str], context: Context) -> int:
        """How many outcomes do, if each needs as much as the first that loads."""
        for name in names:
            with suppress(ProblemError), context.remarks.dropped(), context.progress.step(0):
                loaded = self._load(name, context)
                return self._room(loaded) // memory.to_estimate(loaded.study, loaded.spec, 1)
        return 1

    def _room(self, loaded: Loaded) -> int:
        """The memory for fits, beside what the job's other outcomes share and leave."""
        others = len(self._load.spec.columns.outcomes) - 1
        held = self._load.held_bytes + others * memory.to_keep(loaded.study, loaded.spec)
        memory.require(held + memory.to_estimate(loaded.study, loaded.spec, 1), self._allowance.memory_bytes)
        return self._allowance.memory_bytes - held

    def _or_failure(self, outcome: str, context: Context) -> Outcome | ProblemError:
        try:
            return self.one(outcome, context)
        except ProblemError as problem:
            if isinstance(problem, LimitError) or problem.code in (*OF_REQUEST, "crossing_too_large"):
                raise
            return problem


@uncollected()
def _places(layout: Layout) -> Places | None:
    points = np.empty((0, 2)) if layout.points is None else layout.points
    drawn = np.flatnonzero(~np.isnan(points[:, 0])).tolist()
    if not drawn and not layout.titles:
        return None
    mapped = set(drawn)
    return Places(
        areas=[layout.names[at] for at in drawn],
        names=[layout.titles[at] for at in drawn] if layout.titles else None,
        points=points[drawn].tolist(),
        spherical=layout.spherical,
        outlines=[json.loads(layout.outlines[at] or "[]") for at in drawn] if any(layout.outlines) else None,
        unmapped={layout.names[at]: title for at, title in enumerate(layout.titles) if title and at not in mapped},
    )
