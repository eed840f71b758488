"""The structure definition of `sdmx.write_sdmx`'s data, as SDMX-JSON. It has names and codes, and no figure."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from smallarea.release.formats.sdmx import AREA, AREA_NAME, ATTRIBUTES, STATUS, TIME, TOTAL, Layout, layout
from smallarea.release.published import Published
from smallarea.release.shapes import Download
from smallarea.release.wording import title

SCHEMA = "https://json.sdmx.org/2.0.0/sdmx-json-structure-schema.json"
CONCEPTS = {
    AREA: "Reference area",
    TIME: "Time period",
    "OBS_VALUE": "Estimate",
    "OBS_STATUS": "Observation status",
    "RMSE": "Root mean squared error",
    "CV": "Coefficient of variation",
    "LOWER_BOUND": "Lower end of the interval",
    "UPPER_BOUND": "Upper end of the interval",
    "SAMPLE_SIZE": "Sample size",
    AREA_NAME: "Name of the reference area",
}
STATUSES = {
    STATUS["release"]: "Estimated value",
    STATUS["caution"]: "Low reliability",
    STATUS["suppress"]: "Missing value; suppressed",
}
LANGUAGE = "en"


@dataclass(frozen=True)
class _Dataflow:
    """Its agency maintains everything else too, under names made from its own."""

    agency: str
    id: str
    version: str

    def artefact(self, id: str, name: str) -> dict[str, Any]:
        return {"agencyID": self.agency, "version": self.version, **_named(id, name)}

    def urn(self, kind: str, id: str) -> str:
        return f"urn:sdmx:org.sdmx.infomodel.{kind}={self.agency}:{id}({self.version})"

    def own(self, prefix: str, *parts: str) -> str:
        """Schemes and lists cannot have the @ and $ that a dataflow can."""
        return "_".join([prefix, re.sub(r"[@$]", "_", self.id), *parts])

    def component(self, id: str, data_type: str | None = None) -> dict[str, Any]:
        """Without a type, it takes the codes of its own list."""
        codes = {"enumeration": self.urn("codelist.Codelist", self.own("CL", id))}
        return {
            "id": id,
            "conceptIdentity": f"{self.urn('conceptscheme.Concept', self.own('CS'))}.{id}",
            "localRepresentation": {"format": {"dataType": data_type}} if data_type else codes,
        }


def write_structure(result: Published, download: Download, path: Path) -> None:
    flow, columns = _Dataflow(*re.split(r"[:(]", download.dataflow.removesuffix(")"))), layout(result, download)
    name, codes = title(result.spec), _codes(result, columns)
    names = CONCEPTS | {dimension: key for key, dimension in columns.dimensions.items() if dimension != TIME}
    concepts = [_named(column, names[column]) for column in columns.components]
    definition = {"dataStructureComponents": _components(flow, columns)}
    structures = {
        "dataflows": [
            flow.artefact(flow.id, name) | {"structure": flow.urn("datastructure.DataStructure", flow.own("DSD"))}
        ],
        "dataStructures": [flow.artefact(flow.own("DSD"), name) | definition],
        "conceptSchemes": [flow.artefact(flow.own("CS"), "Concepts") | {"concepts": concepts}],
        "codelists": [
            flow.artefact(flow.own("CL", column), names[column]) | {"codes": [_named(*code) for code in own.items()]}
            for column, own in codes.items()
        ],
    }
    meta = {
        "schema": SCHEMA,
        "id": flow.own("DSD"),
        "prepared": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        "contentLanguages": [LANGUAGE],
        "sender": {"id": flow.agency.replace(".", "_")},
    }
    path.write_bytes(json.dumps({"meta": meta, "data": structures}, ensure_ascii=False).encode())


def _codes(result: Published, columns: Layout) -> dict[str, Mapping[str, str]]:
    """For each coded column, its identifiers and their names."""
    codes: dict[str, Mapping[str, str]] = {AREA: {own: name for name, own in columns.areas.items()}}
    for key, dimension in columns.dimensions.items():
        if dimension != TIME:
            total = {TOTAL: "Total"} if key in result.subgroups else {}
            codes[dimension] = {own: name for name, own in columns.identifiers[key].items()} | total
    return codes | {"OBS_STATUS": STATUSES}


def _components(flow: _Dataflow, columns: Layout) -> dict[str, Any]:
    coded = [AREA, *(name for name in columns.dimensions.values() if name != TIME)]
    dimensions: dict[str, Any] = {
        "id": "DimensionDescriptor",
        "dimensions": [flow.component(name) | {"position": at} for at, name in enumerate(coded)],
    }
    if TIME in columns.components:
        dimensions["timeDimension"] = flow.component(TIME, "ObservationalTimePeriod")
    of_figure = {"usage": "optional", "attributeRelationship": {"observation": {}}}
    of_area = {"usage": "optional", "attributeRelationship": {"dimensions": [AREA]}}
    attributes = [
        flow.component("OBS_STATUS") | of_figure | {"usage": "mandatory"},
        # An unknown sample size is NaN too, which no integer can be.
        *(flow.component(name, "Double") | of_figure for name in ATTRIBUTES),
        *[flow.component(AREA_NAME, "String") | of_area] * columns.renamed,
    ]
    measure = flow.component("OBS_VALUE", "Double") | {"usage": "mandatory"}
    return {
        "dimensionList": dimensions,
        "attributeList": {"id": "AttributeDescriptor", "attributes": attributes},
        "measureList": {"id": "MeasureDescriptor", "measures": [measure]},
    }


def _named(id: str, name: str) -> dict[str, Any]:
    return {"id": id, "name": name, "names": {LANGUAGE: name}}
