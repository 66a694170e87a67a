import pytest

from compartmentc.formats.table import DataTable, ReadOptions


@pytest.fixture
def table(tmp_path):
    def saved(contents, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return DataTable(path, ReadOptions(**options))

    return saved
