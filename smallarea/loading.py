"""From a job's tables to the study of one of its outcomes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from smallarea import memory
from smallarea.core.context import Context
from smallarea.core.domains import FINEST
from smallarea.core.problems import Faults, ProblemError
from smallarea.core.study import Study
from smallarea.spec.job import Spec, TableRole
from smallarea.spec.options import Benchmark
from smallarea.tables.binding.areas import AreaBinding, bind_job
from smallarea.tables.binding.benchmarks import bind_benchmarks
from smallarea.tables.binding.domains import check_result_size
from smallarea.tables.binding.units import Binding
from smallarea.tables.checks.clusters import suspected_clusters
from smallarea.tables.checks.panels import check_panel
from smallarea.tables.checks.suspicions import check_counts, check_reused_codes, check_stacked, check_uploads
from smallarea.tables.geography.layout import Layout
from smallarea.tables.load.area_study import load_areas
from smallarea.tables.load.benchmarks import BenchmarkTable
from smallarea.tables.load.labels import codes_of_labels
from smallarea.tables.load.shared import SharedReading
from smallarea.tables.load.study import StudyLoader
from smallarea.tables.load.targets import matched_benchmark, with_standard
from smallarea.tables.source import Source


@dataclass(frozen=True)
class Allowance:
    cores: int
    memory_bytes: int
    categories: int  # of one covariate


@dataclass(frozen=True)
class Loaded:
    spec: Spec  # of this outcome, with the study's own names for its benchmark's rows
    study: Study
    layout: Layout
    codes: dict[str, dict[str, str]]
    lines: dict[str, float] | None  # of poverty, by period


class Loader:
    def __init__(self, spec: Spec, sources: Mapping[TableRole, Source], allowance: Allowance) -> None:
        self.spec, self.sources, self.allowance = spec, sources, allowance
        self._tables, self._benchmarks = {role: source.description for role, source in sources.items()}, None
        self.held_bytes = memory.to_share(self._tables, spec, allowance.memory_bytes)
        self.shared = SharedReading(keeps_rows=bool(self.held_bytes))
        if "benchmark" in sources:
            binding = bind_benchmarks(spec, self._tables, faults := Faults())
            faults.raise_any()
            self._benchmarks = binding and BenchmarkTable(spec, binding, sources["benchmark"])

    def __call__(self, outcome: str, context: Context) -> Loaded:
        spec, tables, remarks, lines = self.spec.of_outcome(outcome), self._tables, context.remarks, None
        study: Study
        if isinstance(binding := bind_job(spec, tables, Faults()), AreaBinding):
            memory.require(memory.to_load(tables, len(binding.covariates), 0), self.allowance.memory_bytes)
            study, layout = load_areas(spec, binding, self.sources, self.allowance.categories, remarks)
            check_uploads(spec, tables, study, remarks)
        else:
            study, loader = self._of_units(spec, binding, context)
            layout, lines = loader.layout, loader.lines.by_period
        codes = codes_of_labels(binding, _printed(study))
        if spec.standardise:
            study = with_standard(spec.standardise, study, codes.get(spec.standardise.by, {}))
        check_result_size(self.spec, study)
        benchmark: Benchmark | None
        if self._benchmarks:
            benchmark = self._benchmarks.matched(study, outcome, codes, remarks)
        else:
            benchmark = matched_benchmark(spec.benchmark, binding.groups, study, remarks)
        return Loaded(spec.model_copy(update={"benchmark": benchmark}), study, layout, codes, lines)

    def _of_units(self, spec: Spec, binding: Binding, context: Context) -> tuple[Study, StudyLoader]:
        tables, sample, remarks = self._tables, self.sources["sample"], context.remarks
        needed = memory.to_load(tables, len(binding.covariates), len(binding.replicate_weights))
        memory.require(needed, self.allowance.memory_bytes)
        loader = StudyLoader(spec, binding, self.sources, self.allowance.categories, context, self.shared)
        study = loader.study()
        check_uploads(spec, tables, study.coarse, remarks)
        check_stacked(spec, binding, tables["population"], remarks)
        check_reused_codes(binding, sample, loader.area, remarks)
        check_counts(binding, tables["population"], loader.survey.weight, study.coarse, remarks)
        if study.areas.periods and not study.repeated:
            suspected = check_panel(binding, sample, loader.rows(), remarks)
            study = replace(study, design=replace(study.design, unnamed_panel=suspected))
        if spec.validation and spec.validation.folds and not (study.design.clustered or binding.unit):
            of_places = replace(study.sample, area=loader.area[loader.used])
            clusters = suspected_clusters(binding, sample, tables["population"], of_places, loader.used, remarks)
            study = replace(study, sample=replace(study.sample, suspected=clusters))
        if binding.rehearsal and (study.sample.line is not None or (study.design.clustered and not binding.cluster)):
            what = (
                "clusters that only replicate weights reveal" if study.sample.line is None else "a line for each period"
            )
            raise ProblemError("validation_unsuitable", f"A rehearsal does not take {what}. Use validate.folds.")
        return study, loader


def _printed(study: Study) -> dict[str, list[str]]:
    levels = study.domains.levels
    names = {level: rows.names for level, rows in levels.items()} | dict(levels[FINEST].keys)
    names["category"] = study.outcome_names
    return {key: [name for name in dict.fromkeys(own) if name is not None] for key, own in names.items()}
