"""One view of a finished job, whether the library or the service ran it."""

import csv
import io
import tempfile
from pathlib import Path

from smallarea.spec.result import COLUMNS


class View:
    def __init__(self, diagnostics):
        self.rows, self.diagnostics, self.warnings = self.level("area"), diagnostics, {}
        for warning in diagnostics["warnings"]:
            self.warnings[warning["code"]] = self.warnings.get(warning["code"], "") + warning["message"]

    def csv(self, **options):
        return list(csv.DictReader(io.StringIO(self.file("estimates.csv", **options).decode())))

    def report(self, **options):
        return self.file("report.html", **options).decode()

    def column(self, name="estimate"):
        return [row[name] for row in self.rows.values()]


class LibraryResult(View):
    def __init__(self, result):
        self.result = result
        super().__init__(result.diagnostics)

    def level(self, level, **options):
        return {row["area"]: row for row in self.result.level(level, **options).to_dicts()}

    def file(self, name, **options):
        with tempfile.TemporaryDirectory() as folder:
            self.result.write(path := Path(folder, name), **options)
            return path.read_bytes()


def assert_same_job(found, wanted):
    """To the last digit, in all but the time taken and what the tables are called."""

    def findings(result):
        origins = result.diagnostics["provenance"]["datasets"]
        provenance = result.diagnostics["provenance"] | {"datasets": {role: origins[role]["rows"] for role in origins}}
        return result.diagnostics | {"timings": None, "provenance": provenance}

    assert findings(found) == findings(wanted)
    for level in wanted.diagnostics["levels"]:
        for row, other in zip(found.level(level).values(), wanted.level(level).values(), strict=True):
            assert [row[name] for name in COLUMNS] == [other[name] for name in COLUMNS]
