"""How often each check fails a right model (its size) and a wrong one (its power), in percent.

python -m benchmarks.checks [NAME...] [--replicates N] [--no-uncertainty]
"""

import argparse
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.designs import DESIGNS, Country
from smallarea.core.context import Context
from smallarea.pipeline import estimate_study
from smallarea.spec.options import Benchmark, Options

ALARMS = ("bias", "wald", "coverage", "calibration", "precision", "total", "survey_disagrees")


def plain(seed, binary=True, areas=50, area_sd=0.6, curve=0.0):
    """A simple random sample of 15 in each area."""
    land = Country(seed, areas, 300, area_sd)
    return land.survey(land.outcome(land.eta + curve * (land.x**2 - 1), binary), land.some(land.area, 15))


def shifted(design, by):
    """The population's covariate is on another scale than the sample's."""

    def draw(seed):
        study, truth = design(seed)
        (load,) = study.population.chunks
        units = replace(load(), numeric=load().numeric + by)
        return replace(study, population=replace(study.population, chunks=[lambda: units])), truth

    return draw


def job(design, method="kernel_mixed", benchmark=None, **options):
    """Gives a seed's study and options. `benchmark` is the whole population's target, as a multiple of the truth."""

    def draw(seed):
        study, truth = design(seed)
        whole = np.average(truth, weights=study.areas.size)
        target = benchmark and Benchmark(to=float(benchmark * whole))
        return study, Options(method=method, benchmark=target, **options)

    return draw


RIGHT = {
    **{name: job(design) for name, design in DESIGNS.items()},
    "logistic": job(partial(plain, area_sd=0), "logistic"),
    "logistic_mixed": job(plain, "logistic_mixed"),
    "linear_mixed": job(partial(plain, binary=False), "linear_mixed"),
    "true_benchmark": job(plain, benchmark=1),
}
WRONG = {
    "no_area_effects": job(plain, "logistic"),
    "no_area_effects_clustered": job(DESIGNS["two_stage"], "logistic"),
    "line_for_curve": job(partial(plain, curve=0.4), "logistic_mixed"),
    "line_for_curve_mean": job(partial(plain, binary=False, curve=0.2), "linear_mixed"),
    "classified": job(plain, predictor="classified"),
    "small_shift": job(shifted(plain, 0.25)),
    "small_shift_clustered": job(shifted(DESIGNS["cities"], 0.25)),
    "large_shift": job(shifted(plain, 1.0)),
    "large_shift_clustered": job(shifted(DESIGNS["cities"], 1.0)),
    "wrong_benchmark": job(plain, benchmark=1.25),
}


def alarms(study, options):
    """The checks that failed, and the warnings given."""
    context = Context()
    checks = estimate_study(study, options, context).findings.checks
    failed = {name for name, check in checks.items() if check.passed is False}
    return failed | {warning.code for warning in context.remarks.warnings}


def rates(draw, seeds, **changes):
    jobs = ((study, options.model_copy(update=changes)) for study, options in map(draw, seeds))
    counts = Counter(name for study, options in jobs for name in alarms(study, options))
    return {name: counts[name] / len(seeds) for name in ALARMS}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join(RIGHT | WRONG))
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--no-uncertainty", dest="uncertainty", action="store_false")
    arguments = parser.parse_args()
    threadpool_limits(1)
    for name in arguments.names or RIGHT | WRONG:
        found = rates((RIGHT | WRONG)[name], range(arguments.replicates), uncertainty=arguments.uncertainty)
        shown = "  ".join(f"{alarm} {100 * rate:3.0f}" for alarm, rate in found.items())
        print(f"{'right' if name in RIGHT else 'wrong'} {name:27}{shown}", flush=True)


if __name__ == "__main__":
    main()
