"""Why each figure is what it is, how it was revised, and how its errors were validated: as tables."""

import polars as pl
from scipy.special import ndtri

from smallarea.core.domains import OUTCOME, WHOLE
from smallarea.core.problems import ProblemError, quote_some
from smallarea.release.figures import number_format
from smallarea.release.published import Published
from smallarea.release.shapes import KEY_PREFIX, PARTS, UNADJUSTED, UNDIVIDED
from smallarea.release.wording import title

ALL_PARTS = ("overall", "covariates", *PARTS)
CAUSES = {
    "covariates": "what is known of who lives there",
    "surroundings": "its surroundings",
    "own_sample": "its own sample",
    "adjustment": "the adjustment to other figures",
}
VALIDATED = ("method", "level", "sample_scale", "rank", "rmse", "lower", "upper", "coverage", "claimed_rmse")


def explanation(result: Published, level: str, sentences: bool = False) -> pl.DataFrame:
    """The columns of explanation.csv."""
    if not result.has(UNADJUSTED):
        raise ProblemError("no_explanation", "This result was stored without explanations. Run the job again.")
    result.require_finest(level, "no_explanation", "explanations")
    rows = with_parts(result, result.rows(level), level).collect()
    if sentences:
        rows = rows.with_columns(sentence=pl.Series(in_words(rows), dtype=pl.String))
    return result.table(rows.lazy(), ["estimate", *ALL_PARTS], ["sentence"] * sentences)


def with_parts(result: Published, rows: pl.LazyFrame, level: str) -> pl.LazyFrame:
    """All five, or none. The whole population is what the others are set against."""
    if not result.has(UNADJUSTED):
        return rows.with_columns(pl.lit(None, pl.Float64).alias(name) for name in ALL_PARTS)
    whole = result.levels[WHOLE].select("series", overall=UNADJUSTED)
    rows = rows.join(whole, "series", "left", maintain_order="left")
    rows = rows.with_columns(pl.col(PARTS[:2]).abs() * 0) if level == WHOLE else rows
    rest = pl.col("estimate") - pl.sum_horizontal("overall", *PARTS, ignore_nulls=False)
    return rows.with_columns(covariates=rest).with_columns(pl.when(rest.is_not_null()).then(pl.col(ALL_PARTS)))


def in_words(rows: pl.DataFrame) -> list[str | None]:
    found: list[str | None] = []
    for row in rows.iter_rows(named=True):
        if row["overall"] is None:
            found.append(None)
            continue
        number = number_format([row["estimate"], row["overall"]])
        moves = sorted(((row[part], cause) for part, cause in CAUSES.items()), key=lambda own: -abs(own[0]))
        said = [
            f"{cause} {'raise' if size > 0 else 'lower'}{'' if cause == CAUSES['surroundings'] else 's'} it by "
            f"{number(abs(size))}"
            for size, cause in moves
            if number(abs(size)) != number(0)
        ]
        start = f"The figure for {row['area']} is {number(row['estimate'])}. It starts from {number(row['overall'])}"
        rest = "; ".join(said) or "nothing moves it"
        found.append(
            f"{start}, the whole population's; {rest}." + " It has no sample of its own." * (row["sample_size"] == 0)
        )
    return found


def revisions(result: Published, level: str) -> pl.DataFrame:
    """The columns of revisions.csv, for the rows that both jobs have."""
    earlier = result.previous
    assert earlier
    earlier = earlier if result.subgroups else earlier.select(UNDIVIDED)
    _require_alike(result, earlier)
    keys, figures = (
        ["area", *(KEY_PREFIX + name for name in result.keys)],
        ["estimate", "rmse", "sample_size", *ALL_PARTS],
    )
    now, then = (with_parts(own, own.rows(level), level).select(*keys, *figures) for own in (result, earlier))
    rows = now.join(then.rename({name: f"then {name}" for name in figures}), keys, maintain_order="left")
    if rows.head(1).collect().is_empty():
        raise ProblemError("revisions_unsuitable", "The two jobs have no row in common.")

    def moved(name: str) -> pl.Expr:
        return pl.col(name) - pl.col(f"then {name}")

    # What one or two further respondents moved is their answer.
    added = moved("sample_size").abs().fill_null(0)
    telling = result.withholding & (added > 0) & (added < result.spec.release_rule.minimum_respondents)
    reach = ndtri((1 + result.spec.confidence) / 2) * pl.max_horizontal("rmse", "then rmse")
    rows = rows.with_columns(
        *(pl.when(~telling).then(moved(name)).alias(name) for name in ALL_PARTS),
        previous="then estimate",
        revision=moved("estimate"),
        large=moved("estimate").abs() > reach,
    )
    return result.table(rows, ["previous", "estimate", "revision", *ALL_PARTS], ["large"])


def revision_caveat(result: Published) -> str | None:
    """A column may be renamed or a line uprated between two jobs, so a difference there is said, and not refused."""
    assert result.previous
    now, then = title(result.spec), title(result.previous.spec)
    return None if now == then else f"The earlier job estimated “{then}”, and this one “{now}”."


def _require_alike(result: Published, earlier: Published) -> None:
    jobs = (result, earlier)
    sides = {own.spec.above is None for own in jobs if own.spec.above is not None or own.spec.below is not None}
    if len({(own.spec.fitted_as, own.spec.per) for own in jobs}) > 1 or len(sides) > 1:
        raise ProblemError(
            "revisions_unsuitable",
            f"The two jobs need the same target, 'per' and side of a line. {revision_caveat(result) or ''}".strip(),
        )
    if set(result.keys) != set(earlier.keys):
        now, then = (quote_some(own.keys) or "nothing" for own in jobs)
        raise ProblemError(
            "revisions_unsuitable",
            f"The two jobs need the same keys. The earlier one divides its areas by {then}, and this one by {now}.",
        )


def validation(result: Published) -> pl.DataFrame:
    """The columns of validation.csv."""
    diagnostics, rows = result.diagnostics, []
    for outcome, own in (diagnostics.outcomes or {"": diagnostics}).items():
        if own.validation is None:
            raise ProblemError("no_validation", "This job was not validated. Ask for that in 'validate'.")
        for row in own.validation.rows:
            key = row.key | ({OUTCOME: outcome} if outcome else {})
            if row.areas == "all" and all(value in result.keys.get(name, [value]) for name, value in key.items()):
                rows.append(row.model_dump(include=set(VALIDATED)) | key)
    kinds: dict[str, pl.DataType] = dict.fromkeys(VALIDATED, pl.Float64())
    kinds |= {"method": pl.String(), "level": pl.String(), "rank": pl.Int64()}
    return pl.DataFrame(rows, kinds | {name: pl.String() for row in rows[:1] for name in row if name not in VALIDATED})
