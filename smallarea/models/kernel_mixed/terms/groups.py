"""An effect for each group of areas, at each of the job's levels (docs/methods.md, 20). With periods it drifts too."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from smallarea.models.kernel_mixed.terms.base import GroupTerm, Pool
from smallarea.models.kernel_mixed.terms.periods import drift_loadings
from smallarea.numerics.effects import Level

if TYPE_CHECKING:
    from smallarea.models.kernel_mixed.terms.specification import Specification


def of_levels(model: "Specification") -> Iterator[GroupTerm]:
    periods, domains = model.study.areas.periods, model.study.domains
    levels = [(f"group:{name}", Pool.GROUP, group) for name, group in domains.groups.items()]
    if domains.series.max() > domains.place.max():
        # Each subgroup is an area of the model (26).
        levels.append(("area:shared", Pool.AREA, domains.place))
    for name, pool, group in levels:
        yield GroupTerm(name, pool, Level.of_groups(group))
        if periods and len(periods.time) > 1:
            yield GroupTerm(f"{name}:drift", Pool.CHANGE, Level(group, drift_loadings(periods)))
