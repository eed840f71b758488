"""What each of the default's corrections buys: the design that needs it, scored with it and without it.

python -m benchmarks.corrections [NAME...] [--replicates N]

The product has no switches. A correction is taken out by rewriting one expression of its function, in this process.
"""

import argparse
import inspect
import multiprocessing
import pkgutil
import textwrap
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy.stats import sem
from threadpoolctl import threadpool_limits

from benchmarks import designs, hard_designs, indicators
from benchmarks.frames import arrays
from smallarea.core.context import Context
from smallarea.core.domains import FINEST, WHOLE
from smallarea.indicators.definitions import indicator_named
from smallarea.indicators.ranked import Ranked
from smallarea.pipeline import estimate_study
from smallarea.spec.options import Options

DESIGNS = designs.DESIGNS | hard_designs.DESIGNS | indicators.DESIGNS
MEASURES = ("rmse", "interval", "misses", "held_out")


@dataclass(frozen=True)
class Correction:
    function: str
    on: str
    off: str
    design: str
    measure: str = "interval"  # or another of MEASURES
    indicator: str | None = None
    level: str = FINEST


def _in(function):
    return partial(Correction, "smallarea." + function.replace("~", "models.kernel_mixed"))


weigh, smooth = _in("~.observations.rows:SurveyRows.weigh"), _in("survey.smoothing:Smoother.__call__")
shares, sizes = _in("~.observations.rows:SurveyRows._set_shares"), _in("survey.cluster_sizes:ClusterSizes.unshared")
shared, posterior = _in("~.calibration.shared_error:_of_population"), _in("~.fit.posterior:Posterior.__init__")
shifts, distribution = _in("~.predict.shifts:Shifts.of"), _in("~.distribution.fit:fit_distribution")
of_level, of_poverty = _in("indicators.drawing:Drawing.of_level"), _in("indicators.drawing:Drawing.of_poverty")
shape = _in("~.distribution.shape:location_and_scale")
CORRECTIONS = {
    "tilt": shares("outcome_tilt(", "1 + 0 * outcome_tilt(", "sought_cases", "rmse"),
    "bounds": weigh("*self._bounds", "0, np.inf", "telling_strata", "rmse"),
    "overfit": weigh("1 - overfit", "1", "many_covariates", "misses"),
    "likely_correlation": weigh("variance, likely)", "variance)", "lone_clusters", "rmse"),
    "strata": smooth("factor *= belief", "_ = belief", "persons_binary", "rmse"),
    "own_variance": smooth("factor *= (AREA_DF", "_ = (AREA_DF", "uneven_spread", "rmse"),
    "known_sizes": _in("survey.cluster_sizes:ClusterSizes.__init__")(
        "smoother.clustered", "False", "villages", "misses"
    ),
    "unknown_sizes": sizes("not smoother.clustered", "True", "villages_without_fpc", "misses"),
    "own_clusters": posterior("- shared_by", "- 0 * shared_by", "villages", "held_out"),
    "households": sizes("LARGEST_HOUSEHOLD", "0", "persons"),
    "mixture": _in("~.fit.outliers:AreaEffects._prior")("WIDTHS**2", "WIDTHS**0", "outlying_areas", "rmse"),
    "variance_ratio": _in("~.fit.evidence:Amounts.evidence")("self.variance_ratio", "1", "heavy_tails", "rmse"),
    "passed_on": _in("~.fit.scales:Conditional.passed_on")("mass > 0", "mass < 0", "simple_mean"),
    "averaging": _in("~.fit.scales:spanning_scales")("1 + signs", "1 + 0 * signs", "pairs", "misses"),
    "ratio_bias": shared("areas > 2", "False", "many_small_areas", "rmse", level=WHOLE),
    "between_areas": shared("+ _between_areas", "+ 0 * _between_areas", "wide_clusters", level=WHOLE),
    "floor": shifts("self._least_variance", "0 * self._least_variance", "small_areas_differ"),
    "student": shifts("shift * self.inflation", "shift", "few_clusters", "misses"),
    "unseen_categories": shifts("self._unseen_common.any()", "False", "unseen_category"),
    "relative_variance": _in("~.predict.amounts:RelativeVariance.__init__")("float(slope *", "float(0 *", "visits"),
    "centring": _in("~.predict.counts:_moments")("CENTRING_STEPS", "0", "extreme_areas", level=WHOLE),
    "slopes": shape("(slopes.mean,", "(0 * slopes.mean,", "unequal_slopes", "rmse", "gini"),
    "scales": shape("log_scale = np.clip", "log_scale = 0 * np.clip", "unequal_areas", "rmse", "gini"),
    "left_out_variance": distribution("= _left_out", "= 1e-9 * _left_out", "two_stages", "rmse", "gini"),
    "shape": distribution("reliance[:, None]", "0", "unlike_shapes", "rmse", "head_count"),
    "own_shape": distribution("    own_shape[", "    0 * own_shape[", "unlike_shapes", indicator="median"),
    "common_shape": distribution("_common_shape(", "0 * _common_shape(", "heavy_tail", indicator="gini", level=WHOLE),
    "winsorising": _in("~.distribution.grid:_winsorised")("len(y) < 5 * TAIL_ROWS", "True", "windfall", "rmse", "mean"),
    "spread_error": of_level("+ table.of_spread", "", "unequal_areas", indicator="gini"),
    "skewness": of_level("table.third", "0", "heavy_tail", indicator="gini"),
    "deeper": of_poverty("(deeper, 0)", "(0 * deeper, 0)", "unequal_areas", "misses", "poverty_gap"),
    "unlike": of_poverty("* unlike", "", "telling_covariate", indicator="head_count"),
}


@contextmanager
def without(correction):
    function = pkgutil.resolve_name(correction.function)
    function = getattr(function, "fget", function)
    source, original = textwrap.dedent(inspect.getsource(function)), function.__code__
    assert source.count(correction.on) == 1, f"{correction.function} no longer has {correction.on!r}, once"
    module = compile(source.replace(correction.on, correction.off), correction.function, "exec")
    function.__code__ = next(filter(inspect.iscode, module.co_consts))
    try:
        yield function
    finally:
        function.__code__ = original


def judged(design, indicator, level, seed):
    """The mean squared error, the interval score (Gneiting and Raftery 2007), the share of misses, and the CV score."""
    study, _ = DESIGNS[design](seed)
    units = study.population.chunks[0]()
    if indicator:
        study = replace(study, line=float(np.quantile(units.truth, 0.2)) + 1e-9)
    rows = study.domains.levels[level]
    known = Ranked(units.truth, units.count, rows.member[units.area], len(rows))
    truth = indicator_named(indicator or "mean", study.line).of_sample(known)[0]
    found = estimate_study(study, Options(indicators=[indicator] if indicator else []), Context())
    point, lower, upper = arrays(found.levels[level], "estimate", "lower", "upper")
    outside = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    of_rows = [(point - truth) ** 2, upper - lower + outside * 2 / 0.05, outside > 1e-9]
    return [*np.mean(of_rows, axis=1), found.findings.loocv.score]


judged_whole = cache(judged)


def compared(name, replicates):
    """(replicates,) of its measure with it, and without it; the rmse is squared."""
    own = CORRECTIONS[name]
    job, column = (own.design, own.indicator, own.level), MEASURES.index(own.measure)
    on = np.array([judged_whole(*job, seed)[column] for seed in range(replicates)])
    with without(own):
        return on, np.array([judged(*job, seed)[column] for seed in range(replicates)])


def _line(replicates, name):
    threadpool_limits(1)
    own, (on, off) = CORRECTIONS[name], compared(name, replicates)
    what = " ".join(filter(None, (own.design, own.level, own.indicator, own.measure)))
    change = f"{on.mean():.1%} → {off.mean():.1%}"
    if own.measure != "misses":
        change = f"{(off.mean() / on.mean()) ** (0.5 if own.measure == 'rmse' else 1) - 1:+.1%}"
    return f"{name:20}{what:50}{change:16}{np.mean(off - on) / sem(off - on):.1f} standard errors"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join(CORRECTIONS))
    parser.add_argument("--replicates", type=int, default=30)
    arguments = parser.parse_args()
    with multiprocessing.get_context("spawn").Pool() as pool:
        for line in pool.imap(partial(_line, arguments.replicates), arguments.names or CORRECTIONS):
            print(line, flush=True)


if __name__ == "__main__":
    main()
