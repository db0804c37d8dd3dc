"""Format 2 gives each element a physical tag, but Gmsh keeps them by elementary entity.

Where groups share an entity, as in converted files, they would merge.
"""

import functools
import re
import struct
from collections.abc import Callable, Iterator
from typing import Any

from cryofem.base import InputError

type _Properties = Callable[[int], tuple[Any, ...]]

_ELEMENTS = re.compile(rb"^\$Elements\s+(\d+)[ \t\r]*\n", re.MULTILINE)


def with_a_curve_per_group(data: bytes, is_binary: bool, model: Any) -> bytes:
    """The mesh with each edge's physical tag as its elementary tag too."""
    header = _ELEMENTS.search(data)
    if header is None:
        return data
    start, end = header.end(), data.rfind(b"$EndElements")
    properties = functools.cache(model.mesh.getElementProperties)
    try:
        if is_binary:
            order = ">" if b"\n\0\0\0\1" in data[:40] else "<"
            elements = b"".join(_blocks(data[start:end], int(header[1]), order, properties))
        else:
            elements = b"\n".join(_line(line, properties) for line in data[start:end].split(b"\n"))
    except Exception:  # for an unknown type, Gmsh raises nothing narrower
        raise InputError("a damaged Gmsh mesh (its elements cannot be read)") from None
    return data[:start] + elements + data[end:]


def _line(line: bytes, properties: _Properties) -> bytes:
    words = line.split()
    if not words or properties(int(words[1]))[1] != 1 or not (tags := int(words[2])):
        return line
    return b" ".join([*words[:2], b"2", words[3], words[3].lstrip(b"-"), *words[3 + tags :]])


def _blocks(data: bytes, count: int, order: str, properties: _Properties) -> Iterator[bytes]:
    at = 0
    while count > 0:
        kind, size, tags = struct.unpack_from(f"{order}3i", data, at)
        if size < 1 or tags < 0:
            raise ValueError
        _, dimension, _, nodes, *_ = properties(kind)
        block = data[at : at + 12 + 4 * size * (1 + tags + nodes)]
        at, count = at + len(block), count - size
        if dimension == 1 and tags:
            yield struct.pack(f"{order}3i", kind, size, 2)
            for row in struct.iter_unpack(f"{order}{1 + tags + nodes}i", block[12:]):
                yield struct.pack(f"{order}{3 + nodes}i", *row[:2], abs(row[1]), *row[-nodes:])
        else:
            yield block
    yield data[at:]
