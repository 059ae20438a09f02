import pytest

from skyrecal.io.tabular import sheets
from skyrecal.io.tabular.libraries import read_tables


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch, request):
    """Starting a reader's own process takes a second, so only the tests of its caps do."""
    if "capped" not in request.node.name:
        monkeypatch.setattr(sheets, "read_capped", read_tables)
