"""The sample's columns as they were stored: every row with a weight, its codes not yet matched."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from app.jobs.binding import Binding, Bound
from app.jobs.outcome import binary_coding
from app.jobs.schemas import JobRequest
from app.problems import Faults
from app.readers.chunks import Chunk
from app.readers.codes import factorise
from worker.estimation.context import Context
from worker.estimation.data import Floats, Ints, SurveyDesign
from worker.loading.matching import merge_spellings
from worker.loading.source import BadCells, Coder, Source
from worker.loading.suspicions import check_missing_codes


@dataclass(frozen=True)
class Survey:
    area: pl.Series
    y: Floats  # NaN where missing
    weight: Floats
    numeric: dict[str, Floats]
    categories: dict[str, pl.Series]
    stratum: pl.Series | None
    cluster: pl.Series | None


def read_survey(source: Source, binding: Binding, request: JobRequest, faults: Faults, context: Context) -> Survey:
    own = [(item.name, item.sample, item.categorical) for item in binding.covariates if item.sample]
    texts = [binding.area["sample"], binding.outcome, binding.stratum, binding.cluster]
    chunks = source.whole(
        texts + [bound for _, bound, categorical in own if categorical],
        [binding.weight, *(bound for _, bound, categorical in own if not categorical)],
    )
    bad = BadCells()
    weights = [bad.amounts(chunk, binding.weight, "weight") for chunk in chunks]

    def required(bound: Bound, code: str) -> pl.Series:
        parts = [chunk.text(bound.column) for chunk in chunks]
        for chunk, text, weight in zip(chunks, parts, weights, strict=True):
            bad.required(chunk, bound, code, text.is_null().to_numpy() & (weight > 0))
        return pl.concat(parts)

    survey = Survey(
        required(binding.area["sample"], "missing_area"),
        _outcome(chunks, binding.outcome, request, bad, context),
        np.concatenate(weights),
        {
            name: np.concatenate([bad.numbers(chunk, bound) for chunk in chunks])
            for name, bound, categorical in own
            if not categorical
        },
        {
            name: pl.concat([chunk.text(bound.column) for chunk in chunks])
            for name, bound, categorical in own
            if categorical
        },
        *(required(bound, "missing_design") if bound else None for bound in (binding.stratum, binding.cluster)),
    )
    for name, bound, categorical in own:
        if not categorical:
            check_missing_codes(bound, survey.numeric[name], context)
    bad.report(faults)
    return survey


def _outcome(chunks: list[Chunk], bound: Bound, request: JobRequest, bad: BadCells, context: Context) -> Floats:
    if request.target == "proportion" and request.below is None and request.above is None:
        coding = binary_coding(bound.column, str(bound), request.positive, Faults())
        codes = Coder({text: int(value) for text, value in coding.items()})(
            pl.concat([chunk.text(bound.column) for chunk in chunks])
        )
        return np.where(codes < 0, np.nan, codes)
    values = np.concatenate([bad.numbers(chunk, bound) for chunk in chunks])
    check_missing_codes(bound, values, context)
    if request.below is not None:
        return np.where(np.isnan(values), np.nan, values < request.below)
    if request.above is not None:
        return np.where(np.isnan(values), np.nan, values > request.above)
    return values


def survey_design(survey: Survey, context: Context) -> tuple[SurveyDesign, Ints]:
    """The design, and each row's cluster. Cluster codes may repeat between strata, as they often do."""
    counted = survey.weight > 0
    stratum = np.zeros(int(counted.sum()), int) if survey.stratum is None else _codes(survey.stratum)[counted]
    label = np.arange(len(stratum)) if survey.cluster is None else _codes(survey.cluster)[counted]
    width = int(label.max()) + 1
    keys, member = np.unique(stratum * width + label, return_inverse=True)
    design = SurveyDesign(np.unique(keys // width, return_inverse=True)[1], clustered=survey.cluster is not None)
    if lonely := int(np.sum(np.bincount(design.cluster_stratum) == 1)):
        context.warn(
            "single_cluster_stratum",
            f"Strata with only one cluster: {lonely}. Each adds its squared distance from the overall mean to the "
            "direct variance, which errs on the high side.",
        )
    cluster = np.zeros(len(counted), int)
    cluster[counted] = member
    return design, cluster


def _codes(text: pl.Series) -> Ints:
    return Coder(merge_spellings(factorise(text).distinct)[1])(text).astype(np.int64)
