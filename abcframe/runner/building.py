"""Builds the method that a config chooses, with the tables that belong to it."""

from typing import Any

from abcframe.config import COMMON_STOP_RULES, METHOD_TABLES, Named, RunConfig
from abcframe.errors import InputError
from abcframe.protocols import Method
from abcframe.registry import installed


def build(config: RunConfig, kind: str, table: Named | None) -> Any:
    """The component that one of the config's tables names."""
    if table is None:
        return None
    return installed().build(kind, table.name, table.options, config.context.folder, f"[{kind}]")


def build_method(config: RunConfig) -> Method:
    name, options = config.method_name, config.method.options if config.method else {}
    try:
        fields = installed().find("method", name).value.model_fields
    except InputError as error:
        raise InputError(f"[method]: {error}") from error
    tables = {}
    for key in METHOD_TABLES:
        table = getattr(config, key)
        if key in options:
            raise InputError(f"[method] {key}: give this as a table of its own, [{key}].")
        if key not in fields:
            _check_unused(config, key)
        elif table is not None:
            tables[key] = build(config, key, table) if isinstance(table, Named) else table
        elif fields[key].is_required():
            raise InputError(f"[{key}]: this is required by the method {name}. Add it.")
    method: Method = installed().build(
        "method", name, options | tables, config.context.folder, "[method]"
    )
    return method


def _check_unused(config: RunConfig, key: str) -> None:
    """Refuse settings that the method would ignore."""
    table, place = getattr(config, key), f"[{key}]"
    default = RunConfig.model_fields[key].get_default(call_default_factory=True)
    if key == "stop":
        own = [
            r for r, value in table if r not in COMMON_STOP_RULES and value != getattr(default, r)
        ]
        table, place = (table, f"{place} {own[0]}") if own else (default, place)
    if table != default:
        implied = ", as there is no [distance]" * (config.method is None)
        fix = "choose another [method]" if config.method else "add a [distance] to use ABC"
        raise InputError(
            f"{place}: the method is {config.method_name}{implied}, and does not use this. "
            f"Remove it, or {fix}."
        )
