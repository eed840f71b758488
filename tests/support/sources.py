"""Changes to the cases of benchmarks/sources.py."""

from dataclasses import replace


def changed(case, **tables):
    return replace(case, tables=case.tables | tables)
