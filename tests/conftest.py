import os
import signal
from pathlib import Path

import pytest
from support import ROOT


@pytest.fixture(scope="session")
def reference():
    """The folder of third-party reference files, which is not part of the project."""
    folder = Path(os.environ.get("ABCFRAME_REFERENCE", ROOT.parent / "shared" / "reference"))
    if not folder.is_dir():
        pytest.skip("no reference folder: set ABCFRAME_REFERENCE")
    return folder.resolve()


@pytest.fixture(scope="session", autouse=True)
def interruptible_children():
    """A shell starts background jobs with Ctrl-C ignored, and their children would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
