"""Which settings a restarted run inherits, and which it may change."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from cryofem.base import InputError, on_root
from cryofem.experiments.framework.cases import Case
from cryofem.experiments.framework.settings import Section, as_table, read_toml, resolve


@dataclass(frozen=True)
class FormerSettings:
    """Those of the run in `folder`."""

    folder: Path
    case: str
    table: dict[str, Any]

    def inherited_by(self, case: Case[Any]) -> dict[str, Any]:
        if case.name != self.case:
            raise InputError(
                f"--restart: {self.folder} holds a run of {self.case}, not {case.name}"
            )
        return _completed(self.table, case.settings.lasting())

    def lent_to(self, case: Case[Any], table: dict[str, Any]) -> dict[str, Any]:
        """A file's settings, with those that last if it does not give them."""
        former = dict(_flatten(self.inherited_by(case)))
        return _completed(table, {key: former[key] for key in case.settings.lasting()})

    def require_continued_by(self, case: Case[Any], settings: Section) -> None:
        """Where the former run has a former default, `settings` take it if they leave it unset."""
        former = resolve(case.settings, self.inherited_by(case))
        stored = dict(_flatten(former))
        for key, value in settings.former_defaults().items():
            if stored.get(key) == value:
                settings.fill(key, value)
        before, after = dict(_flatten(as_table(former))), dict(_flatten(as_table(settings)))
        movable = _path_keys(former) & _path_keys(settings)
        for key in before | after:
            if before.get(key) != after.get(key) and not (key in movable or _may_change(key)):
                raise InputError(
                    f"--restart: {key} is {after.get(key, 'unset')}, but the run in {self.folder} "
                    f"has {before.get(key, 'it unset')}. Other settings need a new "
                    f"run in another --out; land ice can start it from initial={self.folder}"
                )


def former_settings(comm: MPI.Comm, folder: Path) -> FormerSettings:
    def read() -> dict[str, Any]:
        if not (folder / "settings.toml").exists():
            raise InputError(f"--restart: there is no run in {folder}")
        return read_toml(folder / "settings.toml")

    table = on_root(comm, read)
    return FormerSettings(folder, str(table.pop("case", None)), table)


def _completed(table: dict[str, Any], values: dict[str, object]) -> dict[str, Any]:
    table = copy.deepcopy(table)
    for key, value in values.items():
        section, name = key.split(".")
        if isinstance(table.setdefault(section, {}), dict):
            table[section].setdefault(name, value)
    return table


def _may_change(key: str) -> bool:
    """How the run is stepped, solved and saved."""
    return key.partition(".")[0] in ("time", "solver", "checkpoint") and key != "time.start"


def _path_keys(settings: Section) -> set[str]:
    return {key for key, value in _flatten(settings) if isinstance(value, Path)}


def _flatten(table: Section | dict[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in dict(table).items():
        if isinstance(value, list) and value and isinstance(value[0], Section | dict):
            yield from _flatten({str(i): item for i, item in enumerate(value)}, f"{prefix}{name}.")
        elif isinstance(value, Section | dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
