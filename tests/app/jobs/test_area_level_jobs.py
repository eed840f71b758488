import pytest
from sqlalchemy import update

from app.jobs.tables import Job
from tests.support.areas import COLUMNS, chain, direct_estimates, panel
from tests.support.service import RefusedError


def test_a_job_runs_on_areas_alone_and_holds_its_neighbours(service, either):
    tables = {"areas": either.upload(panel(["2023", "2024"])), "neighbours": either.upload(chain())}
    result = either.run(tables | {"columns": COLUMNS | {"period": "when", "count": None}})
    rows = result.get("estimates", period="2024").json()
    assert [(row["period"], row["population_size"]) for row in rows] == [("2024", None)] * 25
    assert all(result.get(route).content for route in ("report", "estimates.xlsx", "estimates.sdmx.csv"))
    for status, answer in (("running", 409), ("succeeded", 204)):
        with service.database.write() as session:
            session.execute(update(Job).where(Job.id == result.job).values(status=status, lease_expires_at=None))
        assert either.delete(f"/v1/datasets/{tables['neighbours']}").status_code == answer


@pytest.mark.parametrize("roles", [("sample", "areas"), ("population",), ("neighbours",)])
def test_a_job_without_its_tables_is_refused(client, roles):
    with pytest.raises(RefusedError, match=r"invalid_request: .*both 'sample' and 'population'"):
        client.submit(dict.fromkeys(roles, "any") | {"columns": COLUMNS})


def test_the_command_takes_areas_alone(embedded, client, tmp_path):
    direct_estimates().write_csv(tmp_path / "areas.csv")
    chain().write_csv(tmp_path / "pairs.csv")
    done = embedded.run(
        *("estimate", "--areas", tmp_path / "areas.csv", "--neighbours", tmp_path / "pairs.csv", "--out", tmp_path),
        *("--area", "area", "--outcome", "rate", "--variance", "v", "--url", embedded.url, "--key", client.key),
    )
    assert "25 areas by kernel_mixed" in done.stdout
    assert "None" not in done.stdout
    assert (tmp_path / "report.html").exists()
