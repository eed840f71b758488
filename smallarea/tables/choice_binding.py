"""Find the columns that `where` chooses rows by."""

from smallarea.spec.job import Choice, Spec
from smallarea.tables.finder import Bound, Finder

OF_ROWS = {"not_a_number", "outcome_not_binary", "positive_required", "positive_not_found", "too_many_categories"}
"""Faults in a table that its chosen rows may not have."""


def bind_choices(spec: Spec, finder: Finder) -> list[tuple[Bound, Choice]]:
    return [
        (bound, choice)
        for role, choices in spec.where.items()
        for name, choice in choices.items()
        if (bound := finder.require(name, role))
    ]
