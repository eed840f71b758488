"""A whole job on arrays: fit, predict, adjust, judge the errors, check, validate and withhold."""

from dataclasses import dataclass, replace

import numpy as np

from smallarea.core.context import Context
from smallarea.core.diagnostics import Findings
from smallarea.core.study import Study
from smallarea.estimation import Estimation
from smallarea.release.disclosure.evidence import withheld_in
from smallarea.release.rows import graded_rows, printed, warn_of_disclosure
from smallarea.release.shapes import Columns
from smallarea.spec.options import Options
from smallarea.validation.running import Validator


@dataclass(frozen=True)
class Estimated:
    levels: dict[str, Columns]
    findings: Findings


def estimate_study(study: Study, options: Options, context: Context) -> Estimated:
    share = Validator.share_left(options)
    estimation = Estimation.of(study, options, context, share)
    study, options, hidden_too = estimation.study, estimation.options, None
    validator = Validator(study, options, context) if options.validation else None
    tabulated = estimation.tabulated(share)
    findings = estimation.findings(tabulated, share)
    if estimation.denominators:
        (hidden_too,) = withheld_in(estimation.denominators.study, [estimation.denominator], estimation.of_denominator)
    del estimation  # The fits and their draws are gone before any others, or the rows, are made.
    understated = False
    if validator:
        with context.progress.stage("validating", 0.97):
            understated = validator.finish(tabulated, findings)
    with context.progress.stage("checking", 0.98):
        domains, reviews = study.domains, [item.review for item in tabulated if item.review]
        doubted = {level: np.any([own.disputed[level] for own in reviews], axis=0) for level in domains.levels}
        asked = [
            next(item for item in tabulated if item.series.label == name) for name in options.indicators
        ] or tabulated
        hidden = withheld_in(study, asked, options)
        hidden = [own | hidden_too for own in hidden] if hidden_too else hidden
        shown = [own for item, one in zip(asked, hidden, strict=True) for own in printed(domains, item, doubted, one)]
        if understated:
            modelled = np.concatenate([rows.total(study.unsampled) > 0 for rows in domains.levels.values()])
            shown = [replace(own, disputed=own.disputed | modelled) for own in shown]
        warn_of_disclosure(domains, [own.withheld for own in shown], context.remarks)
        return Estimated(graded_rows(domains, shown, options.release_rule), findings)
