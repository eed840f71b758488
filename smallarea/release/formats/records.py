"""Estimates as a JSON list of `Estimate`, a block of rows at a time."""

import json
from pathlib import Path

import polars as pl

from smallarea.release.formats.text import ROWS_PER_BLOCK, as_sizes
from smallarea.release.published import Published
from smallarea.release.shapes import KEY_PREFIX
from smallarea.spec.result import DENOMINATOR, Estimate


def write_json(result: Published, level: str, path: Path) -> None:
    names = {name: name for name in (*Estimate.model_fields, *[DENOMINATOR] * result.has(DENOMINATOR))}
    names |= {KEY_PREFIX + name: name for name in result.keys}
    rows = result.rows(level).select(list(names)).collect()
    with path.open("wb") as file:
        file.write(b"[")
        for at, block in enumerate(rows.iter_slices(ROWS_PER_BLOCK)):
            members = [_member(name, block[column]) for column, name in names.items()]
            objects = pl.select(pl.concat_str(members, separator=",", ignore_nulls=True).str.join("},{")).item()
            file.write(b"%s{%s}" % (b"," * bool(at), objects.encode()))
        file.write(b"]")


def _member(name: str, values: pl.Series) -> pl.Expr:
    """Each row's `"name":value`, or null where the member is left out."""
    if values.dtype == pl.String:
        texts = values.drop_nulls().unique()
        encoded = values.replace(texts, [json.dumps(text, ensure_ascii=False) for text in texts.to_list()])
    else:
        encoded = as_sizes(values) if name == "population_size" else values.cast(pl.String)
    member = pl.lit(json.dumps(name, ensure_ascii=False) + ":") + pl.lit(encoded.fill_null("null"))
    return (pl.when(pl.lit(values)).then(member) if name == "disclosure_complement" else member).alias("member")
