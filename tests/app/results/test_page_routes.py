"""The routes that only the page calls."""

import json

import httpx
from sqlalchemy import delete

from app.results.page_routes import NAMES
from app.results.tables import ATLAS, LABELS, ResultPiece
from tests.support.tables import TABLES


def test_they_are_guarded_as_the_public_ones_are_and_withhold_unasked(embedded, client):
    tables = TABLES.but(sample=TABLES.sample.slice(19))
    result = tables.run(client, {"outcome": "income"}, target="mean", method="direct", thresholds=[1])
    page, stranger = f"/v1/jobs/{result.job}/page", embedded.agency()
    view = {"view": json.dumps({"area": "A1", "previous": result.job})}
    answer = f"{TABLES.sample['income'][19]}"
    assert answer in result.get("page/profile", view='{"area": "A1", "blank_suppressed": false}').text
    for name in NAMES:
        assert httpx.get(f"{embedded.url}{page}/{name}", params=view, trust_env=False).status_code == 401, name
        assert stranger.get(f"{page}/{name}", params=view).json()["code"] == "job_not_found", name
    for name in ("table", "profile", "revised", "estimates.csv", "explanation.csv"):
        assert answer[:-1] not in result.get(f"page/{name}", **view).text, name
    for wrong in ({}, {"view": "{"}, {"view": '{"blank": false}'}, view | {"blank_suppressed": False}):
        assert client.get(f"{page}/table", params=wrong).json()["code"] == "invalid_request", wrong
    assert not [path for path in client.get("/openapi.json").json()["paths"] if "/page" in path]

    stored = [result.file(f"page/{name}", view="{}") for name in ("atlas", "shades")]
    with embedded.database.write() as session:
        session.execute(delete(ResultPiece).filter_by(job_id=result.job).where(ResultPiece.piece.in_([ATLAS, LABELS])))
    assert [result.file(f"page/{name}", view="{}") for name in ("atlas", "shades")] == stored
