import pytest

import abcframe


@pytest.fixture
def run(tmp_path):
    """Runs tables in this process. Warnings are read from the result."""

    def run(output="results", resume=False, **tables):
        tables = {"seed": 1, "execution": {"backend": "inline"}} | tables
        return abcframe.run(tables, output=tmp_path / output, resume=resume, progress=False)

    return run
