"""Thinning a mask to lines one pixel wide, and tracing those lines."""

from collections.abc import Iterator

import numpy as np

from cryofem.base import BoolArray

type Pixel = tuple[int, int]

# (row, column) offsets in order around a pixel; the even ones share a side with it.
_RING = ((0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1))


def thin(mask: BoolArray) -> BoolArray:
    """Peel `mask` to a skeleton of the same connectivity (Guo and Hall, 1989)."""
    skeleton = np.pad(mask, 1)
    offsets = np.array(_RING)
    while True:
        size = np.count_nonzero(skeleton)
        for ring in (offsets, -offsets):
            rows, columns = np.nonzero(skeleton)
            peeled = _can_peel(skeleton[rows + ring[:, :1], columns + ring[:, 1:]])
            skeleton[rows[peeled], columns[peeled]] = False
        if np.count_nonzero(skeleton) == size:
            return skeleton[1:-1, 1:-1]


def _can_peel(ring: BoolArray) -> BoolArray:
    """Which pixels, given their (8, n) neighbours, neither end a line nor hold one together."""
    sides, corners = ring[::2], ring[1::2]
    corner_or_next_side = corners | np.roll(sides, -1, axis=0)
    branches = (~sides & corner_or_next_side).sum(axis=0)
    quadrants = np.minimum((sides | corners).sum(axis=0), corner_or_next_side.sum(axis=0))
    faces_away = (ring[1] | ring[2] | ~ring[7]) & ring[0]
    return (branches == 1) & (quadrants >= 2) & (quadrants <= 3) & ~faces_away


def trace(skeleton: BoolArray) -> Iterator[list[Pixel]]:
    """Yield the (row, column) paths between ends and junctions, then the closed loops.

    A junction belongs to every path that meets there. Lone pixels are left out.
    """
    pixels = [(row, column) for row, column in np.argwhere(skeleton).tolist()]
    occupied = set(pixels)
    untraced = {pixel: _neighbours(pixel, occupied) for pixel in pixels}
    stops = {pixel for pixel in pixels if len(untraced[pixel]) != 2}
    for start in sorted(stops) + pixels:
        while untraced[start]:
            path = [start]
            while untraced[path[-1]]:
                following = untraced[path[-1]].pop()
                untraced[following].remove(path[-1])
                path.append(following)
                if following in stops:
                    break
            yield path


def _neighbours(pixel: Pixel, occupied: set[Pixel]) -> list[Pixel]:
    """Adjacent pixels, less the diagonal shortcuts that would make a junction of each corner."""
    row, column = pixel
    return [
        (row + down, column + right)
        for down, right in _RING
        if (row + down, column + right) in occupied
        and not (down and right and {(row + down, column), (row, column + right)} & occupied)
    ]
