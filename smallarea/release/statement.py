"""A methodology statement that can go with a release, written from the job itself."""

from smallarea.release import account, wording
from smallarea.release.figures import validation_in_words
from smallarea.release.published import Published
from smallarea.release.report.verdict import titled

ROLES = {
    "sample": "The survey",
    "population": "The population table",
    "areas": "The table of areas",
    "neighbours": "The list of neighbours",
    "benchmark": "The table of benchmarks",
}


def statement(estimates: Published) -> dict[str, list[str]]:
    """Paragraphs, by heading."""
    spec, diagnostics, design = estimates.spec, estimates.diagnostics, account.design_in_words(estimates)
    tables = [
        f"{ROLES[role]} is {own.name}, with {own.rows:,} rows." for role, own in diagnostics.provenance.datasets.items()
    ]
    parts = {
        "Sources": [
            f"{wording.title(spec)} is estimated by {wording.crossing(estimates)}. {' '.join(tables)}",
            *(f"The job uses {rows}." for rows in wording.chosen_rows(spec)),
        ],
        "Design": design[:1],
        "Model": account.model_in_words(estimates),
        "Assumptions": [*design[1:], *diagnostics.approximations],
        "Evidence": _evidence(estimates),
        "Limits": _limits(estimates),
    }
    return {heading: paragraphs for heading, paragraphs in parts.items() if paragraphs}


def _evidence(estimates: Published) -> list[str]:
    diagnostics, checks = estimates.diagnostics, titled(estimates.diagnostics.checks)
    made, failed = (
        [heading.lower() for heading, check in checks if check.passed in kinds] for kinds in ((True, False), (False,))
    )
    checked = f"The estimates were checked against the survey in {len(made)} ways"
    checked += f", and failed on {wording.listed(failed)}." if failed else ", and passed each."
    if (found := diagnostics.validation) is None:
        return [checked, "The errors are the model's own claim: this job did not validate them."]
    return [checked, " ".join([*validation_in_words(found), *found.assumptions])]


def _limits(estimates: Published) -> list[str]:
    found = [
        "Errors hold on average over areas. An area that is unlike the others, in ways that no covariate shows, is "
        "drawn towards them, and its interval holds less often. Nonresponse and errors of measurement that the weights "
        "do not correct are not in the errors."
    ]
    if warnings := len(estimates.diagnostics.warnings):
        found.append(f"The job gave {warnings} warning{'s' * (warnings > 1)}, which belong with this statement.")
    return found
