"""A map in a NetCDF file, and where its values lie."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames import (
    Curved,
    Everywhere,
    MapSource,
    Reader,
    StoredGrid,
    Triangles,
    on_axes,
)
from cryofem.files.reading.netcdf.coordinates import (
    coordinate_of,
    dimensions_of,
    is_angle,
    is_axis,
    is_in_degrees,
    is_on_map,
    metres,
    numbers_in,
    units_of,
)
from cryofem.files.reading.netcdf.grid_mappings import confirmed, declared_projections
from cryofem.files.reading.netcdf.meshes import StoredMesh, find_mesh
from cryofem.files.reading.netcdf.selection import key_for, one_map
from cryofem.files.reading.netcdf.validity import valid_values
from cryofem.files.reading.netcdf.variables import located, open_for, open_group, origin_of
from cryofem.files.reading.text import blaming
from cryofem.files.units_and_time import unit_length
from cryofem.meshes.projections import LONGITUDE_LATITUDE, is_geographic

if TYPE_CHECKING:
    import xarray

type _Pair = tuple["xarray.DataArray", "xarray.DataArray"]


@contextmanager
def open_netcdf(source: MapSource, likely: str | None = None) -> Iterator[StoredGrid]:
    """`likely` is a projection to try on the longitudes of a file that names none."""
    source = located(source)
    with open_for(source) as (dataset, array):
        if array.dtype.kind not in "biuf":
            raise InputError("it does not hold numbers")
        encoding, attributes = array.encoding, array.attrs
        rows, columns = np.append([1, 1], encoding.get("chunksizes") or [1])[-2:].tolist()
        yield replace(
            _Variable(dataset, array, source, likely).stored(),
            units=units_of(array),
            packing=(encoding.get("scale_factor", 1.0), encoding.get("add_offset", 0.0)),
            chunk=(rows, columns),
            standard_name=str(attributes.get("standard_name", "")).strip().lower(),
            long_name=str(attributes.get("long_name", "")),
        )


def read_triangles(source: MapSource) -> Triangles:
    """The mesh that a file's values lie on."""
    with open_group(source.file, source.group) as dataset, blaming(source.file):
        if (mesh := find_mesh(dataset)) is None:
            raise InputError("it holds no mesh: expected the nodes' x and y, and their triangles")
        points, crs = _Variable(dataset, mesh.x, source, None).points((mesh.x, mesh.y))
        return Triangles(points, mesh.triangles()[0], crs)


def read_along_x(source: MapSource) -> tuple[FloatArray, FloatArray, str]:
    """The distances in m, the values and their units, of a variable along a flowline."""
    with open_for(source) as (dataset, array):
        lines = [dataset[name] for name, v in dataset.variables.items() if v.ndim == 1]
        lines = [line for line in lines if line.dims[0] in array.dims]
        x = next((a for a in lines if is_on_map(a, "x") or "dist" in str(a.name).lower()), None)
        if x is None or find_mesh(dataset) is not None:
            raise InputError("it does not lie along a flowline, with a coordinate x or distance")
        values = valid_values(one_map(array, source, map_dimensions(x)))
        return metres(x, source.coordinate_units), values, units_of(array)


def map_dimensions(array: "xarray.DataArray") -> list[str]:
    return list(map(str, array.dims))


@dataclass(frozen=True)
class _Variable:
    dataset: "xarray.Dataset"
    array: "xarray.DataArray"
    source: MapSource
    likely: str | None

    def stored(self) -> StoredGrid:
        array, mesh = self.array, find_mesh(self.dataset)
        if mesh is not None and {mesh.nodes, mesh.faces} & set(array.dims):
            return self._on_mesh(mesh)
        axes, degrees = self._axes(), self._two_dimensional(is_in_degrees)
        places = self._two_dimensional(is_on_map)
        has_axes = axes is not None and all(map(is_axis, axes, "xy")) and not _count_cells(axes)
        if places is not None and not (has_axes and str(places[0].name).lower() == "x2d"):
            return self._on_places(places, degrees)
        if degrees is not None and not has_axes and (axes is None or _count_cells(axes)):
            return self._on_places(degrees)
        if axes is not None:
            return self._on_axes(axes, degrees)
        spread = [d for d in map_dimensions(array) if array.sizes[d] > 1 and not key_for(array, d)]
        for dimension in (d for d in spread if len(spread) > 1 and coordinate_of(array, d) is None):
            raise InputError(f"its dimension '{dimension}' has no coordinate variable")
        if len(spread) > 1 or any(is_axis(array[d], axis) for d in spread for axis in "xy"):
            raise InputError(
                f"expected numbers on two map axes, but its dimensions are ({dimensions_of(array)})"
            )
        value = valid_values(one_map(array, self.source, ())).reshape(1, 1)
        return StoredGrid(Everywhere(), lambda *_: value)

    def points(self, pair: _Pair) -> tuple[FloatArray, str | None]:
        """From the coordinates of each value: those in m or in degrees, and their projection."""
        crs = next(iter(self._projections(pair)), None)
        points = np.stack([self._coordinates(c.transpose(*pair[0].dims), crs) for c in pair], -1)
        if not np.all(np.abs(points) < ([720, 90.5] if is_geographic(crs) else 1e30)):
            raise InputError(
                f"coordinates '{pair[0].name}' and '{pair[1].name}' have missing values; they are "
                "needed on land too"
            )
        return points, crs

    def _axes(self) -> _Pair | None:
        """Those that are marked as x and y, and otherwise the last that are nothing else."""
        array = self.array
        found = {d: coordinate_of(array, d) for d in map_dimensions(array) if array.sizes[d] > 1}
        known = {d: c for d, c in found.items() if c is not None}
        marked = [next((d for d, c in known.items() if is_axis(c, axis)), None) for axis in "xy"]
        plain = [d for d in found if d not in marked and key_for(array, d) is None]
        x, y = (name or (plain.pop() if plain else None) for name in marked)
        return (known[x], known[y]) if x in known and y in known and x != y else None

    def _two_dimensional(self, is_it: Callable[["xarray.DataArray", str], bool]) -> _Pair | None:
        """Those that the variable names come first."""
        named = str(self.array.encoding.get("coordinates", "")).split()
        names = sorted(self.dataset.variables, key=lambda name: name not in named)
        arrays = [self.dataset[name] for name in names if self.dataset.variables[name].ndim > 1]
        flat = [a.squeeze(drop=True) for a in arrays if is_it(a, "x") or is_it(a, "y")]
        flat = [a for a in flat if a.ndim == 2 and set(a.dims) <= set(self.array.dims)]
        x, y = (next((a for a in flat if is_it(a, axis)), None) for axis in "xy")
        return None if x is None or y is None or set(x.dims) != set(y.dims) else (x, y)

    def _projections(self, pair: _Pair) -> list[str]:
        """What its coordinates may be in, the likeliest first."""
        source, x = self.source, pair[0]
        if source.crs and (x.ndim == 1 or not is_in_degrees(x, "x") or is_geographic(source.crs)):
            return [source.crs]
        if x.ndim == 2 and is_in_degrees(x, "x"):
            return [LONGITUDE_LATITUDE]
        readings = declared_projections(self.dataset, self.array, pair, source.coordinate_units)
        if is_angle(str(x.name), source.coordinate_units or units_of(x)):
            return [crs for crs in readings if is_geographic(crs)][:1] or [LONGITUDE_LATITUDE]
        return [] if readings and is_geographic(readings[0]) and units_of(x) else readings

    def _coordinates(self, coordinate: "xarray.DataArray", crs: str | None) -> FloatArray:
        if is_geographic(crs):
            return numbers_in(coordinate)
        units = self.source.coordinate_units
        return metres(coordinate, units) * (
            1 if units or units_of(coordinate) else unit_length(crs)
        )

    def _reader(self, rows: str, columns: str) -> Reader:
        array = one_map(self.array, self.source, (rows, columns))

        def read(these_rows: slice, these_columns: slice) -> FloatArray:
            values = valid_values(array.isel({rows: these_rows, columns: these_columns}))
            return values if array.dims[0] == rows else values.T

        return read

    def _on_axes(self, axes: _Pair, degrees: _Pair | None) -> StoredGrid:
        columns, rows = (str(axis.dims[0]) for axis in axes)
        readings = self._projections(axes)
        x, y = (self._coordinates(axis, next(iter(readings), None)) for axis in axes)
        places = np.broadcast_arrays(x, y[:, None])
        crs, by_degrees = self._confirmed(readings, places, degrees, (rows, columns))
        if crs == LONGITUDE_LATITUDE and not self.source.crs and _is_rotated(axes[0]):
            raise InputError("its pole is rotated, but it does not say where to; state its crs")
        if degrees and by_degrees is not None and readings and is_geographic(readings[0]):
            return self._on_places(degrees)
        return on_axes(x, y, crs, self._reader(rows, columns), by_degrees)

    def _on_places(self, pair: _Pair, degrees: _Pair | None = None) -> StoredGrid:
        rows, columns = (d for d in map_dimensions(self.array) if d in pair[0].dims)
        points, crs = self.points((pair[0].transpose(rows, columns), pair[1]))
        if np.all(points[..., 0] == points[:, :1, 0]):
            points, rows, columns = points.swapaxes(0, 1), columns, rows
        (x, y), read, by_degrees = np.moveaxis(points, -1, 0), self._reader(rows, columns), None
        if degrees is not None:
            crs, by_degrees = self._confirmed(
                [crs] if crs else [], (x, y), degrees, (rows, columns)
            )
        if np.all(x == x[0]) and np.all(y == y[:, :1]):
            return on_axes(x[0], y[:, 0], crs, read, by_degrees)
        other = None if by_degrees is None else Curved(by_degrees, LONGITUDE_LATITUDE)
        return StoredGrid(Curved(points, crs), read, other)

    def _confirmed(
        self,
        readings: list[str],
        places: Sequence[FloatArray],
        degrees: _Pair | None,
        dimensions: tuple[str, str],
    ) -> tuple[str | None, FloatArray | None]:
        """The projection or, if its longitudes and latitudes bear out none, those."""
        if self.source.crs:
            return self.source.crs, None
        both = None
        if degrees is not None and set(degrees[0].dims) == set(dimensions):
            both = degrees[0].transpose(*dimensions), degrees[1].transpose(*dimensions)
        crs, is_placed = confirmed(
            readings, self.dataset, places, both, self.likely, origin_of(self.source)
        )
        if is_placed or both is None:
            return crs, None
        return None, self.points(both)[0]

    def _on_mesh(self, mesh: StoredMesh) -> StoredGrid:
        (points, crs), (cells, faces) = self.points((mesh.x, mesh.y)), mesh.triangles()
        in_cells = mesh.nodes not in self.array.dims
        array = one_map(self.array, self.source, [mesh.faces if in_cells else mesh.nodes])

        def read(_rows: slice, columns: slice) -> FloatArray:
            return valid_values(array)[faces if in_cells else slice(None)][None, columns]

        return StoredGrid(Triangles(points, cells, crs, in_cells=in_cells), read)


def _count_cells(axes: _Pair) -> bool:
    """Whether they merely number the rows and columns."""
    return all(
        units_of(axis) in ("", "1") and axis.dtype.kind in "iuf" and np.all(np.diff(axis) == 1)
        for axis in axes
    )


def _is_rotated(axis: "xarray.DataArray") -> bool:
    return str(axis.name).lower() == "rlon" or axis.attrs.get("standard_name") == "grid_longitude"
