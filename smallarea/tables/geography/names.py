"""The areas' names, where a table has them beside their codes."""

import re

from smallarea.tables.binding.finder import Bound
from smallarea.tables.geography.areas import AreaTable
from smallarea.tables.readers.table import text_key

_NAME = "(?:name|nm|nom|nome|nombre|naam|navn|namn|nimi|nazwa|nazev|label|libelle|lib)"
_KIND = (
    "(?:area|geo|geography|place|county|cnty|district|dist|municipality|muni?|commune|com|comuna|gemeente|gm|gemeinde"
    "|kreis|kommune?|tract|ward|parish|city|town|province|prov|region|reg|state|department|dep|dpto|canton|zone|nuts"
    "|lau|lad?|[lm]soa|lga|sa|cd|csd|adm|shape|stat|country|cntr)"
)
USUAL = (
    re.compile(r"name(latn)?[0-9]*|namelsad[0-9]*|gen|geographicareaname|geography"),
    re.compile(rf"{_NAME}(en)?[0-9]*|{_KIND}[0-9]*{_NAME}[0-9]*|{_NAME}{_KIND}|adm[0-9]en|libgeo"),
)
"""Best first. A name of anything else, such as an interviewer, must not reach a report."""


def area_names(table: AreaTable) -> list[str | None]:
    """In the order of the job's areas; empty if no column has them. Those of larger regions repeat, and so lose."""
    key = table.key
    stem = re.sub(r"(code|cd|id|fips|no)?[0-9]*$", "", _plain(key.column.name))
    # As LAD23NM is to LAD23CD, and county or county_name to county_code.
    twin = re.compile(rf"{re.escape(stem)}{_NAME}?[0-9]*|{_NAME}{re.escape(stem)}")
    codes, found = table.geography.names, []
    for column in table.columns:
        ranks = [rank for rank, pattern in enumerate((twin, *USUAL)) if pattern.fullmatch(_plain(column.name))]
        if ranks and column.type == "text" and column.position != key.column.position:
            names = [name and name.strip() for name in table.text(Bound(key.table, column))]
            distinct = len({name for name, code in zip(names, codes, strict=True) if name and name != code.strip()})
            if 2 * distinct > len(codes):
                found.append(((ranks[0], -distinct, column.position), names))
    return min(found)[1] if found else []


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", text_key(name))
