"""Reads and writes run files."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from abcframe.component import validated
from abcframe.config import RunConfig
from abcframe.errors import InputError
from abcframe.storage.tables import decode

_LARGEST_BYTES = 4 * 2**20
_DEEPEST = 50
_TEXT_OR_COMMENT = re.compile(
    r""""{3}(?:\\.|[^\\])*?"{3,5}|\'{3}.*?\'{3,5}|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?|#[^\n]*""", re.S
)
_CURLY_QUOTES = "“”‘’„"


def read_config(path: Path) -> RunConfig:
    """The run file at `path`, whose own paths start from its folder."""
    document = _parse(_read(path), path)
    try:
        return validated(RunConfig, document, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"There is no run file {path}. `abcframe init toy` writes one.") from None
    except OSError as error:
        raise InputError(f"Cannot read the run file {path}: {error.strerror}.") from error
    if len(raw) > _LARGEST_BYTES:
        raise InputError(f"{path} is over 4 MiB, the limit for a run file. Is it the right file?")
    text = decode(raw, str(path))
    if b"\0" not in raw and raw.decode(errors="ignore").encode() != raw:
        _refuse_garbled(text, path)
    return text


def _refuse_garbled(text: str, path: Path) -> None:
    """What is not Unicode is read as Western European, which garbles names in other letters."""
    bare = _TEXT_OR_COMMENT.sub(lambda found: "" if found[0][0] == "#" else found[0], text)
    if found := re.search(r"[^\x00-\x7f]{3}|[ÂÃÎÏ][^\x00-\x7f]", bare):
        line = bare.count("\n", 0, found.start()) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.")


def _parse(text: str, path: Path) -> dict[str, Any]:
    _refuse_deep(text, path)
    try:
        return tomllib.loads(text)
    except (RecursionError, ValueError) as error:
        lines = text.rstrip().split("\n")
        found = re.search(r"at line (\d+)", str(error))
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1]
        cause = re.sub(r" \(at .*", "", str(error))
        message = f"{path}, line {number}: {cause}.\n    {line[:200]}\n{_advice(line)}"
        raise InputError(message.rstrip()) from error


def _refuse_deep(text: str, path: Path) -> None:
    """The parser's time grows as the square of a key's parts, and its stack with the brackets."""
    bare = _TEXT_OR_COMMENT.sub(lambda found: "x" + "\n" * found[0].count("\n"), text)
    depth = 0
    for number, line in enumerate(bare.split("\n"), 1):
        deepest = max(part.count(".") for part in re.split("[=,]", line))
        for bracket in re.findall(r"[][{}]", line):
            depth += 1 if bracket in "[{" else -1
            deepest = max(deepest, depth)
        if deepest > _DEEPEST:
            raise InputError(
                f"{path}, line {number}: the nesting is too deep. Use at most {_DEEPEST} levels "
                "of brackets, or of dots in a key."
            )
        if re.search(r"[^\s=,]{1001}", re.sub(r"[][{}]", " ", line)):
            raise InputError(
                f"{path}, line {number}: a key or number is over 1,000 characters. Shorten it."
            )


def _advice(line: str) -> str:
    if any(quote in line for quote in _CURLY_QUOTES):
        return 'Replace the curly quotes with straight ones (").'
    if odd := next((c for c in line if not c.isascii() and not c.isalnum()), None):
        return f"The line holds the character U+{ord(odd):04X}. Retype it in plain characters."
    if line.startswith("```"):
        return "Remove the Markdown fence."
    if "\\" in line:
        return "Put text with backslashes, such as LaTeX or a Windows path, in 'single quotes'."
    if re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
        return "Write numbers with a decimal point and no commas."
    if re.search(r"=\s*-?\.\d|\d\.(?!\d)", line):
        return "A decimal point needs a digit on both sides."
    if re.search(r"=\s*[A-Za-z]", line):
        return 'Text needs "quotes", and true and false are lower case.'
    return ""


def toml_text(document: Mapping[str, Any]) -> str:
    """`document` as a run file, with one line for each parameter so that their order is kept."""
    parameters = document.get("parameters", {})
    rest = {key: _plain(value) for key, value in document.items() if key != "parameters"}
    lines = [f"{_key(name)} = {_inline(_plain(value))}" for name, value in parameters.items()]
    return "\n".join([tomli_w.dumps(rest), "[parameters]", *lines, ""])


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(k)} = {_inline(v)}' for k, v in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"": value}).removeprefix('"" = ').rstrip("\n")


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value
