"""Categories that only the population has each have an effect of their own."""

import numpy as np
import polars as pl

from tests.support.tables import make_tables


def test_many_unseen_categories_average_out_in_the_total():
    """One unseen category moves every area that has it alike. Twenty move them each its own way."""
    tables, code = make_tables(areas=40, size=60), pl.col("area").str.slice(1).cast(int)
    sample = tables.sample.filter(code <= 20).with_columns(pl.col("income") + 600 * (pl.col("tenure") == "rent"))

    def errors(unseen):
        tenure = pl.when(code > 20).then(unseen).otherwise("tenure").alias("tenure")
        result = tables.but(sample=sample, population=tenure).estimate({"outcome": "income"}, target="mean")
        return np.mean(result.column("rmse")[20:]), result.level("total")["total"]["rmse"]

    (area_one, total_one), (area_many, total_many) = errors(pl.lit("other")), errors("other " + pl.col("area"))
    assert 0.8 < area_many / area_one < 1.25
    assert total_many < 0.85 * total_one
