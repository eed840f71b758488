"""Fields that suit only microdata, or only an area-level job."""

from collections.abc import Collection

from smallarea.core.problems import Faults, quote, quote_some
from smallarea.models.registry import MODELS
from smallarea.spec.job import ERROR_COLUMNS, Spec

UNIT_COLUMNS = (
    "weight",
    "stratum",
    "cluster",
    "replicate_weights",
    "fpc",
    "size",
    "unit",
    "population_weight",
    "sample_area",
    "denominator",
    "line",
)
UNIT_FIELDS = ("replicates", "positive", "below", "above", "predictor", "population_includes_sample")
OF_SUBGROUPS = ("by", "standardise")
AREA_COLUMNS = (*ERROR_COLUMNS, "sample_size")
INSTEAD = {
    **dict.fromkeys(("'above'", "'below'"), " For the chance that an area is past a value, use 'thresholds'."),
    "columns.denominator": " For counts of events, use the target 'rate' and columns.exposure.",
}


def tables_fault(roles: Collection[str]) -> str | None:
    given = [role for role in ("sample", "population") if role in roles]
    if len(given) == 2 or (not given and "areas" in roles):
        return None
    has = f"has only '{given[0]}'" if given else "has none of them"
    return f"A job needs both 'sample' and 'population', or else 'areas' with direct estimates, but this one {has}"


def check_unit_level(spec: Spec, faults: Faults) -> None:
    named = [f"columns.{name}" for name in AREA_COLUMNS if getattr(spec.columns, name)]
    for field in [*named, *_changed(spec, ["margin_confidence"])]:
        faults.add(
            "invalid_request", f"{field} is for a job with 'areas' alone, and this one has a sample.", field.strip("'")
        )
    columns = spec.columns
    if spec.target == "rate":
        faults.add(
            "invalid_request",
            "The target 'rate' is for a job with 'areas' alone. From a sample, use the target 'ratio', with the "
            "exposure as columns.denominator.",
            "target",
        )
    if columns.unit and not columns.period:
        faults.add(
            "invalid_request",
            "columns.unit needs columns.period. For rows of one household, use columns.cluster.",
            "columns.unit",
        )
    if columns.population_weight and columns.count:
        faults.add(
            "invalid_request",
            "Give columns.count or columns.population_weight, not both. If the table is a sample, send its rows one by "
            "one, each with its weight.",
            "columns.population_weight",
        )
    if columns.sample_area:
        _check_sample_area(spec, columns.sample_area, faults)


def _check_sample_area(spec: Spec, level: str, faults: Faults) -> None:
    if level not in spec.groups:
        faults.add("invalid_request", f"columns.sample_area is {quote(level)}, so list that in 'groups' too.", "groups")
    if not spec.population_includes_sample:
        faults.add(
            "invalid_request",
            "With columns.sample_area the population must include the sample, whose own areas are unknown.",
            "population_includes_sample",
        )
    for method in (method for method in (spec.method, *spec.compare) if not method.splits_areas):
        faults.add(
            "method_unsuitable",
            f"'{method.name}' needs each sampled row's own area, so it does not take columns.sample_area.",
        )


def check_area_level(spec: Spec, faults: Faults) -> None:
    columns = spec.columns
    named = [f"columns.{name}" for name in UNIT_COLUMNS if getattr(columns, name)] + _changed(spec, UNIT_FIELDS)
    named += _changed(spec, OF_SUBGROUPS) if spec.target != "rate" else []
    for field in named + [f"The target '{spec.target}'"] * (spec.target in ("distribution", "categories", "ratio")):
        faults.add(
            "invalid_request",
            f"{field} needs microdata, but this job has 'areas' alone.{INSTEAD.get(field, '')}",
            field.strip("'") if field in named else "target",
        )
    if any(getattr(method, "transformation", None) == "normal_scores" for method in (spec.method, *spec.compare)):
        faults.add(
            "invalid_request",
            "The transformation 'normal_scores' needs microdata, but this job has 'areas' alone.",
            "method.transformation",
        )
    if spec.validation and spec.validation.truth:
        faults.add("validation_unsuitable", "A rehearsal needs a population of units. Use validate.folds.")
    if spec.target == "rate":
        for name in (name for name in (*AREA_COLUMNS, "count") if getattr(columns, name)):
            faults.add(
                "invalid_request",
                f"A rate takes no columns.{name}: its exposure gives its size and precision.",
                f"columns.{name}",
            )
    elif len(columns.errors) > 1:
        faults.add(
            "invalid_request",
            f"Give only one of the columns {quote_some(columns.errors)}.",
            f"columns.{columns.errors[-1]}",
        )
    elif not columns.errors and not (columns.sample_size and spec.target == "proportion"):
        faults.add(
            "variance_required",
            "A job with 'areas' alone needs its estimates' precision: name columns.variance, columns.standard_error, "
            "columns.margin_of_error, columns.cv, or columns.lower and columns.upper. For a proportion, "
            "columns.sample_size is enough. For counts of events, set 'target' to 'rate', and name columns.exposure.",
        )
    if _changed(spec, ["margin_confidence"]) and not (columns.margin_of_error or columns.lower):
        faults.add(
            "invalid_request",
            "'margin_confidence' needs columns.margin_of_error, or columns.lower and columns.upper.",
            "margin_confidence",
        )
    for method in (method for method in (spec.method, *spec.compare) if not method.takes_areas):
        suited = quote_some(name for name, model in MODELS.items() if model.takes_areas)
        faults.add("method_unsuitable", f"'{method.name}' needs microdata. These take 'areas' alone: {suited}.")


def _changed(spec: Spec, fields: Collection[str]) -> list[str]:
    """By value, since a stored request has every default filled in."""
    return [f"'{name}'" for name in fields if getattr(spec, name) != Spec.model_fields[name].default]
