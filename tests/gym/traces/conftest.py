import pytest

from support import ROOT


@pytest.fixture
def file(tmp_path):
    """A stored sample by its name, or a new file from its text or from a function that writes it."""

    def stored_or_written(source):
        if callable(source):
            source(path := tmp_path / source.__name__.strip("<>"))
            return path
        if "\n" not in source:
            return ROOT / "tests/data/files" / source
        (tmp_path / "f.csv").write_text(source, "utf-8")
        return tmp_path / "f.csv"

    return stored_or_written
