"""The name that a user gives to a file that is to be written."""

from collections.abc import Collection
from pathlib import Path

from cryofem.base import InputError


def output_path(given: Path | str, suffixes: Collection[str] = ()) -> Path:
    """In a folder that exists, and with one of `suffixes` if there are any. Not collective."""
    path = Path(given).expanduser()
    if suffixes and path.suffix.lower() not in suffixes:
        choice = "one of " * (len(suffixes) > 1) + ", ".join(suffixes)
        raise InputError(f"{path}: the name must end in {choice}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    return path
