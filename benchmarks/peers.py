"""One fit and one census prediction by each peer, with no error measure. Reading the files is not timed."""

import json
import os
import shutil
import subprocess
import time
from pathlib import Path

import gpboost
import numpy as np
import polars as pl
from scipy.special import expit

from benchmarks.census import MEASURES


def lme4(folder):
    """Seconds and estimates, or None without R and lme4."""
    if not shutil.which("Rscript"):
        return None
    done = subprocess.run(["Rscript", Path(__file__).with_name("glmer.R"), folder], capture_output=True, text=True)
    if done.returncode:
        return None
    seconds, *lines = done.stdout.splitlines()
    return float(seconds), {area: float(estimate) for area, estimate in map(str.split, lines)}


def gpboost_fit(folder, spatial):
    places = pl.read_csv(folder / "areas.csv")
    sample, population = (
        pl.read_csv(folder / name, schema_overrides={"area": pl.Enum(places["area"])})
        for name in ("sample.csv", "population.csv")
    )
    terms = [
        pl.lit(1).alias("one"),
        *MEASURES,
        pl.col("sex") == "m",
        *((pl.col("tenure") == kind).alias(kind) for kind in ("owner", "tenant")),
    ]
    points, home = places.drop("area").to_numpy(), sample["area"].to_physical().to_numpy().astype(int)
    began = time.perf_counter()
    effects = (
        {"gp_coords": points[home], "cov_function": "exponential", "gp_approx": "vecchia"}
        if spatial
        else {"group_data": home}
    )
    model = gpboost.GPModel(likelihood="bernoulli_logit", **effects)
    model.fit(sample["y"].to_numpy().astype(float), sample.select(terms).cast(pl.Float64).to_numpy())
    everywhere = {"gp_coords_pred": points} if spatial else {"group_data_pred": np.arange(len(points))}
    shift = model.predict(X_pred=np.zeros((len(points), len(terms))), predict_response=False, **everywhere)["mu"]
    eta = population.select(terms).cast(pl.Float64).to_numpy() @ np.ravel(model.get_coef())
    chance = expit(eta + shift[population["area"].to_physical().to_numpy()])
    estimates = dict(population.select("area", chance=chance).group_by("area").mean().iter_rows())
    return time.perf_counter() - began, estimates


AUSTRIAN_COVARIATES = [
    *("gender", "eqsize", "cash", "self_empl", "unempl_ben", "age_ben", "surv_ben", "sick_ben", "dis_ben", "rent"),
    *("fam_allow", "house_allow", "cap_inv", "tax_adj"),
]


def svy_sae(files, columns, line):
    """Seconds for five indicators with bootstrap errors. It needs Python 3.12, so it has its own interpreter."""
    if not (python := os.environ.get("SVY_SAE_PYTHON")):
        return None
    job = json.dumps({role: str(path) for role, path in files.items()} | columns | {"line": line})
    return float(subprocess.check_output([python, "-P", Path(__file__).with_name("svy_sae_job.py"), job]).split()[-1])
