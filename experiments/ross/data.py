"""The four EISMINT-Ross files. x runs along the grid's columns, and y along its rows."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cryofem.base import BoolArray, FloatArray, InputError
from cryofem.files.reading.text import read_lines

SPACING = 6822.0  # m

_FIELDS = 10
_DEGREES = np.array([1, 1 / 60, 1 / 3600])


@dataclass(frozen=True)
class Velocities:
    """Rows of x and y in m, and of u and v in m/yr."""

    points: FloatArray
    values: FloatArray


@dataclass(frozen=True)
class Ross:
    """Maps have the shape (rows, columns).

    Attributes:
        is_sea: The grid's fictitious shelf, beyond the real front.
        speed: Interpolated from the stations, in m/yr; NaN where it is not reliable.
        inflow: The grid points where ice streams and glaciers enter.
        stations: Those of RIGGS, of which some lie off the shelf.
    """

    is_shelf: BoolArray
    is_sea: BoolArray
    thickness: FloatArray
    speed: FloatArray
    inflow: Velocities
    stations: Velocities


def read_ross(folder: Path) -> Ross:
    """Not collective."""
    rows, columns, fields = _grid(folder / "111by147Grid.dat")
    mask, azimuth, speed, thickness, reliable, _, fictitious, *_ = fields
    streams = _inflow_table(folder / "kbc.dat", 2, mask.shape)
    glaciers = _inflow_table(folder / "inlets.dat", 4, mask.shape)
    at_streams = tuple(streams.T.astype(int) - 1)
    streams = np.column_stack([streams, azimuth[at_streams], speed[at_streams]])
    inflow = np.vstack([streams, glaciers])
    return Ross(
        is_shelf=(mask == 1) & (fictitious == 0),
        is_sea=fictitious == 1,
        thickness=thickness,
        speed=np.where(reliable == 1, speed, np.nan),
        inflow=Velocities((inflow[:, [1, 0]] - 1) * SPACING, _components(*inflow[:, 2:].T)),
        stations=_stations(folder / "riggs_clean.dat", rows, columns),
    )


def _grid(path: Path) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The edges of the rows and of the columns, in degrees of the RIGGS grid, and the fields."""
    text = "\n".join(read_lines(path))
    blocks = [_numbers(path, block) for block in re.split(r"#.*", text)[1:]]
    if len(blocks) != 3 + _FIELDS:
        raise InputError(f"{path} has {len(blocks)} blocks after a # line, not {3 + _FIELDS}")
    _, rows, columns, *fields = blocks
    shape = len(rows) - 1, len(columns) - 1
    if min(shape) < 2 or np.any(np.diff(rows) <= 0) or np.any(np.diff(columns) <= 0):
        raise InputError(f"{path}: the positions of rows and columns must be three or more, rising")
    for number, field in enumerate(fields, start=1):
        if field.size != np.prod(shape):
            raise InputError(
                f"{path}: field {number} has {field.size} values, not {shape[0]} × {shape[1]}"
            )
    return rows, columns, np.reshape(fields, (_FIELDS, *shape))


def _inflow_table(path: Path, width: int, shape: tuple[int, ...]) -> FloatArray:
    """Its first columns are the grid's row and column, counted from 1."""
    table = _table(path, width)
    for row, column in table[np.any((table[:, :2] < 1) | (table[:, :2] > shape), axis=1), :2]:
        raise InputError(f"{path}: row {row:g}, column {column:g} is not on the grid")
    return table


def _stations(path: Path, rows: FloatArray, columns: FloatArray) -> Velocities:
    table = _table(path, 14)
    north, east = -table[:, 3:6] @ _DEGREES, -table[:, 9] * (table[:, 6:9] @ _DEGREES)
    points = np.column_stack([_metres(east, columns), _metres(north, rows)])
    return Velocities(points, _components(table[:, 12], table[:, 10]))


def _metres(degrees: FloatArray, edges: FloatArray) -> FloatArray:
    """From the middle of the first cell. What lies beyond the edges stays off the grid."""
    return np.asarray(SPACING * np.interp(degrees, edges, np.arange(len(edges)) - 0.5))


def _components(azimuth: FloatArray, speed: FloatArray) -> FloatArray:
    angle = np.radians(azimuth)
    return np.column_stack([speed * np.sin(angle), speed * np.cos(angle)])


def _table(path: Path, width: int) -> FloatArray:
    rows = [_numbers(path, line) for line in read_lines(path)]
    for number, row in enumerate(rows, start=1):
        if len(row) not in (0, width):
            raise InputError(f"{path}: line {number} has {len(row)} columns, not {width}")
    if not any(map(len, rows)):
        raise InputError(f"{path} is empty")
    return np.concatenate(rows).reshape(-1, width)


def _numbers(path: Path, text: str) -> FloatArray:
    try:
        numbers = np.array(text.split(), dtype=np.float64)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{path} has a number that is not finite")
    return numbers
