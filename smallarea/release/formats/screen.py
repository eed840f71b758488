"""What the page has in view: some lines of its table, the map's values, an area's profile, or the revisions.

Searching, sorting and counting are done on published rows, where a withheld figure is already empty.
"""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl

from smallarea.core.domains import FINEST, PERIOD, WHOLE
from smallarea.core.problems import ProblemError, quote, quote_some
from smallarea.release import explanations
from smallarea.release.published import Published, key
from smallarea.release.shapes import CHANCES, CHANGES, RANKS, Key, View

LINES, MOST_REVISED = 15, 10
FIGURES = ("estimate", "lower", "upper", "cv", "direct", "direct_se", "sample_size", "population_size")
GRADES = ("release", "caution", "suppress", "confidential")
CONFIDENTIAL = pl.col("disclosure_risk") | pl.col("disclosure_complement")
GRADE = pl.when(CONFIDENTIAL).then(pl.lit("confidential")).otherwise("quality").cast(pl.Enum(GRADES)).alias("grade")


def table(result: Published, view: View) -> dict[str, Any]:
    """With `beside`, the other job's figures follow each area's own."""
    rows = _measured(result, view).select("area", *FIGURES, "rank", "grade", "value")
    names = result.names if view.level == FINEST else {}
    if view.beside is not None:
        assert result.previous
        other = _series(result.previous, view.level, view.beside)
        other = other.select("area", other_estimate="estimate", other_cv="cv", other_grade="grade")
        rows = rows.join(other, "area", "full", coalesce=True, maintain_order="left_right")
        rows = rows.with_columns(difference=pl.col("other_estimate") - pl.col("estimate"))
        names = result.previous.names | names if view.level == FINEST else {}
    named = pl.LazyFrame({"area": list(names), "name": list(names.values())}, {"area": pl.String, "name": pl.String})
    lines = rows.join(named, "area", "left", maintain_order="left").collect()
    typical = lines.select(pl.col(name).abs().mean() for name in ("estimate", "other_estimate") if name in lines)
    if view.search.strip():
        label = _plain(pl.concat_str("area", "name", separator=" ", ignore_nulls=True))
        words = pl.select(_plain(pl.lit(view.search))).item().split()
        lines = lines.filter(pl.all_horizontal(True, *(label.str.contains(word, literal=True) for word in words)))
    lines = _sorted(lines, view, bool(names))
    offset = LINES * min(view.page - 1, max(len(lines) - 1, 0) // LINES)
    return {
        "lines": lines.slice(offset, LINES).to_dicts(),
        "offset": offset,
        "size": LINES,
        "total": len(lines),
        "typical": typical.row(0),
        "mapped": [bool(_mapped(own)) for own in (result, result.previous) if own],
    }


def shades(result: Published, view: View) -> bytes:
    """For the areas of the atlas, in its order: each one's value in 64 bits or NaN, then 1 if it is suppressed."""
    areas = pl.LazyFrame({"area": _mapped(result)}, {"area": pl.String})
    rows = _measured(result, view).select("area", "value", suppressed=pl.col("quality") == "suppress")
    found = areas.join(rows, "area", "left", maintain_order="left").collect()
    values, marks = found["value"].to_numpy(), found["suppressed"].fill_null(False).to_numpy()
    return values.astype("<f8").tobytes() + marks.astype(np.uint8).tobytes()


def profile(result: Published, view: View) -> dict[str, Any]:
    """`row` is null where the area has none with these keys."""
    rivals = _series(result, view.level, view.keys)
    own = _graded(result.every_row(view.level)).filter(pl.col("area") == (view.area or "")).collect()
    whole = _graded(result.levels[WHOLE]).collect()

    def along(rows: pl.DataFrame, *free: str) -> list[dict[str, Any]]:
        """The rows that differ from the chosen one in these keys alone."""
        kept = rows.filter(_matching({name: value for name, value in view.keys.items() if name not in free}))
        label = pl.concat_str([key(name) for name in free] or pl.lit(""), separator=", ")
        return kept.select(*FIGURES, *CHANGES, "grade", label=label).to_dicts()

    name = result.names.get(view.area or "") if view.level == FINEST else None
    row = explanations.with_parts(result, own.lazy().filter(_matching(view.keys)), view.level).collect()
    shown = pl.selectors.by_name(*FIGURES, *CHANGES, *RANKS, CHANCES, *explanations.ALL_PARTS, require_all=False)
    return {
        "area": view.area,
        "name": name,
        "row": next(iter(row.select(shown, "grade").to_dicts()), None),
        "sentence": next(iter(explanations.in_words(row.with_columns(area=pl.lit(name or view.area)))), None),
        "whole": next(iter(along(whole)), None),
        "ranked": rivals.select(pl.col("rank").count()).collect().item(),
        "z": NormalDist().inv_cdf((1 + result.spec.confidence) / 2),
        "trend": along(own, PERIOD) if _has_periods(result) else [],
        "whole_trend": along(whole, PERIOD) if _has_periods(result) else [],
        "subgroups": along(own, *result.subgroups) if result.subgroups else [],
    }


def revisions(result: Published, view: View) -> dict[str, Any]:
    """How many there are, the largest, and the chosen area's."""
    rows = _revisions(result, view).drop_nulls("revision")
    names = result.names if view.level == FINEST else {}
    moved = rows.filter(pl.col("revision") != 0)
    largest = moved.sort(pl.col("revision").abs(), descending=True, maintain_order=True).head(MOST_REVISED)
    return {
        "caveat": explanations.revision_caveat(result),
        "compared": len(rows),
        "large": rows["large"].sum(),
        "largest": [row | {"name": names.get(row["area"])} for row in largest.to_dicts()],
        "own": next(iter(rows.filter(pl.col("area") == (view.area or "")).to_dicts()), None),
    }


def _series(result: Published, level: str, keys: Key) -> pl.LazyFrame:
    """A row for each area."""
    if keys.keys() != result.keys.keys():
        raise ProblemError("invalid_selection", f"Give a value for each key: {quote_some(result.keys) or 'none'}.")
    result.select({name: [value] for name, value in keys.items() if value is not None})  # It names an unknown value.
    return _graded(result.every_row(level)).filter(_matching(keys))


def _graded(rows: pl.LazyFrame) -> pl.LazyFrame:
    """With empty ranks and changes if it has none."""
    lacking = [name for name in (*RANKS, *CHANGES) if name not in rows.collect_schema()]
    return rows.with_columns(GRADE, *(pl.lit(None, pl.Float64).alias(name) for name in lacking))


def _matching(keys: Mapping[str, str | None]) -> pl.Expr:
    return pl.all_horizontal(True, *(key(name).eq_missing(value) for name, value in keys.items()))


def _has_periods(result: Published) -> bool:
    return PERIOD in result.keys and PERIOD not in result.subgroups


def _measured(result: Published, view: View) -> pl.LazyFrame:
    """With the view's measure as `value`."""
    rows = _series(result, view.level, view.keys)
    if view.measure == "revision":
        return rows.join(
            _revisions(result, view).lazy().select("area", value="revision"), "area", "left", maintain_order="left"
        )
    if view.measure != "chance":
        return rows.with_columns(value=pl.col(view.measure))
    if view.threshold not in result.spec.thresholds or not result.has(CHANCES):
        raise ProblemError("no_thresholds", f"This job has no threshold {view.threshold}.")
    chance = pl.col(CHANCES).arr.get(result.spec.thresholds.index(view.threshold))
    return rows.with_columns(value=chance.fill_nan(None))


def _revisions(result: Published, view: View) -> pl.DataFrame:
    _series(result, view.level, view.keys)
    if result.previous is None:
        raise ProblemError("revisions_unsuitable", "Name an earlier job in 'previous'.")
    for selection in view.selections:
        result = result.select(selection)
    columns = ("area", "previous", "estimate", "revision", *explanations.ALL_PARTS, "large")
    return explanations.revisions(result, view.level).select(columns)


def _sorted(lines: pl.DataFrame, view: View, named: bool) -> pl.DataFrame:
    """Empty cells come last either way, in the job's own order of areas."""
    if view.sort not in lines:
        raise ProblemError("invalid_request", f"There is no column {quote(view.sort)} to sort by.")
    if view.sort == "area" and not named:
        return lines.reverse() if view.descending else lines
    by = _plain(pl.coalesce("name", "area")) if view.sort == "area" else pl.col(view.sort)
    return lines.sort(by, descending=view.descending, nulls_last=True, maintain_order=True)


def _plain(text: pl.Expr) -> pl.Expr:
    """Without case or accents."""
    return text.str.normalize("NFD").str.replace_all(r"\p{M}", "").str.to_lowercase()


def _mapped(result: Published) -> list[str]:
    return [] if result.places is None else result.places.areas or []
