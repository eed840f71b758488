"""Faults of a request that need no data to find."""

from collections.abc import Sequence
from typing import get_args

from smallarea.core.domains import FINEST, WHOLE
from smallarea.core.problems import Faults, quote, quote_some
from smallarea.indicators.definitions import ADDITIVE, POVERTY
from smallarea.models.base import Model
from smallarea.models.kernel_mixed.model import KernelMixed
from smallarea.models.registry import MODELS
from smallarea.spec.job import Spec
from smallarea.spec.questions import check_questions
from smallarea.spec.replicates import ReplicateMethod


def check_spec(spec: Spec, located: bool, bordered: bool, faults: Faults) -> None:
    """`located` says whether the job has coordinates for its areas, and `bordered` whether it has neighbours."""
    for method in (spec.method, *spec.compare):
        _check_method(method, spec, located, faults)
        if method.needs_neighbours and not bordered:
            faults.add(
                "neighbours_required",
                f"With these options '{method.name}' needs 'neighbours': a table of from and to, or GeoJSON polygons.",
            )
    _check_target(spec, faults)
    _check_indicators(spec, faults)
    _check_categories(spec, faults)
    check_questions(spec, faults)
    _check_replicates(spec, faults)
    columns = spec.columns
    if spec.per_cent and not (columns.errors or columns.sample_size):
        faults.add(
            "invalid_request",
            "'per_cent' is for direct estimates: a job with 'areas' alone, and their errors.",
            "per_cent",
        )
    for name in columns.categorical:
        if name not in columns.covariates:
            faults.add(
                "invalid_request",
                f"{quote(name)} is listed in columns.categorical but not in columns.covariates.",
                "columns.categorical",
            )
    for level in {FINEST, WHOLE}.intersection(spec.levels()):
        faults.add(
            "invalid_request",
            f"The level '{level}' always exists. To group by a column of that name, rename it.",
            "groups",
        )


def _check_method(method: Model, spec: Spec, located: bool, faults: Faults) -> None:
    if spec.fitted_as not in method.targets:
        suited = quote_some(name for name, options in MODELS.items() if spec.fitted_as in options.targets)
        faults.add(
            "method_unsuitable",
            f"'{method.name}' does not suit the target '{spec.target}'. These do: {suited}.",
            "method" if method is spec.method else "compare",
        )
    if isinstance(method, KernelMixed):
        _check_transformation(method.transformation, spec, faults)
    if method.needs_coordinates and not located:
        faults.add(
            "coordinates_required",
            f"'{method.name}' needs coordinates: give an areas table, and name columns.longitude and columns.latitude "
            "(or easting and northing).",
        )


def _check_transformation(transformation: str, spec: Spec, faults: Faults) -> None:
    if transformation == "none" and spec.target == "distribution":
        faults.add("method_unsuitable", "For the target 'distribution', 'kernel_mixed' always fits normal scores.")
    if transformation == "normal_scores" and (
        not (spec.numeric or spec.target == "ratio") or spec.predictor != "expected"
    ):
        faults.add(
            "method_unsuitable",
            "The transformation 'normal_scores' needs a numeric outcome and the predictor 'expected'.",
        )


def _check_replicates(spec: Spec, faults: Faults) -> None:
    columns = spec.columns
    if columns.replicate_weights is None:
        if spec.replicates:
            faults.add(
                "invalid_request",
                "'replicates' needs columns.replicate_weights: a pattern, or a list.",
                "columns.replicate_weights",
            )
        return
    if spec.replicates is None:
        faults.add(
            "invalid_request",
            "columns.replicate_weights needs 'replicates', to say how they were made: a 'method' "
            f"({quote_some(get_args(ReplicateMethod))}) or a 'scale'.",
            "replicates",
        )
    if columns.weight is None:
        faults.add(
            "invalid_request",
            "columns.replicate_weights needs columns.weight, the full sample's weight.",
            "columns.weight",
        )
    if columns.fpc:
        faults.add(
            "invalid_request",
            "Give columns.fpc or columns.replicate_weights, not both: replicates carry their own finite population "
            "correction. If these lack it, multiply their scale or factors by 1 − the fraction sampled.",
            "columns.fpc",
        )


def _check_target(spec: Spec, faults: Faults) -> None:
    given = [name for name in ("positive", "below", "above") if getattr(spec, name) is not None]
    if len(given) > 1:
        faults.add("invalid_request", f"Give only one of {quote_some(given)}.", given[-1])
    elif spec.columns.line and (given or spec.line is not None):
        faults.add(
            "invalid_request", f"Give columns.line or '{given[0] if given else 'line'}', not both.", "columns.line"
        )
    if spec.target != "proportion":
        for_proportions = {name: f"'{name}'" for name in given if (name, spec.target) != ("positive", "ratio")}
        if spec.predictor == "classified":
            for_proportions["predictor"] = "The predictor 'classified'"
        if (
            spec.release_rule.name == "nchs"
            and "head_count" not in spec.indicators
            and (spec.numeric or spec.target == "rate")
        ):
            for_proportions["release_rule"] = "The release rule 'nchs'"
        for field, option in for_proportions.items():
            faults.add("invalid_request", f"{option} is for proportions, but the target is '{spec.target}'.", field)
    elif spec.benchmark and not isinstance(figures := spec.benchmark.to, str):
        for group, figure in (figures if isinstance(figures, dict) else {WHOLE: figures}).items():
            if not 0 <= figure <= 1:
                faults.add(
                    "benchmark_unreachable",
                    f"The benchmark for {quote(group)} is {figure:g}, but a proportion lies in [0, 1].",
                )


def _check_categories(spec: Spec, faults: Faults) -> None:
    if spec.target != "categories":
        return
    if spec.predictor == "bias_adjusted" or spec.shrinkage != "none":
        faults.add(
            "invalid_request",
            "The target 'categories' takes no 'predictor' or 'shrinkage': its shares would then not add up to one.",
            "predictor" if spec.shrinkage == "none" else "shrinkage",
        )
    if spec.benchmark and spec.benchmark.to != "direct":
        faults.add(
            "benchmark_unsuitable",
            "A published figure is for one category, and this job has several. Use benchmark.table, or 'direct'.",
        )


def _check_indicators(spec: Spec, faults: Faults) -> None:
    names = spec.indicators
    if spec.target != "distribution":
        for field in (field for field in ("indicators", "line") if getattr(spec, field) not in (None, [])):
            faults.add(
                "invalid_request",
                f"'{field}' is for the target 'distribution', but the target is '{spec.target}'.",
                field,
            )
        return
    if not names or len(set(names)) < len(names):
        faults.add("invalid_request", "'indicators' must list at least one indicator, and none twice.", "indicators")
    if spec.line is None and not spec.columns.line and (poverty := [name for name in names if name in POVERTY]):
        faults.add(
            "invalid_line",
            f"{quote_some(poverty)} need a 'line': a number, or {{\"share_of_median\": 0.6}}. For each unit's own, "
            "name columns.line.",
        )
    if isinstance(spec.line, float):
        check_line(spec.line, names, faults)
    if spec.predictor != "expected" or spec.shrinkage != "none":
        faults.add(
            "invalid_request",
            "The target 'distribution' takes no 'predictor' or 'shrinkage': its indicators would then disagree.",
            "predictor" if spec.shrinkage == "none" else "shrinkage",
        )
    if spec.benchmark and not spec.benchmark.table and (pooled := [name for name in names if name not in ADDITIVE]):
        faults.add(
            "benchmark_unsuitable",
            f"{quote_some(pooled)} cannot be benchmarked, since a group's figure is not the mean of its areas'. "
            f"These can: {quote_some(ADDITIVE)}.",
        )
    elif spec.benchmark and spec.benchmark.to != "direct" and len(names) > 1:
        faults.add(
            "benchmark_unsuitable",
            "A published figure is for one indicator. Ask for that alone, or use benchmark.table or 'direct'.",
        )


def check_line(line: float, indicators: Sequence[str], faults: Faults) -> None:
    if line <= 0 and (depths := [name for name in indicators if name in POVERTY[1:]]):
        faults.add(
            "invalid_line", f"The line is {line:g}, but {quote_some(depths)} divide by it, so it must be above zero."
        )
