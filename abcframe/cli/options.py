"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

RunFile = Annotated[
    Path, typer.Argument(metavar="RUN_FILE", help="The run file, such as run.toml.")
]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")]
Seed = Annotated[int | None, typer.Option(help="Use this seed instead of the run file's.")]
Workers = Annotated[int | None, typer.Option(help="The number of worker processes.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
