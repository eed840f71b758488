"""The files' own codes for the values that a result prints by label."""

from collections import Counter
from collections.abc import Collection, Mapping

from smallarea.core.domains import FINEST
from smallarea.tables.binding.areas import AreaBinding
from smallarea.tables.binding.units import Binding


def codes_of_labels(
    binding: Binding | AreaBinding, printed: Mapping[str, Collection[str]]
) -> dict[str, dict[str, str]]:
    """`printed` has the names in each level and key."""
    if isinstance(binding, AreaBinding):
        columns = {FINEST: binding.area} | binding.by
    else:
        columns = {name: item.population or item.sample for name, item in binding.dividers.items()}
        columns |= {FINEST: binding.area["population"], "category": binding.outcome}
    found = {}
    for name, bound in (columns | binding.groups).items():
        times = Counter(bound.column.labels.values())
        codes = {label: code for code, label in bound.column.labels.items() if times[label] == 1}
        if printed.get(name) and all(label in codes for label in printed[name]):
            found[name] = {label: codes[label] for label in printed[name]}
    return found
