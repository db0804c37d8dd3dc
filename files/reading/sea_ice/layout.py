"""Where the cells of a user's sea ice lie, and in which projection."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray, InputError, on_root
from cryofem.files.reading.frames import Area, Curved, Everywhere, Frame, Rectangular, cell_edges
from cryofem.files.reading.inputs import SeaIceInputs
from cryofem.files.reading.sea_ice.source import Source
from cryofem.meshes.footprints import cell_count
from cryofem.meshes.projections import (
    LONGITUDE_LATITUDE,
    box_round,
    is_conformal,
    is_geographic,
    local_projection,
    points_in,
    stereographic_round,
    transform,
)

_log = logging.getLogger("cryofem")
_SINGLE_PRECISION = 1e-3  # of a cell
_POLAR = 50  # degrees of latitude, beyond which a wide sea takes a polar projection

type RequireRoom = Callable[[float, str], None]
"""Refuses a number of cells that would not fit in memory, with some advice."""


@dataclass(frozen=True)
class Layout:
    """The cells in the run's projection.

    Attributes:
        origin: What to blame for them.
        corners, centres: Shape (rows, columns, 2), with one more of each for the corners.
        area: Its spacing is half the cells' least side.
    """

    origin: str
    corners: FloatArray
    centres: FloatArray
    area: Area


def find_layout(inputs: SeaIceInputs, comm: MPI.Comm, require_room: RequireRoom) -> Layout:
    name = inputs.grid_source
    given = on_root(comm, lambda: _given_projection(inputs))
    if inputs.x and inputs.y and inputs.resolution:
        sides = [(high - low) / inputs.resolution for low, high in (inputs.x, inputs.y)]
        require_room(max(sides[0], 1) * max(sides[1], 1), f"raise {inputs.called('resolution')}")
        x, y = (
            np.linspace(low, high, cell_count(high - low, inputs.resolution) + 1)
            for low, high in (inputs.x, inputs.y)
        )
        origin, corners = inputs.called("box"), _lattice(x, y)
        centres = _lattice((x[:-1] + x[1:]) / 2, (y[:-1] + y[1:]) / 2)
    else:
        assert name
        source = on_root(comm, lambda: Source(inputs, name, is_quiet=True))
        frame = on_root(comm, lambda: source.frame(Area(given)))
        require_room(frame.shape[0] * frame.shape[1], _own_cells(inputs))
        origin, (corners, centres) = (
            f"the cells of {source.origin}",
            _cells_of(frame, given, source, _own_cells(inputs)),
        )
    crs = given
    if (
        given
        and inputs.true_areas
        and not is_conformal(points_in(box_round(_rows(corners), given), 5), given)
    ):
        crs = _conformal(corners, given)
        _log.info("  %s is not conformal, so the cells are moved to %s", given[:80], crs)
    corners, centres = (
        transform(_rows(p), given, crs).reshape(p.shape) for p in (corners, centres)
    )
    side = min(np.linalg.norm(np.diff(corners, axis=axis), axis=2).min() for axis in (0, 1))
    window = box_round(_rows(corners), None)
    area = Area(crs, window, float(side) / 2 or None, None if crs == given else given)
    return Layout(origin, corners, centres, area)


def _own_cells(inputs: SeaIceInputs) -> str:
    return f"give {inputs.called('x')}, {inputs.called('y')} and a {inputs.called('resolution')}"


def _given_projection(inputs: SeaIceInputs) -> str | None:
    """That of the cells' own map, or else the first that any input names."""
    if inputs.crs:
        return inputs.crs
    frames = {name: Source(inputs, name, is_quiet=True).frame(Area()) for name in inputs.in_files()}
    frames = {name: frame for name, frame in frames.items() if not isinstance(frame, Everywhere)}
    named = {name: frame.crs for name, frame in frames.items()}
    named |= {} if inputs.x is None else {"box": None}
    in_degrees = [name for name, crs in named.items() if is_geographic(crs)]
    if all(named.values()) and inputs.grid_source in in_degrees:
        named = {name: named[name] for name in in_degrees}
    if (crs := inputs.first_projection(named, example="EPSG:3413")) or not in_degrees:
        return crs
    degrees = _rows(frames[in_degrees[0]].centres(LONGITUDE_LATITUDE))
    west, south, east, north = window = box_round(degrees, LONGITUDE_LATITUDE)
    if east - west <= 12:
        return local_projection(window, LONGITUDE_LATITUDE)
    if abs(middle := (south + north) / 2) > _POLAR:
        return "EPSG:3413" if middle > 0 else "EPSG:3031"
    return stereographic_round(np.array([(west + east) / 2, middle]), LONGITUDE_LATITUDE)


def _conformal(corners: FloatArray, given: str) -> str:
    """For a polar projection, the one whose axes point the same way."""
    origin = transform(np.array([[0.0, 0], [0, -1e3], [0, 1e3]]), given, LONGITUDE_LATITUDE)
    if abs(latitude := origin[0, 1]) > 89.99:
        meridian = round(origin[1 if latitude > 0 else 2, 0], 2) + 0.0
        return stereographic_round(np.array([meridian, round(latitude)]), LONGITUDE_LATITUDE, "g")
    return stereographic_round(_rows(corners).mean(axis=0), given)


def _cells_of(
    frame: Frame, crs: str | None, source: Source, advice: str
) -> tuple[FloatArray, FloatArray]:
    """Corners midway between the centres, in rows and columns that turn as x and y do."""
    if isinstance(frame, Everywhere):
        raise InputError(f"{source.origin} is one number, not a map")
    if not isinstance(frame, Rectangular | Curved):
        raise InputError(f"{source.origin} lies on triangles, which sea ice cannot take: {advice}")
    if isinstance(frame, Rectangular) and frame.lies_in(crs):
        return _lattice(*(cell_edges(_even(a)) for a in (frame.x, frame.y))), _lattice(
            frame.x, frame.y
        )
    centres = frame.centres(crs)
    if (
        np.abs(np.diff(centres[..., 0], axis=0)).mean()
        > np.abs(np.diff(centres[..., 0], axis=1)).mean()
    ):
        centres = centres.swapaxes(0, 1)
    if np.diff(centres[..., 0], axis=1).mean() < 0:
        centres = centres[:, ::-1]
    (x_up, x_right), (y_up, y_right) = np.gradient(centres[..., 0]), np.gradient(centres[..., 1])
    areas = x_right * y_up - x_up * y_right
    if not (np.all(areas > 0) or np.all(areas < 0)):
        raise InputError(
            f"the coordinates of {source.origin} describe a grid that folds over itself: {advice}"
        )
    centres = centres if np.all(areas > 0) else centres[::-1]
    return np.stack([cell_edges(centres[..., axis]) for axis in (0, 1)], axis=-1), centres


def _even(axis: FloatArray) -> FloatArray:
    """If it is so but for round-off."""
    even = np.linspace(axis[0], axis[-1], len(axis))
    return even if np.abs(axis - even).max() < _SINGLE_PRECISION * (even[1] - even[0]) else axis


def _lattice(x: FloatArray, y: FloatArray) -> FloatArray:
    return np.stack(np.meshgrid(x, y), axis=-1)


def _rows(points: FloatArray) -> FloatArray:
    return points.reshape(-1, 2)
