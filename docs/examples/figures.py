"""Ratios, rates, standardised figures, thresholds and draws. It runs on the files that `make demo` writes."""

import polars as pl

import smallarea

bands = pl.when(pl.col("age") < 50).then(pl.lit("young")).otherwise(pl.lit("old")).alias("band")
census = pl.read_csv("census.csv").with_columns(bands)
survey = pl.read_csv("survey.csv").with_columns(bands, poor=pl.col("income") < 12000, rich=pl.col("income") > 30000)
columns = {"area": "district", "weight": "weight", "covariates": ["age", "schooling"]}

# A ratio. The census does not know who is poor, so both totals are estimated.
destitute = survey.with_columns(destitute=pl.col("income") < 8000)
ratio = smallarea.estimate(
    destitute, census, columns=columns | {"outcome": "destitute", "denominator": "poor"}, target="ratio"
)
print(ratio.estimates.select("area", "estimate", "total", "denominator_total"))

# A rate, from counts of events and their exposure.
counts = survey.group_by("district").agg(events=pl.sum("rich"), people=pl.len())
rate = smallarea.estimate(
    areas=counts, columns={"area": "district", "outcome": "events", "exposure": "people"}, target="rate", per=1000
)
print(rate.estimates.select("area", "estimate", "direct"))

# Two outcomes, crude and standardised by age, that add up to published figures.
both = smallarea.estimate(
    survey,
    census,
    columns=columns | {"outcome": ["poor", "rich"]},
    standardise={"by": "band", "to": "population"},
    benchmark={"table": pl.DataFrame({"outcome": ["poor", "rich"], "estimate": [0.2, 0.15]})},
)
print(both.level("total").select("outcome", "adjustment", "estimate"))

# Each unit's own line, the chance of a rate over 30%, and the error of a formula of your own.
poverty = smallarea.estimate(
    survey.with_columns(line=9000 + 1000 * pl.col("household_size")),
    census,
    columns=columns | {"outcome": "income", "line": "line"},
    thresholds=[0.3],
    keep_draws=400,
)
print(poverty.thresholds.filter(pl.col("probability_above") > 0.9))
print(poverty.draws.group_by("draw").agg(districts_over=(pl.col("value") > 0.3).sum())["districts_over"].describe())
