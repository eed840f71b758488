"""Faults of a request that need no data to find."""

from typing import get_args

from smallarea.core.domains import FINEST, WHOLE
from smallarea.core.problems import Faults, quote, quote_some
from smallarea.models.base import Model
from smallarea.models.registry import MODELS
from smallarea.spec.job import Spec
from smallarea.spec.replicates import ReplicateMethod


def check_spec(spec: Spec, located: bool, faults: Faults) -> None:
    """`located` says whether the job has coordinates for its areas."""
    for method in (spec.method, *spec.compare):
        _check_method(method, spec, located, faults)
    _check_target(spec, faults)
    _check_replicates(spec, faults)
    columns = spec.columns
    for name in columns.categorical:
        if name not in columns.covariates:
            faults.add(
                "invalid_request", f"{quote(name)} is listed in columns.categorical but not in columns.covariates."
            )
    for level in {FINEST, WHOLE}.intersection(spec.levels()):
        faults.add(
            "invalid_request", f"The level '{level}' always exists. To group by a column of that name, rename it."
        )


def _check_method(method: Model, spec: Spec, located: bool, faults: Faults) -> None:
    if spec.target not in method.targets:
        suited = quote_some(name for name, options in MODELS.items() if spec.target in options.targets)
        faults.add(
            "method_unsuitable", f"'{method.name}' does not suit the target '{spec.target}'. These do: {suited}."
        )
    if method.needs_coordinates and not located:
        faults.add(
            "coordinates_required",
            f"'{method.name}' needs coordinates: give an areas table, and name columns.longitude and columns.latitude "
            "(or easting and northing).",
        )


def _check_replicates(spec: Spec, faults: Faults) -> None:
    columns = spec.columns
    if columns.replicate_weights is None:
        if spec.replicates:
            faults.add("invalid_request", "'replicates' needs columns.replicate_weights: a pattern, or a list.")
        return
    if spec.replicates is None:
        faults.add(
            "invalid_request",
            "columns.replicate_weights needs 'replicates', to say how they were made: a 'method' "
            f"({quote_some(get_args(ReplicateMethod))}) or a 'scale'.",
        )
    if columns.weight is None:
        faults.add("invalid_request", "columns.replicate_weights needs columns.weight, the full sample's weight.")
    if columns.fpc:
        faults.add(
            "invalid_request",
            "Give columns.fpc or columns.replicate_weights, not both: replicates carry their own finite population "
            "correction. If these lack it, multiply their scale or factors by 1 − the fraction sampled.",
        )


def _check_target(spec: Spec, faults: Faults) -> None:
    given = [name for name in ("positive", "below", "above") if getattr(spec, name) is not None]
    if len(given) > 1:
        faults.add("invalid_request", f"Give only one of {quote_some(given)}.")
    if spec.target == "mean":
        for_proportions = [f"'{name}'" for name in given]
        if spec.predictor == "classified":
            for_proportions.append("The predictor 'classified'")
        if spec.release_rule.name == "nchs":
            for_proportions.append("The release rule 'nchs'")
        for option in for_proportions:
            faults.add("invalid_request", f"{option} is for proportions, but the target is 'mean'.")
    elif spec.benchmark and not isinstance(figures := spec.benchmark.to, str):
        for group, figure in (figures if isinstance(figures, dict) else {WHOLE: figures}).items():
            if not 0 <= figure <= 1:
                faults.add(
                    "benchmark_unreachable",
                    f"The benchmark for {quote(group)} is {figure:g}, but a proportion lies in [0, 1].",
                )
