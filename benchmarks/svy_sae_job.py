"""Print the seconds that svy-sae's Box–Cox predictor takes on the job given as JSON: 50 simulations, 50 replicates."""

import json
import sys
import time

import polars as pl
import svy
from svy_sae.core.enumerations import Indicator
from svy_sae.models import UnitLevel

job = json.loads(sys.argv[1])
tables = {role: pl.read_csv(job[role], infer_schema_length=None) for role in ("sample", "population")}
terms = [name if tables["sample"][name].dtype.is_numeric() else svy.Cat(name) for name in job["covariates"]]
options = {"transformation": "boxcox", "threshold": job["line"], "n_mc": 50, "n_reps": 50, "rstate": 1}
options["indicators"] = [Indicator[name] for name in ("MEAN", "POVERTY_HEADCOUNT", "POVERTY_GAP", "MEDIAN", "GINI")]
began = time.perf_counter()
UnitLevel(tables["sample"]).ebp(y=job["outcome"], x=terms, area=job["area"], pop_data=tables["population"], **options)
print(time.perf_counter() - began)
