import pytest

from skyrecal import fingerprint

SOURCES = {
    "__init__.py": "from skyrecal.plot import show",
    "base.py": "TABLE = 'table.csv'",
    "table.csv": "1",
    "plot.py": "import skyrecal.base",
    "core/__init__.py": "",
    "core/helper.py": "import numpy\nfrom skyrecal.base import TABLE",
    "core/run.py": "def run():\n    from skyrecal.core import helper",
    "core/other.py": "",
}


@pytest.mark.parametrize(
    ("name", "edited", "changes"),
    [
        ("skyrecal.core.run", "core/run.py", True),
        ("skyrecal.core.run", "base.py", True),
        ("skyrecal.core.run", "table.csv", True),
        ("skyrecal.core.run", "plot.py", False),
        ("skyrecal.core.run", "core/other.py", False),
        ("core", "core/other.py", True),
    ],
)
def test_the_hash_follows_imports_and_nothing_else(tmp_path, monkeypatch, name, edited, changes):
    (tmp_path / "core").mkdir()
    for path, text in SOURCES.items():
        (tmp_path / path).write_text(text)
    monkeypatch.setattr(fingerprint, "PACKAGE", tmp_path)
    before = fingerprint.code_hash(name)
    (tmp_path / edited).write_text(SOURCES[edited] + "\n2")
    assert (fingerprint.code_hash(name) != before) == changes


def test_a_misspelt_module_is_an_error():
    with pytest.raises(ValueError, match="no module 'smapling'"):
        fingerprint.code_hash("smapling")
