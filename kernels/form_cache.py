"""The cache in which DOLFINx keeps the forms that it has compiled."""

import struct
from contextlib import suppress
from functools import cache
from pathlib import Path

from dolfinx import jit


@cache
def jit_options() -> dict[str, object]:
    """For `fem.form`. Libraries that were cut short are removed first, to be compiled again."""
    folder = Path(jit.get_options()["cache_dir"])
    for mark in folder.glob("libffcx_*.c.cached"):
        name = mark.name.removesuffix(".c.cached")
        with suppress(OSError):
            libraries = list(folder.glob(f"{name}.*so"))
            if not (libraries and all(map(_is_whole, libraries))):
                for file in folder.glob(f"{name}.*"):
                    file.unlink(missing_ok=True)
    # The reference path serves small runs, whose time goes to compiling. -O1 halves that.
    return {"timeout": 600, "cffi_extra_compile_args": ["-O1", "-g0"]}


def _is_whole(library: Path) -> bool:
    """An ELF file ends in its table of sections. Other kinds are taken on trust."""
    with library.open("rb") as file:
        header = file.read(64)
    if len(header) < 64 or not any(header):
        return False
    if not header.startswith(b"\x7fELF\x02\x01"):
        return True
    start, size, count = struct.unpack_from("<Q10xHH", header, 40)
    return bool(library.stat().st_size >= start + size * count)
