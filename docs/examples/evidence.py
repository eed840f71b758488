"""Validate a job, explain its figures, and trace their revisions. Run it in the folder that `make demo` writes."""

import smallarea

columns = {"area": "district", "outcome": "income", "weight": "weight", "covariates": ["age", "tenure"]}
earlier = smallarea.estimate("survey.csv", "census.csv", columns=columns, below=12000)

columns["covariates"] = ["age", "tenure", "schooling"]
result = smallarea.estimate(
    "survey.csv", "census.csv", columns=columns, below=12000, validate={"folds": 5}, compare=["direct"]
)
print(result.validation.select("method", "level", "rank", "rmse", "claimed_rmse"))
print(result.explanation_at("area", sentences=True)["sentence"][0])
print(result.revisions(earlier).select("area", "revision", "covariates", "own_sample"))
result.write("report.html", previous=earlier)

# The census has no incomes, so schooling stands in for them: how large a survey would it need?
proxy = {"area": "district", "outcome": "schooling", "covariates": ["age", "tenure"]}
rehearsal = {"truth": "schooling", "samples": 3, "sample_scale": [1, 3]}
rehearsed = smallarea.estimate("survey.csv", "census.csv", columns=proxy, below=9, validate=rehearsal)
for row in rehearsed.diagnostics["validation"]["rows"]:
    if (row["level"], row["areas"]) == ("area", "all"):
        print(f"At {row['sample_scale']:g} times the sample, {row['released']:.0%} of the areas are released.")
