"""Put the OpenAPI document in forms that generators of clients can use. What the service accepts is not changed."""

from collections.abc import Iterator
from typing import Any

from app.jobs.labels import add_labels
from app.problems import ProblemDocument

BYTES = "application/octet-stream"
SCHEMAS = "#/components/schemas/"
UNIONS = ("anyOf", "oneOf")


def complete(document: dict[str, Any]) -> None:
    schemas = document["components"]["schemas"]
    problem = ProblemDocument.model_json_schema(ref_template=SCHEMAS + "{model}")
    schemas |= {**problem.pop("$defs"), ProblemDocument.__name__: problem}
    for field in [field for schema in schemas.values() for field in schema.get("properties", {}).values()]:
        _list_constants(field)
        if isinstance(field.get("default"), dict):
            _name_union(field, schemas)
    add_labels(schemas)
    for content in _contents(document):
        _describe_file(content)


def _list_constants(field: dict[str, Any]) -> None:
    """A generated client stops at a union's constant that does not match, but goes on past an enum."""
    for kind in UNIONS:
        for branch in field.get(kind, ()):
            if "const" in branch:
                branch["enum"] = [branch.pop("const")]


def _name_union(field: dict[str, Any], schemas: dict[str, Any]) -> None:
    """Generators refuse an object as the default of a union, but not as that of a reference to one."""
    if union := {kind: field.pop(kind) for kind in UNIONS if kind in field}:
        name = field["title"].replace(" ", "") + "Choice"
        if schemas.setdefault(name, union) != union:
            raise ValueError(f"Two schemas would be named {name}. Give one of the fields another title.")
        field["$ref"] = SCHEMAS + name


def _contents(document: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for path in document["paths"].values():
        for operation in path.values():
            yield from (answer["content"] for answer in operation["responses"].values() if "content" in answer)


def _describe_file(content: dict[str, Any]) -> None:
    """Generators know few media types, so a file that is neither text nor JSON is offered as plain bytes too."""
    for media_type in [name for name, described in content.items() if not described.get("schema")]:
        if media_type.startswith("text/"):
            content[media_type] = {"schema": {"type": "string"}}
        elif media_type.partition(";")[0].endswith("+json"):
            content[media_type] = {"schema": {"type": "object"}}
        else:
            content[media_type] = content[BYTES] = {"schema": {"type": "string", "format": "binary"}}
