"""The command's options follow the request's schema."""

from typer.main import get_command

from app.cli import with_client
from smallarea.spec.job import Columns, Spec

ONLY_IN_JOB = {"columns", "compare", "release_rule", "rename", "validation"}


def test_every_field_of_a_request_has_an_option_unless_it_is_an_object():
    flags = {flag for option in get_command(with_client()).commands["estimate"].params for flag in option.opts}
    fields = {*Columns.model_fields, *Spec.model_fields}
    assert {name for name in fields if f"--{name.replace('_', '-')}" not in flags} == ONLY_IN_JOB
