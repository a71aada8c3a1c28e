"""The Python entry points."""

from abcframe.api.groups import Runs
from abcframe.api.inferring import infer
from abcframe.api.result import Run
from abcframe.api.running import load, run
from abcframe.api.sampling import sample
from abcframe.config import RunConfig

__all__ = ["Run", "RunConfig", "Runs", "infer", "load", "run", "sample"]
