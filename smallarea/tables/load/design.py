"""The survey's design in the estimators' terms: strata, clusters, sampling fractions and replication."""

from dataclasses import replace

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.core.problems import Faults, quote, some
from smallarea.core.remarks import Remarks
from smallarea.core.study import Replication, Sample, SurveyDesign
from smallarea.spec.replicates import Replicates
from smallarea.survey.replicates import revealed_clusters
from smallarea.tables.binding.units import Binding
from smallarea.tables.geography.matching import display_names, merge_spellings
from smallarea.tables.load.replicates import check_method
from smallarea.tables.load.survey import Survey
from smallarea.tables.readers.codes import factorise
from smallarea.tables.source import Coder

LARGE_FRACTION = 0.2
"""The correction removes this share of the variance within clusters too, so a standard error falls by up to 10%."""


def survey_design(survey: Survey, binding: Binding, faults: Faults, remarks: Remarks) -> tuple[SurveyDesign, Ints]:
    """The design, and each row's cluster. Cluster codes may repeat between strata, as they often do."""
    counted = survey.weight > 0
    codes, stratum = _codes(survey.stratum, counted)
    label = np.arange(len(stratum)) if survey.cluster is None else _codes(survey.cluster, counted)[1]
    cluster_stratum, member = _nested(stratum, label)
    drawn, fraction = np.bincount(cluster_stratum), None
    if survey.fpc is not None:
        names = display_names(codes, binding.stratum.column.labels) if binding.stratum else None
        fraction = _fractions(survey.fpc[counted], stratum, drawn, names, binding, faults)
    if fraction is not None and binding.cluster:
        _check_second_stage(fraction[stratum], survey.weight[counted], remarks)
    lonely = int(np.sum((drawn == 1) & (True if fraction is None else fraction < 1)))
    if lonely and not binding.replicate_weights:
        remarks.warn(
            "single_cluster_stratum",
            f"Strata with only one cluster: {lonely}. Each adds its squared distance from the overall mean to the "
            "direct variance, which errs on the high side.",
        )
    cluster = np.zeros(len(counted), int)
    cluster[counted] = member
    return SurveyDesign(cluster_stratum, survey.cluster is not None, fraction), cluster


def lasting_codes(survey: Survey, area: Ints) -> tuple[Ints | None, Ints | None]:
    """A panel's code for each row's unit and its cluster, whatever the period. Ids may start again in each area."""
    if survey.unit is None:
        return None, None
    counted = survey.weight > 0
    unit, site = np.zeros((2, len(counted)), int)
    site[counted] = unit[counted] = _nested(area[counted] + 1, _codes(survey.unit, counted)[1])[1]
    if survey.cluster is not None:
        site[counted] = _nested(_codes(survey.stratum, counted)[1], _codes(survey.cluster, counted)[1])[1]
    return unit, site


def replicated(
    sample: Sample, design: SurveyDesign, replicates: Replicates, remarks: Remarks
) -> tuple[Sample, SurveyDesign]:
    """With variances from the replicate weights, and with the clusters that they reveal if none were named."""
    assert sample.replicate_weights is not None
    coefficients = np.array(replicates.coefficients(sample.replicate_weights.shape[1]))
    replication = Replication(coefficients, replicates.centre == "mean")
    check_method(sample, replication, remarks)
    if design.clustered:
        return sample, replace(design, replication=replication)
    stratum = np.unique(design.cluster_stratum[sample.cluster], return_inverse=True)[1]
    cluster_stratum, cluster = _nested(stratum, revealed_clusters(sample, replication))
    clustered = len(cluster_stratum) < len(sample)
    return replace(sample, cluster=cluster), SurveyDesign(cluster_stratum, clustered, replication=replication)


def _codes(text: pl.Series | None, counted: Mask) -> tuple[list[str], Ints]:
    """The codes of the counted rows, and each such row's position among them."""
    if text is None:
        return [], np.zeros(int(counted.sum()), np.int64)
    cells = factorise(text.filter(pl.Series(counted)))
    codes, position = merge_spellings(cells.distinct)
    present, member = np.unique(Coder(position)(cells), return_inverse=True)
    return [codes[at] for at in present], member


def _nested(stratum: Ints, label: Ints) -> tuple[Ints, Ints]:
    """Each cluster's stratum, and each row's cluster."""
    width = int(label.max()) + 1
    keys, member = np.unique(stratum * width + label, return_inverse=True)
    return keys // width, member


def _fractions(
    fpc: Floats, stratum: Ints, drawn: Ints, names: list[str] | None, binding: Binding, faults: Faults
) -> Floats | None:
    """Each stratum's sampling fraction. As in R's survey, the column holds fractions if no value is above 1."""
    kind = "clusters" if binding.cluster else "units"
    low, high = np.full(len(drawn), np.inf), np.zeros(len(drawn))
    np.minimum.at(low, stratum, fpc)
    np.maximum.at(high, stratum, fpc)

    def place(at: int) -> str:
        return f"stratum {quote(names[at])}" if names else "the sample"

    if varying := np.flatnonzero(high - low > 1e-6 * high).tolist():
        examples = some(f"from {low[at]:.10g} to {high[at]:.10g} in {place(at)}" for at in varying)
        advice = "" if names else " If the sample has strata, name them in columns.stratum."
        complaint = f"must be the same throughout a stratum, but runs {examples}.{advice}"
    elif high.max() <= 1:
        return high if high.any() else None
    elif short := np.flatnonzero(high * (1 + 1e-6) < drawn).tolist():
        examples = some(f"{high[at]:.10g} in {place(at)}, which has {drawn[at]:,} sampled" for at in short)
        advice = "" if binding.cluster else " If it counts clusters, name them in columns.cluster."
        if high.min() < 1:
            advice = " Give counts in every stratum, or fractions in every stratum."
        complaint = f"must count the {kind} in the population, sampled ones included, but is {examples}.{advice}"
    else:
        return np.asarray(np.minimum(drawn / high, 1))
    faults.add("invalid_fpc", f"The fpc, {binding.fpc}, {complaint}")
    return None


def _check_second_stage(fraction: Floats, weight: Floats, remarks: Remarks) -> None:
    """A weight of 1 / fraction says that the whole cluster was taken, so that there is no second stage."""
    if (affected := (fraction >= LARGE_FRACTION) & (np.abs(weight * fraction - 1) > 0.05)).any():
        remarks.warn(
            "second_stage_omitted",
            f"Up to {fraction[affected].max():.0%} of a stratum's clusters were sampled. With columns.fpc, direct_se "
            "leaves out that share of the variance from sampling within clusters, so it is too small unless each "
            "cluster was taken whole. Without columns.fpc it errs on the high side.",
        )
