"""An option for each simple field of a request, made from its schema so that the two cannot drift."""

from collections.abc import Iterator, Mapping
from inspect import Parameter
from typing import Annotated, Any

import typer

from smallarea.spec.job import Columns, Spec

SCALARS = {"string": str, "number": float, "integer": int, "boolean": bool}
RENAMED = {"line": "line_column"}
"""Columns whose names are other fields' too."""


def options() -> Iterator[Parameter]:
    """A field that can be an object has a shorthand of its own, or goes in --job."""
    schema = Spec.model_json_schema()
    for panel, fields in (("Columns", schema["$defs"]["Columns"]["properties"]), ("Job", schema["properties"])):
        for name, field in fields.items():
            if kind := str if name in ("area", "outcome") else _kind(field):
                name = RENAMED.get(name, name) if panel == "Columns" else name
                option = typer.Option(
                    help=_help(field, kind),
                    rich_help_panel=panel,
                    metavar="COLUMN" if panel == "Columns" else None,
                    show_default=False,
                )
                yield Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option])


def as_request(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """From the options' values to the request's columns, and its other fields."""
    values: dict[str, Any] = {
        name: names(value) if isinstance(value, list | tuple) else value for name, value in given.items()
    }
    if len(listed := values["replicate_weights"] or []) == 1:
        values["replicate_weights"] = listed[0]  # a pattern
    try:
        values["thresholds"] = [float(text) for text in values["thresholds"] or []] or None
    except ValueError:
        raise typer.BadParameter("Write numbers, such as 0.2,0.3.", param_hint="--thresholds") from None
    columns = {name: values.pop(RENAMED.get(name, name)) for name in Columns.model_fields}
    return without_none(columns), without_none(values)


def without_none(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def names(listed: list[str] | tuple[str, ...] | None) -> list[str] | None:
    return [name.strip() for name in ",".join(listed or []).split(",") if name.strip()] or None


def _kind(field: Mapping[str, Any]) -> Any:
    """The widest of its types that an option can hold; None if it can be an object."""
    forms = _forms(field)
    if any(form.get("type", "object") == "object" or "type" not in form.get("items", form) for form in forms):
        return None
    types = {form["type"] for form in forms}
    return list[str] if "array" in types else next(kind for name, kind in SCALARS.items() if name in types)


def _forms(field: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    branches = field.get("anyOf", field.get("oneOf"))
    return [form for branch in branches for form in _forms(branch)] if branches else [field]


def _help(field: Mapping[str, Any], kind: Any) -> str:
    sentences = [field.get("description")]
    sentences.append(f"One of {', '.join(field['enum'])}." if "enum" in field else None)
    sentences.append("Separate several by commas." if kind == list[str] else None)
    usual = field.get("default")
    sentences.append(f"The default is {str(usual).lower()}." if usual not in (None, []) else None)
    return " ".join(filter(None, sentences))
