"""Find the columns that `where` chooses rows by."""

from smallarea.spec.job import Choice, Spec, TableRole
from smallarea.tables.binding.finder import Bound, Finder

OF_ROWS = {"not_a_number", "outcome_not_binary", "positive_required", "positive_not_found", "too_many_categories"}
"""Faults in a table that its chosen rows may not have."""


def bind_choices(spec: Spec, finder: Finder) -> list[tuple[Bound, Choice]]:
    return [
        (bound, choice)
        for role, choices in spec.where.items()
        for name, choice in choices.items()
        if (bound := _find(spec, finder, name, role))
    ]


def _find(spec: Spec, finder: Finder, name: str, role: TableRole) -> Bound | None:
    """By the job's name for it, the file's own, or that of the joined area."""
    if name == spec.columns.area_name:
        return finder.area(spec.columns.area_parts, role)
    return (
        finder.find(name, role) or (role in finder.tables and finder.stored(role, name)) or finder.require(name, role)
    )
