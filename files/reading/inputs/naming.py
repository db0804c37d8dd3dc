"""Inputs by name, and those names as a user wrote them."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

from cryofem.base import InputError
from cryofem.files.reading.frames import MapSource
from cryofem.meshes.projections import is_geographic


@dataclass(frozen=True)
class Spelling:
    """How messages name the inputs: by default as a script's arguments.

    Attributes:
        table: The table of a TOML file that holds them, if one does.
        others: The names of those that are spelt in another way.
    """

    table: str | None = None
    others: Mapping[str, str] = field(default_factory=dict)

    def __call__(self, name: str) -> str:
        return self.others.get(name, f"{self.table}.{name}" if self.table else name)

    def set_to(self, name: str, value: str | bool) -> str:
        if self.table:
            return f"{self(name)} = {json.dumps(value)}"
        return f"{self(name)}={value if isinstance(value, bool) else json.dumps(value)}"

    def entry(self, key: str, value: str) -> str:
        """Of a table or a dictionary."""
        return f'{key} = "{value}"' if self.table else f'"{key}": "{value}"'


@dataclass(frozen=True, kw_only=True)
class NamedInputs(ABC):
    """They hold no maps, so they can be sent to other ranks.

    Attributes:
        called: Gives an input's name for a message.
        crs: The run's projection, and that of files without one; by default the first file's.
    """

    called: Spelling = field(default_factory=Spelling)
    crs: str | None = None
    true_areas: bool = True

    @property
    def span_names(self) -> str:
        return f"{self.called('start')} and {self.called('duration')}"

    @abstractmethod
    def map_names(self) -> tuple[str, ...]:
        """Of those that may be maps, in the order in which they have a say in the projection."""

    def source(self, name: str) -> MapSource | float:
        return getattr(self, name)

    def given(self, *names: str) -> list[str]:
        """Those of `names` that are set."""
        return [name for name in names if self.source(name) is not None]

    def in_files(self) -> list[str]:
        return [name for name in self.map_names() if isinstance(self.source(name), MapSource)]

    def origin(self, name: str) -> str:
        """Where an input comes from, for messages."""
        source, called = self.source(name), self.called(name)
        return f"{called} ({source.origin})" if isinstance(source, MapSource) else called

    def first_projection(self, projections: Mapping[str, str | None], example: str) -> str | None:
        """Among those of some inputs, by name. None if all are in degrees, or none is known."""
        for crs in projections.values():
            if crs is not None and not is_geographic(crs):
                return crs
        in_degrees = [self.called(name) for name, crs in projections.items() if crs is not None]
        unknown = [self.called(name) for name, crs in projections.items() if crs is None]
        if in_degrees and unknown:
            raise InputError(
                f"{in_degrees[0]} is in degrees, but {unknown[0]} does not name its projection. "
                f"State it, as in {self.called.set_to('crs', example)}"
            )
        return None
