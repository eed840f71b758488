"""Estimate the demo's poverty rates in Python, with no service. Run it in the folder that `make demo` writes."""

import polars as pl

import smallarea

result = smallarea.estimate(
    pl.read_csv("survey.csv"),  # a frame or a path
    "census.csv",  # streamed, however large
    "districts.geojson",
    columns={"area": "district", "outcome": "income", "weight": "weight", "covariates": ["age", "schooling", "tenure"]},
    below=12000,
    groups=["region"],
)
print(result.estimates.sort("estimate").tail(3))
print(result.level("region"))
for warning in result.diagnostics["warnings"]:
    print(warning["message"])
result.save("results")
