"""How a job's variances were made, and what was assumed where its design left something unknown."""

import numpy as np

from smallarea.core.area_study import AreaStudy, EventStudy
from smallarea.core.diagnostics import DesignSummary
from smallarea.core.finer import FinerStudy
from smallarea.core.lazy import csgraph
from smallarea.core.problems import quote
from smallarea.core.study import Study
from smallarea.spec.job import Spec


def describe_design(spec: Spec, study: Study) -> DesignSummary:
    if isinstance(study, AreaStudy):
        assumed = [*_of_supplied(spec, study), *_of_neighbours(study)]
        return DesignSummary(variance="supplied", strata=None, clusters=None, replicates=None, assumptions=assumed)
    design = study.design
    return DesignSummary(
        variance="replicates" if design.replication else "taylor",
        strata=int(design.cluster_stratum.max()) + 1 if spec.columns.stratum else None,
        clusters=len(design.cluster_stratum) if design.clustered else None,
        replicates=len(design.replication.coefficients) if design.replication else None,
        assumptions=[
            *_of_weights(spec, study),
            *_of_clusters(spec, study),
            *_of_periods(study),
            *_of_population(spec, study),
            *_of_neighbours(study),
        ],
    )


def _of_periods(study: Study) -> list[str]:
    if (periods := study.areas.periods) is None:
        return []
    if study.sample.unit is not None:
        return [
            "Rows of an area with the same unit are one respondent over time, and a cluster's code means the same in "
            "every period. A unit that moves to another area counts as a new one."
        ]
    if periods.years is not None:
        return ["Periods share their sample in the years that they have in common, and each year's is as large."]
    if study.of_units:
        return ["No unit was named, so each period's sample is taken to be drawn afresh."]
    return ["They are taken to be independent between periods too, which does not suit a panel's waves."]


def _of_population(spec: Spec, study: Study) -> list[str]:
    found = []
    if spec.columns.population_weight:
        found.append(
            "The population table is taken to be a sample of rows drawn one by one, apart from the survey. Its "
            "weights' sums are taken as the areas' true sizes."
        )
    if isinstance(study, FinerStudy):
        found.append(
            f"The sample names only {quote(study.level)}, so no area's figure rests on a sample of its own. Within "
            "each, areas differ by their units' covariates. How far they differ beyond those cannot be seen, and is "
            f"taken to be as far as the values of {quote(study.level)} do. If it is further, their errors are too "
            "narrow."
        )
    return found


def _of_supplied(spec: Spec, study: AreaStudy) -> list[str]:
    columns = spec.columns
    found = ["The direct estimates are taken to be unbiased, with sampling errors that are independent between areas."]
    if isinstance(study, EventStudy):
        found = ["Every event is taken to be counted, and to happen apart from the others, given the area's rate."]
    found += _of_periods(study)
    if columns.margin_of_error:
        found.append(f"A margin of error is half the width of a normal {100 * spec.supplied_confidence:g}% interval.")
    if columns.lower:
        found.append(f"The confidence limits are those of a normal {100 * spec.supplied_confidence:g}% interval.")
    if columns.cv or columns.cv_per_cent:
        found.append(
            f"A cv is the standard error over the estimate, {'as a fraction' if columns.cv else 'in per cent'}."
        )
    if spec.per_cent:
        found.append("The estimates were given in per cent, and are divided by 100, as are any errors in points.")
    if columns.sample_size:
        found.append("The sample sizes are taken to be effective ones, which allow for the design.")
    if not study.counted:
        found.append("No count was named, so areas count equally in every higher figure, and there are no totals.")
    return found


def _of_neighbours(study: Study) -> list[str]:
    if (neighbours := study.areas.neighbours) is None:
        return []
    parts, places = csgraph.connected_components(neighbours, directed=False)[0], neighbours.shape[0]
    apart = f" They fall into {parts:,} parts with no neighbours in common." if parts > 1 else ""
    return [f"The areas have {neighbours.nnz / places:.1f} neighbours each, on average.{apart}"]


def _of_weights(spec: Spec, study: Study) -> list[str]:
    sample, persons = study.sample, spec.columns.size is not None
    found = []
    if persons:
        found.append("A row is a household, whose persons share its weight, outcome and covariates.")
    if spec.columns.weight is None:
        return [*found, "No weight was named, so every row is taken to have had the same chance of being sampled."]
    found.append(
        f"The weights of the rows used stand for {sample.weight @ sample.count:,.0f} "
        f"{'persons' if persons else 'units'}. The model rescales them to the population's "
        f"{study.areas.size.sum():,.0f}."
    )
    if certain := int(np.sum(study.survey_weight <= sample.count * (1 + 1e-9))):
        found.append(
            f"Rows whose weight is then about 1, or less: {certain:,}. They are taken to have been sampled with "
            "certainty, and to stand for themselves alone."
        )
    return found


def _of_clusters(spec: Spec, study: Study) -> list[str]:
    design, found = study.design, []
    if design.replication and spec.columns.cluster is None:
        found.append(
            "No cluster was named. Rows of an area that every replicate moves together are taken to be one."
            if design.clustered
            else "No cluster was named, and the replicates move no two rows of an area together."
        )
    elif not design.clustered:
        found.append("No cluster was named, so the rows are taken to have been sampled one by one.")
    if design.fraction is None and not design.replication:
        found.append("Without an fpc, direct standard errors assume sampling with replacement, which errs wide.")
    if design.clustered:
        found.append(
            "The clusters' sizes in the population are unknown. The errors average over all sizes that the design "
            "allows, or use the smallest if that gives a wider error."
            if design.fraction is None
            else "The clusters' sizes in the population are worked out from the weights and the fpc."
        )
    return found
