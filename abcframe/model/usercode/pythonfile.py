"""The type of an option that names a user's Python file."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, SerializationInfo, ValidationInfo

from abcframe.component import beside_run_file, written_path
from abcframe.model.usercode.source import Source


def _read(path: Any, info: ValidationInfo) -> Source:
    if not isinstance(path, str | Path):
        raise ValueError(f'give the path of a Python file, such as "model.py", not {path!r}.')
    return Source.read(beside_run_file(Path(path), info))


def written_source(source: Source, info: SerializationInfo) -> str:
    """Its path; or, for `identity`, its name, since an edit earns a warning and no refusal."""
    identity = (info.context or {}).get("identity")
    return source.path.name if identity else written_path(source.path, info)


PythonFile = Annotated[Source, PlainValidator(_read), PlainSerializer(written_source)]
"""The option's value has `path`, `attribute(name)`, `imports()` and `files()`, and pickles."""
