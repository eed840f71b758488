"""Which of the sample's rows can be used, and what the others lack."""

import numpy as np

from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.core.problems import Faults, quote, some
from smallarea.core.remarks import Remarks
from smallarea.spec.job import Spec
from smallarea.tables.binding.units import Binding
from smallarea.tables.geography.division import Division
from smallarea.tables.load.census import Census
from smallarea.tables.load.covariates import missing_categories
from smallarea.tables.load.survey import Survey

NOTICED_MISSING = 0.05
"""Of the rows. Were they not asked, a total would be too high by more than most are published to."""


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
    # A ratio's row without its outcome still tells of the denominator.
    needed, answer = (
        (binding.denominator or binding.outcome),
        survey.y if survey.denominator is None else survey.denominator,
    )
    missing = {needed.column.name: np.isnan(answer)} | {name: np.isnan(own) for name, own in survey.numeric.items()}
    missing |= {binding.line.column.name: np.isnan(survey.line)} if binding.line and survey.line is not None else {}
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
    if (share := np.sum(np.isnan(answer) & counted) / max(counted.sum(), 1)) >= NOTICED_MISSING:
        advice = "If that means none, write 0."
        if not binding.denominator:
            advice += (
                " If they were not asked, as those outside the labour force are not, the figures and totals wrongly "
                "cover them too: set 'target' to 'ratio', and name who was asked in columns.denominator."
            )
        remarks.warn(
            "outcome_missing",
            f"The {needed} is empty in {share:.0%} of the rows, which are taken to be like the others. {advice}",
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
    elif survey.denominator is not None:
        _check_ratio(survey.y[used], survey.denominator[used], binding, faults, remarks)
    elif np.ptp(survey.y[used]) == 0 and counted.sum() >= wanted.sum():
        lines = [f", given the line {line:g}" for line in (spec.below, spec.above) if line is not None]
        faults.add(
            "constant_outcome",
            f"The outcome is {survey.y[used][0]:g} in the whole sample{''.join(lines)}. With no variation, "
            "nothing can be estimated.",
        )
    for item in binding.covariates:
        if item.sample and not item.categorical and not census.numeric[item.name].present:
            faults.add("missing_values", f"The {item.source} has no values.", item.source.field)
    return used


def _check_ratio(y: Floats, z: Floats, binding: Binding, faults: Faults, remarks: Remarks) -> None:
    asked = (z > 0) & ~np.isnan(y)
    if unanswered := int(np.isnan(y).sum()):
        share = unanswered / max(int(np.count_nonzero(z)), 1)
        remarks.warn(
            "outcome_missing" if share >= NOTICED_MISSING else "rows_left_out",
            f"The {binding.outcome} is empty in {unanswered:,} rows that have a denominator, which are taken to be "
            "like the others. If that means none, write 0.",
        )
    if np.ptp(z) == 0:
        faults.add(
            "invalid_denominator",
            f"The {binding.denominator} is {z[0]:g} in every row that has it. Write 0 for whoever is outside it; or if "
            "nobody is, estimate a proportion or a mean.",
        )
    elif not asked.any() or np.ptp(y[asked] / z[asked]) == 0:
        faults.add(
            "constant_outcome",
            "The outcome over its denominator is the same in the whole sample. With no variation, nothing can be "
            "estimated.",
        )
