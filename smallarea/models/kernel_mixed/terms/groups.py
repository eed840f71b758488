"""An effect for each group of areas, at each of the job's levels (docs/methods.md, 20). With periods it drifts too."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from smallarea.models.kernel_mixed.terms.base import GroupTerm, Pool
from smallarea.models.kernel_mixed.terms.periods import drift_loadings
from smallarea.numerics.effects import Level

if TYPE_CHECKING:
    from smallarea.models.kernel_mixed.terms.specification import Specification


def of_levels(model: "Specification") -> Iterator[GroupTerm]:
    periods = model.study.areas.periods
    for name, group in model.study.domains.groups.items():
        yield GroupTerm(f"group:{name}", Pool.GROUP, Level.of_groups(group))
        if periods and len(periods.time) > 1:
            yield GroupTerm(f"group:{name}:drift", Pool.CHANGE, Level(group, drift_loadings(periods)))
