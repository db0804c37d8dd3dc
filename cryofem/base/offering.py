"""What a folder offers loads when it is first used, so that a run imports only what it needs."""

import ast
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path


def on_first_use(package: str) -> Callable[[str], object]:
    """The `__getattr__` of a package whose `__init__` imports its names under TYPE_CHECKING."""

    def load(name: str) -> object:
        home = offers(package).get(name)
        if home is None:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        if home == package:
            return import_module(f"{package}.{name}")
        value = getattr(import_module(home), name)
        setattr(sys.modules[package], name, value)
        return value

    return load


@cache
def offers(package: str) -> dict[str, str]:
    """Each name, with the module that it is imported from."""
    source = Path(str(sys.modules[package].__file__)).read_text(encoding="utf-8")
    return {
        alias.name: str(line.module)
        for block in ast.parse(source).body
        if isinstance(block, ast.If)
        for line in block.body
        if isinstance(line, ast.ImportFrom)
        for alias in line.names
    }
