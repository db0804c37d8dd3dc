"""Opening a user's file, and decoding text however it was saved."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cryofem.base import InputError

MARKED_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_DATA = {
    b"version https://git-lfs": "this is a Git LFS pointer, not the data; run git lfs pull",
    b"\x1f\x8b": "this is a gzip archive; unpack it",
}


@contextmanager
def blaming(origin: object) -> Iterator[None]:
    """Put `origin` before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def require_file(path: Path) -> bytes:
    """The first bytes of a file that can be read."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'this is a folder' if path.is_dir() else 'no such file'}")
        with path.open("rb") as file:
            start = file.read(512)
    except PermissionError:
        raise InputError(f"{path}: no permission to read it") from None
    if not start:
        raise InputError(f"{path}: the file is empty")
    for mark, cause in _NOT_DATA.items():
        if start.startswith(mark):
            raise InputError(f"{path}: {cause}")
    return start


def read_lines(path: Path) -> list[str]:
    """For numbers and their labels: a legacy code page can garble only a label."""
    start = require_file(path)
    encoding = _encoding(start)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook or an archive; save the table as CSV")
    if "\0" in start.decode(encoding, errors="ignore"):
        raise InputError(f"{path}: this is a binary file, where text was expected")
    data = path.read_bytes()
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    return re.split(r"\r*\n|\r", _plain(text))


def each_line(path: Path) -> Iterator[str]:
    """As `read_lines`, for a file of numbers that may be large."""
    with path.open(encoding=_encoding(require_file(path)), errors="replace") as file:
        yield from map(_plain, file)


def text_of(start: bytes) -> str:
    return _plain(start.decode(_encoding(start), errors="ignore"))


def _plain(text: str) -> str:
    return text.replace("\ufeff", "").replace("\N{MINUS SIGN}", "-").rstrip("\x1a")


def _encoding(start: bytes) -> str:
    for mark, name in MARKED_ENCODINGS.items():
        if start.startswith(mark):
            return name
    for name, high, low in [("utf-16-le", 1, 0), ("utf-16-be", 0, 1)]:
        if start[high::2].count(0) > 0.4 * len(start) and 0 not in start[low::2]:
            return name
    return "utf-8"
