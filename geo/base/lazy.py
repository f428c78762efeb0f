"""The one way in which start-up stays quick: a module is loaded only when one of its names is asked for."""

import ast
import sys
from importlib import import_module
from pathlib import Path
from typing import Any


def on_first_use(package: str) -> bool:
    """Serve the names that an `__init__` imports under `if on_first_use(__name__):`, when they are asked for.

    It gives False, so those lines never run; but mypy, import-linter and editors read them as any others.
    """
    module = sys.modules[package]
    blocks = [node for node in ast.parse(Path(str(module.__file__)).read_bytes()).body if isinstance(node, ast.If)]
    lines = [line for block in blocks for line in block.body if isinstance(line, ast.ImportFrom)]
    homes = {alias.name: f".{line.module}" for line in lines for alias in line.names}

    def load(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes[name], package), name)

    vars(module).update(__getattr__=load, __dir__=lambda: sorted(vars(module).get("__all__", homes)))
    return False


class library:
    """Another project's module that is slow to load and not always needed. It loads when a name in it is used."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(import_module(self._name), name)
