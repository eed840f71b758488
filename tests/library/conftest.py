import openpyxl
import pytest


@pytest.fixture
def written(tmp_path):
    def write(result, ending, **options):
        result.write(file := tmp_path / f"file.{ending}", **options)
        return openpyxl.load_workbook(file) if ending == "xlsx" else file.read_text()

    return write
