import polars as pl

from tests.support.areas import COLUMNS, direct_estimates


def test_names_outlive_a_table_that_has_no_coordinates(client):
    areas = client.upload(direct_estimates().with_columns(NAME=pl.format("Town of {}", "area")))
    result = client.run({"areas": areas, "columns": COLUMNS, "method": "direct"})
    client.delete(f"/v1/datasets/{areas}")
    assert result.get("map").json() is None
    assert "A3 Town of A3</th>" in result.get("report").text
