import tempfile

import pytest


def pytest_collection_modifyitems(items):
    """These runs are too short to be free of doubts."""
    for item in items:
        if item.path.parent.name == "api":
            doubts = "ignore:.*The (posterior is still|adjustment cannot)"
            item.add_marker(pytest.mark.filterwarnings(doubts), append=False)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """Work in an empty folder, with a temporary folder of its own, which is returned."""
    for name in ("work", "scratch"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    return tmp_path / "scratch"
