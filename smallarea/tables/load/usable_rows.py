"""Which of the sample's rows can be used, and what the others lack."""

import numpy as np

from smallarea.core.arrays import Ints, Mask
from smallarea.core.problems import Faults, quote, some
from smallarea.core.remarks import Remarks
from smallarea.spec.job import Spec
from smallarea.tables.binding.units import Binding
from smallarea.tables.geography.division import Division
from smallarea.tables.load.census import Census
from smallarea.tables.load.covariates import missing_categories
from smallarea.tables.load.survey import Survey


def usable_rows(
    spec: Spec,
    binding: Binding,
    survey: Survey,
    census: Census,
    area: Ints,
    division: Division | None,
    faults: Faults,
    remarks: Remarks,
) -> Mask:
    missing = {binding.outcome.column.name: np.isnan(survey.y)} | {
        name: np.isnan(values) for name, values in survey.numeric.items()
    }
    missing |= {name: missing_categories(text, census.categories[name]) for name, text in survey.categories.items()}
    if division:
        missing |= {name: values.sample < 0 for name, values in division.values.items()}
    wanted = (survey.weight > 0) & (survey.size > 0)
    counted = wanted & (area >= 0)
    used: Mask = counted & ~np.any(list(missing.values()), axis=0)
    causes = some(
        (f"{quote(name)} in {np.sum(rows & counted):,}" for name, rows in missing.items() if (rows & counted).any()),
        20,
    )
    if causes:
        remarks.warn(
            "rows_left_out",
            f"{np.sum(counted & ~used):,} of {counted.sum():,} sample rows were left out for missing values: {causes}.",
        )
    if zero := int(np.sum(survey.weight == 0)):
        remarks.warn("zero_weights", f"Sample rows left out for a weight of zero: {zero:,}.")
    if census.zero_rows:
        remarks.warn("zero_counts", f"Population rows left out for a count of zero: {census.zero_rows:,}.")
    empty = {"Sample": int(np.sum((survey.weight > 0) & ~wanted)), "Population": census.empty_households}
    for table, rows in empty.items():
        if rows:
            remarks.warn("zero_sizes", f"{table} rows left out for a size of zero: {rows:,}.")
    if not used.any():
        if not faults.found:
            nothing = "Every weight or size is zero." if binding.size else "Every weight is zero."
            faults.add(
                "empty_sample",
                f"No sample row can be used: values are missing ({causes})." if causes else nothing,
            )
    elif np.ptp(survey.y[used]) == 0 and counted.sum() >= wanted.sum():
        lines = [f", given the line {line:g}" for line in (spec.below, spec.above) if line is not None]
        faults.add(
            "constant_outcome",
            f"The outcome is {survey.y[used][0]:g} in the whole sample{''.join(lines)}. With no variation, "
            "nothing can be estimated.",
        )
    for item in binding.covariates:
        if item.sample and not item.categorical and not census.numeric[item.name].present:
            faults.add("missing_values", f"The {item.source} has no values.")
    return used
