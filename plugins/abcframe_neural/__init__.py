"""Inference with a likelihood that neural networks learn from the simulations."""

from abcframe import Component, hookimpl
from abcframe_neural.method import Neural

__all__ = ["Neural"]


@hookimpl
def abcframe_methods() -> dict[str, type[Component]]:
    return {"neural": Neural}
