"""Tables from different programs, in one job."""

import csv
import io
import json

import numpy as np
import polars as pl
import pyreadstat
import pytest

import smallarea
from smallarea.release.shapes import Places
from tests.support.files import as_text, written
from tests.support.tables import TABLES, in_row

QUICK = {"method": "logistic_mixed", "uncertainty": False}
CELLS = TABLES.but(population=TABLES.population.group_by("area", "tenure").len("n").sort("area", "tenure"))
COUNTED = {"count": "n", "covariates": ["tenure"]}


def features(geometries):
    listed = [
        {"type": "Feature", "properties": {"area": f"A{at + 1}"}, "geometry": own} for at, own in enumerate(geometries)
    ]
    return json.dumps({"type": "FeatureCollection", "features": listed}).encode()


def square(west):
    return [[[west, -17], [west + 1, -17], [west + 1, -16], [west, -16], [west, -17]]]


@pytest.mark.parametrize("side", ["below", "above"])
def test_a_value_that_was_once_a_float_is_still_on_the_line(side):
    income = (pl.col("income") / 300).round(1)
    typed, widened = (
        TABLES.but(sample=own).estimate({"outcome": "income"}, **{side: line}, **QUICK)
        for line in [7.1 if side == "below" else 6.3]
        for own in (income, income.cast(pl.Float32).cast(pl.Float64))
    )
    assert widened.column("direct") == typed.column("direct")


def test_booleans_match_zeros_and_ones():
    renting = pl.col("tenure") == "rent"
    result = TABLES.but(sample=renting, population=renting.cast(int)).estimate(**QUICK)
    assert result.column() == pytest.approx(TABLES.estimate(**QUICK).column())


def test_the_census_bureaus_long_codes_match_short_ones():
    tables = TABLES.renaming({f"A{at}": f"0100{at}" for at in range(1, 9)})
    assert "01001" in tables.but(areas=pl.format("0500000US{}", "area").alias("area")).estimate(**QUICK).rows


def test_codes_that_match_none_are_shown():
    with pytest.raises(smallarea.ProblemError, match="written like 'geoId-A1'"):
        TABLES.but(areas=pl.format("geoId-{}", "area").alias("area")).estimate(**QUICK)


def test_the_advice_for_a_dash_works(tmp_path):
    extra = pl.concat([CELLS.population.head(1), CELLS.population]).with_columns(in_row(1, "n", "–"))
    paths, columns = CELLS.but(population=extra).write(tmp_path), CELLS.columns(COUNTED)
    with pytest.raises(smallarea.ProblemError, match="option 'zero'"):
        smallarea.estimate(**paths, columns=columns, **QUICK)
    result = smallarea.estimate(**paths, columns=columns, read={"population": {"zero": ["n:–"]}}, **QUICK)
    assert result.estimates["population_size"].to_list() == [150] * 8


def test_counts_that_all_have_three_decimals_are_not_guessed():
    table = CELLS.population.with_columns(n=pl.format("{}.001", "n"), version=pl.lit("2.1")).to_dict(as_series=False)
    with pytest.raises(smallarea.ProblemError, match="ambiguous_number"):
        CELLS.but(population=as_text(table, ";").encode()).estimate(COUNTED, **QUICK)


def test_an_area_without_a_geometry():
    tables = TABLES.but(areas=features([None, *({"type": "Polygon", "coordinates": square(at)} for at in range(7))]))
    result = tables.estimate(uncertainty=False)
    assert result.column() == pytest.approx(TABLES.but(areas=None).estimate(uncertainty=False).column())
    assert "'A1'" in result.warnings["no_geometry"]
    assert "Map" in result.report()
    with pytest.raises(smallarea.ProblemError, match="'A1'"):
        tables.estimate(method="gwklr")


def test_a_map_across_the_antimeridian_is_in_one_piece():
    def width(wests):
        places = Places(
            points=[[west + 0.5, -16.5] for west in wests], spherical=True, outlines=list(map(square, wests))
        )
        return np.ptp(np.array(places.in_one_piece().outlines)[..., 0])

    assert width([178, 179, -180, -179]) == width([-2, -1, 0, 1]) == 4
    assert width(range(-180, 180, 20)) == 341


def test_sdmx_identifies_areas_by_the_files_own_codes():
    names = dict(
        enumerate(["Kärnten", "Wien", "Tirol", "Salzburg", "Steiermark", "Vorarlberg", "Burgenland", "서울"], start=1)
    )
    tables = TABLES.but(areas=None, **dict.fromkeys(["sample", "population"], pl.col("area").str.slice(1).cast(int)))
    labelled = written(pyreadstat.write_dta, tables.population, variable_value_labels={"area": names})
    plain = tables.but(**dict.fromkeys(["sample", "population"], pl.col("area").replace_strict(names)))

    def identifiers(tables):
        text = tables.estimate(**QUICK).file("estimates.sdmx.csv").decode()
        return {row["REF_AREA_NAME"]: row["REF_AREA"] for row in csv.DictReader(io.StringIO(text))}

    assert identifiers(tables.but(population=labelled)) == {name: str(code) for code, name in names.items()}
    made = identifiers(plain)
    assert (made["Kärnten"], made["Wien"], made["서울"].isascii()) == ("Karnten", "Wien", True)
