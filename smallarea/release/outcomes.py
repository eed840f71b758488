"""The results of a job's several outcomes, as one."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from smallarea.core.diagnostics import Check, DesignSummary, Findings, SeveralFindings
from smallarea.core.domains import ADJUSTMENT, OUTCOME
from smallarea.core.problems import ProblemError, quote, quote_some
from smallarea.core.remarks import Notice, Remarks
from smallarea.release.checks.review import summarised
from smallarea.release.shapes import DRAWS, KEY_PREFIX, Columns


@dataclass(frozen=True)
class Outcome:
    levels: dict[str, Columns]
    findings: Findings
    design: DesignSummary
    codes: dict[str, dict[str, str]]
    remarks: Remarks


def together(found: Mapping[str, Outcome | ProblemError], remarks: Remarks) -> Outcome:
    fitted = {name: own for name, own in found.items() if isinstance(own, Outcome)}
    failed = {
        name: Notice(code=own.code, message=own.detail) for name, own in found.items() if isinstance(own, ProblemError)
    }
    for name, notice in failed.items():
        remarks.warn("outcome_failed", f"{quote(name)} could not be fitted ({notice.code}), so it has no rows.")
    _pass_on(fitted, remarks)
    checks: dict[str, dict[str, Check]] = {}
    codes: dict[str, dict[str, str]] = {}
    for name, own in fitted.items():
        by_series = own.findings.checks_by_series or {"": own.findings.checks}
        checks |= {", ".join(filter(None, [label, name])): series for label, series in by_series.items()}
        codes |= {key: codes.get(key, {}) | labels for key, labels in own.codes.items()}
    first = next(iter(fitted.values()))
    findings = SeveralFindings(
        **dict(first.findings) | {"checks": summarised(checks), "checks_by_series": checks},
        outcomes={name: own.findings for name, own in fitted.items()},
        failed_outcomes=failed or None,
    )
    levels = {level: _rows({name: own.levels[level] for name, own in fitted.items()}) for level in first.levels}
    return Outcome(levels, findings, first.design, codes, remarks)


def _pass_on(fitted: Mapping[str, Outcome], remarks: Remarks) -> None:
    """Each warning once, with the outcomes that it is of, unless it is of all."""
    of_each: dict[tuple[str, str], list[str]] = {}
    for name, own in fitted.items():
        for warning in own.remarks.warnings:
            of_each.setdefault((warning.code, warning.message), []).append(name)
        for approximation in own.remarks.approximations:
            remarks.approximate(approximation)
    for (code, message), names in of_each.items():
        remarks.warn(code, message if len(names) == len(fitted) else f"For {quote_some(names)}: {message}")


def _rows(by_outcome: Mapping[str, Columns]) -> Columns:
    """An area's stand together."""
    parts = []
    for at, (name, own) in enumerate(by_outcome.items()):
        own = own | {KEY_PREFIX + OUTCOME: np.full(len(own["area"]), name, object)}
        if (last := KEY_PREFIX + ADJUSTMENT) in own:
            own[last] = own.pop(last)
        if DRAWS in own and at:
            # Every outcome is fitted with the job's seed, so in their first order their draws would move as one.
            own[DRAWS] = own[DRAWS][:, np.random.default_rng(at).permutation(own[DRAWS].shape[1])]
        parts.append(own)
    places: dict[str, int] = {}
    order = np.argsort([places.setdefault(area, len(places)) for own in parts for area in own["area"]], kind="stable")
    return {name: np.concatenate([own[name] for own in parts])[order] for name in parts[0]}
