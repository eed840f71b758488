"""Every way of writing one set of neighbours gives the same array, or a refusal."""

import numpy as np
import polars as pl
import pytest

from smallarea.core.problems import Faults, ProblemError
from smallarea.core.remarks import Remarks
from smallarea.spec.job import Spec
from smallarea.tables.binding.areas import bind_job
from smallarea.tables.load.area_study import load_areas
from smallarea.tables.local import local_source
from smallarea.tables.readers.table import Limits, ReadOptions
from tests.support.areas import COLUMNS, direct_estimates

ROW, COLUMN = np.divmod(np.arange(25), 5)
GRID = (abs(ROW[:, None] - ROW) + abs(COLUMN[:, None] - COLUMN) == 1).astype(int)
CODES = {
    "long": [str(21001 + 2 * at) for at in range(25)],
    "short": [str(at + 1) for at in range(25)],
    "words": [f"A{at + 1}" for at in range(25)],
}
LONG = CODES["long"]


@pytest.fixture
def load(tmp_path_factory):
    def loaded(text, codes=LONG, areas=25):
        (path := tmp_path_factory.mktemp("sent") / "file").write_text(text)
        tables = {"areas": direct_estimates().with_columns(area=pl.Series(codes)).head(areas), "neighbours": path}
        sources = {
            role: local_source(table, tmp_path_factory.mktemp(role), ReadOptions(), Limits())
            for role, table in tables.items()
        }
        spec, remarks = Spec(columns=COLUMNS), Remarks()
        binding = bind_job(spec, {role: source.description for role, source in sources.items()}, Faults())
        study = load_areas(spec, binding, sources, 100, remarks)[0]
        return study.areas.neighbours.toarray(), {warning.code: warning.message for warning in remarks.warnings}

    return loaded


def lists(codes):
    return [(code, [codes[at] for at in np.flatnonzero(row)]) for code, row in zip(codes, GRID, strict=True)]


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def wide(codes, fill=""):
    return [[code, *others, *[fill] * (4 - len(others))] for code, others in lists(codes)]


def pairs(codes):
    return [(code, other) for code, others in lists(codes) for other in others]


def gal(codes):
    return lines(row for code, others in lists(codes) for row in ([code, len(others)], others)).replace(",", " ")


def sided(codes, cells=GRID):
    return [[code, *row] for code, row in zip(codes, cells, strict=True)]


FORMS = {
    "wide": lambda codes: "area,n1,n2,n3,n4\n" + lines(wide(codes)),
    "wide, titled": lambda codes: "Neighbours of areas\n\nAREA;NB_1;NB_2;NB_3;NB_4\n" + lines(wide(codes, "NA"), ";"),
    "wide, with zeros": lambda codes: "area,first,second,third,fourth\n" + lines(wide(codes, 0)),
    "wide, from and to": lambda codes: "from,to,to2,to3,to4\n" + lines(wide(codes)),
    "wide, counted": lambda codes: "id,count,n1,n2,n3,n4\n" + lines([a, 4 - b.count(""), *b] for a, *b in wide(codes)),
    "wide, named": lambda codes: "id,name,n1,n2,n3,n4\n" + lines([a, f"Town {a}", *b] for a, *b in wide(codes)),
    "wide, headless": lambda codes: lines(np.roll(wide(codes), -6, axis=0)),
    "one cell": lambda codes: "area,neighbours\n" + lines((code, ";".join(others)) for code, others in lists(codes)),
    "gal": lambda codes: "25\n" + gal(codes),
    "geoda": lambda codes: ("0 25 my map AREA\n" + gal(codes)).replace("\n", "\r\n"),
    "gwt": lambda codes: "0 25 map area\n" + lines(((*pair, at + 0.5) for at, pair in enumerate(pairs(codes))), " "),
    "matrix": lambda codes: lines([["area", *codes], *sided(codes)]),
    "matrix, reordered": lambda codes: lines([["", *codes], *sided(codes)[::-1]], "\t"),
    "matrix, titled": lambda codes: "Contiguity\n" + lines([["", *codes], *sided(codes)], ";"),
    "matrix, no side": lambda codes: lines([codes[::-1], *GRID[::-1, ::-1]]),
    "matrix, numbered": lambda codes: lines([["", *codes], *sided(range(25))]),
    "matrix, no top": lambda codes: lines([["", *(f"V{at}" for at in range(25))], *sided(codes)]),
    "matrix, by R": lambda codes: lines([["", *(f"X{c}" if c.isdigit() else c for c in codes)], *sided(codes)[::-1]]),
    "triangle": lambda codes: lines([["area", *codes], *sided(codes, np.where(np.tril(GRID), "1", ""))]),
    "with itself": lambda codes: "from,to\n" + lines([*pairs(codes), *zip(codes, codes, strict=True)]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_neighbours(form, load):
    for codes in CODES.values():
        assert (load(FORMS[form](codes), codes)[0] == GRID).all()
    found, warnings = load(FORMS[form](LONG), areas=15)
    assert (found == GRID[:15, :15]).all()
    assert "neighbours_beyond_job" in warnings


def test_weights_are_kept_and_are_not_taken_for_areas(load):
    weights = GRID / GRID.sum(axis=1, keepdims=True)
    assert load(lines([["", *LONG], *sided(LONG, weights)]))[0] == pytest.approx(weights)
    short = CODES["short"]
    assert (load("V1,V2,V3\n" + lines((*pair, 2) for pair in pairs(short)), short)[0] == 2 * GRID).all()


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        (FORMS["wide"](LONG).replace("21013", "21913"), "unknown_neighbour", "lacks the job's '21013'"),
        (FORMS["with itself"](LONG).replace("21013", "21913", 1), "unknown_neighbour", "'21913'"),
        (FORMS["gal"](CODES["short"]), "unknown_neighbour", "written like '21001'"),
        (FORMS["gal"](LONG).replace("21001 2\n", "21001 3\n"), "malformed_row", "Line 2"),
        (lines(wide(LONG)), "invalid_neighbours", "Give it a header"),
        ("26\n" + gal(LONG), "malformed_row", "says 26 areas"),
        (lines([[f"V{at}" for at in range(25)], *GRID]), "invalid_neighbours", "codes along its top"),
        (lines([["", *LONG], *sided(LONG, -GRID)]), "invalid_weight", "negative"),
    ],
    ids=range(8),
)
def test_a_real_fault_is_refused(text, code, words, load):
    with pytest.raises(ProblemError) as raised:
        load(text)
    assert raised.value.code == code
    assert words in raised.value.detail


def test_a_gal_file_may_have_islands(load):
    found, warnings = load("3\n21001 1\n21003\n21005 0\n\n21003 1\n21001")
    assert found.sum() == 2
    assert "'21005'" in warnings["no_neighbours"]
