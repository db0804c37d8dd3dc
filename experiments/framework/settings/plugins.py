"""A setting that names a user's process or law in a Python file."""

import hashlib
import importlib
import inspect
import json
import sys
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, Self

import tomli_w
from pydantic import BeforeValidator, Field, model_validator

from cryofem.base import InputError
from cryofem.experiments.framework.settings.sections import Section


class Plugin(Section):
    """It may be written as "file.py:Name", or as "package.module:Name"."""

    file: Path | None = Field(None, description="The Python file.")
    module: str | None = Field(None, description="Or else an installed module.")
    name: str = Field(description="Of the class in it, or of a function that makes the object.")
    arguments: dict[str, Any] = Field({}, description="Its keyword arguments, in its own units.")

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: Any) -> Any:
        if isinstance(given, dict | Plugin):
            return given
        if not isinstance(given, str) or ":" not in given:
            raise ValueError('name it as "file.py:Name". A script adds an object with add_process')
        place, _, name = given.rpartition(":")
        return {"file" if place.endswith(".py") else "module": type(given)(place), "name": name}

    @model_validator(mode="after")
    def _require_a_place_and_plain_arguments(self) -> Self:
        if (self.file is None) == (self.module is None):
            raise ValueError("give either its file or its module")
        try:
            json.dumps(self.arguments, allow_nan=False), tomli_w.dumps(self.arguments)
        except (TypeError, ValueError):
            raise ValueError(
                "its arguments are stored with the run, so they must be finite numbers, text, "
                "true or false, or lists and tables of those"
            ) from None
        return self

    @property
    def origin(self) -> str:
        return f"{self.name} in {self.file or self.module}"

    def find(self, setting: str) -> Callable[..., Any]:
        """Runs the file, once. Not collective."""
        try:
            module = (
                _run(self.file, self.file.read_bytes())
                if self.file
                else importlib.import_module(str(self.module))
            )
        except Exception as error:
            raise InputError(f"{setting}: {self._explain(error)}") from None
        maker: Callable[..., Any] | None = getattr(module, self.name, None)
        if not callable(maker):
            own = [
                n
                for n, v in vars(module).items()
                if getattr(v, "__module__", "") == module.__name__
            ]
            raise InputError(
                f"{setting}: there is no class or function {self.origin}; "
                f"it has: {', '.join(own) or 'none'}"
            )
        try:
            inspect.signature(maker).bind_partial(**self.arguments)
        except TypeError as error:
            raise InputError(f"{setting}: {self.origin} {error}") from None
        return maker

    def create(
        self, setting: str, offered: Mapping[str, object] = {}, chosen: Collection[str] = ()
    ) -> Any:
        """It gets those of the `offered` arguments that it names, and must take the `chosen`."""
        maker = self.find(setting)
        takes = inspect.signature(maker).parameters.keys() - self.arguments.keys()
        for name in sorted(set(chosen) - takes):
            raise InputError(
                f"{setting}: this run's {name} would have no effect, as {self.origin} takes no "
                "such argument or is given its own"
            )
        try:
            return maker(
                **{name: offered[name] for name in takes & offered.keys()}, **self.arguments
            )
        except Exception as error:
            raise InputError(f"{setting}: {self.name}: {self._explain(error)}") from None

    def _explain(self, error: Exception) -> str:
        if isinstance(error, OSError) and self.file and error.filename == str(self.file):
            return f"{self.file}: {error.strerror}"
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(self.file)]
        return f"{self.file or self.module}{''.join(lines[-1:])}: {type(error).__name__}: {error}"


type Plugins = Annotated[list[Plugin], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
PROCESSES = Field(None, description='Your own, in their order, as in ["file.py:Name"].')


def create_processes(plugins: list[Plugin] | None) -> list[Any]:
    return [plugin.create("processes") for plugin in plugins or []]


def create_terms(plugin: Plugin | None, setting: str) -> Callable[..., Any] | None:
    """It names the term, which then gets the `arguments` at each call, or what makes the term."""
    if plugin is None:
        return None
    found = plugin.find(setting)
    parameters = inspect.signature(found).parameters.values()
    unfilled = [p for p in parameters if p.default is p.empty and p.name not in plugin.arguments]
    if inspect.isclass(found) or not unfilled:
        return plugin.create(setting)
    return partial(found, **plugin.arguments)


def plugins_in(settings: Section, prefix: str = "") -> Iterator[tuple[str, Plugin]]:
    """Each with its setting's key."""
    for name, value in settings:
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, Plugin):
                yield prefix + name, item
            elif isinstance(item, Section):
                yield from plugins_in(item, f"{prefix}{name}.")


@cache
def _run(path: Path, source: bytes) -> ModuleType:
    """As a module, which may import the files beside it."""
    module = ModuleType(f"cryofem_plugin_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(source, path, "exec"), vars(module))
    return module
