"""What a job says when the survey contradicts its estimates."""

from tests.support.tables import TABLES


def test_a_contradicted_job_warns_releases_nothing_and_its_report_says_why():
    lenient = {"release_cv": 5, "caution_cv": 5}
    result = TABLES.estimate(method="logistic", benchmark={"to": 0.85}, release_rule=lenient)
    assert "survey_disagrees" in [warning["code"] for warning in result.diagnostics["warnings"]]
    assert result.diagnostics["checks"]["total"]["passed"] is False
    assert set(result.column("quality")) == {"caution"}
    page = result.report()
    assert "the survey contradicts some of the estimates" in page
    assert "Whole population" in page
