"""Values on a rectangular map grid, and reading them from NetCDF."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cryofem.files._units import convert
from cryofem.meshes._arrays import FloatArray, IntArray
from cryofem.meshes._errors import InputError

if TYPE_CHECKING:
    import xarray

_UNDECLARED_FILL = 1e30  # NetCDF leaves 9.97e36 where nothing was written
_EDGE_TOLERANCE = 1e-6  # in grid cells
_FRACTION = re.compile(r"fraction|(dimension|unit)less|[(\[]?0 ?- ?1[)\]]?")
_AXIS_NAMES = {
    "x": re.compile(r"(projection_|grid_?|n|i)?x(c|\d+|_.*)?|east(ing)?"),
    "y": re.compile(r"(projection_|grid_?|n|j)?y(c|\d+|_.*)?|north(ing)?"),
}


@dataclass(frozen=True)
class Grid:
    """`values` of shape (len(y), len(x)), NaN where missing, on ascending axes in m."""

    x: FloatArray
    y: FloatArray
    values: FloatArray

    def sample(self, points: FloatArray) -> FloatArray:
        """Interpolate bilinearly at rows of x and y (m), from the neighbours that have a value.

        The result is NaN where none has, and outside the grid.
        """
        column, right = _locate(self.x, points[:, 0])
        row, up = _locate(self.y, points[:, 1])
        total, weights = np.zeros((2, len(points)))
        for j, i in np.ndindex(2, 2):
            values = self.values[row + j, column + i]
            weight = (right if i else 1 - right) * (up if j else 1 - up) * ~np.isnan(values)
            total += weight * np.nan_to_num(values)
            weights += weight
        return np.asarray(total / np.where(weights > 0, weights, np.nan))

    def filled(self) -> "Grid":
        """A grid in which each missing value is replaced by the nearest that is present."""
        missing = np.isnan(self.values)
        if not missing.any():
            return self
        from scipy.ndimage import distance_transform_edt

        nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
        return Grid(self.x, self.y, self.values[tuple(nearest)])


def read_grid(path: Path, variable: str, to_units: str, *, units: str | None = None) -> Grid:
    """Read a map of `variable` from a NetCDF file, converted to `to_units`. Not collective.

    `units` overrides the variable's own attribute. Coordinates and lengths that have neither are
    taken to be in metres.
    """
    with open_for(path, variable) as dataset:
        return to_grid(dataset[variable], to_units, units)


@contextmanager
def open_for(path: Path, variable: str) -> Iterator["xarray.Dataset"]:
    """A file that has `variable`. Errors in the block are made to name both."""
    with _open(path) as dataset:
        if variable not in dataset.variables:
            present = ", ".join(sorted(map(str, dataset.data_vars))) or "none"
            raise InputError(f"{path}: there is no variable '{variable}'; it has: {present}")
        try:
            yield dataset
        except InputError as error:
            raise InputError(f"{path}: variable '{variable}': {error}") from None
        except (OSError, RuntimeError) as error:
            raise InputError(f"{path}: variable '{variable}' is damaged: {error}") from None


def _open(path: Path) -> "xarray.Dataset":
    import xarray

    if not path.is_file():
        raise InputError(f"{path}: {'this is a folder' if path.is_dir() else 'no such file'}")
    try:
        raw = xarray.open_dataset(path.resolve(), engine="netcdf4", decode_cf=False)
    except PermissionError:
        raise InputError(f"{path}: no permission to read it") from None
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: not a NetCDF file, or a damaged one ({cause})") from None
    with path.open("rb") as file:
        is_netcdf3 = file.read(3) == b"CDF"
    if is_netcdf3 and path.stat().st_size < raw.nbytes:  # the library would read zeros
        raw.close()
        raise InputError(f"{path}: the file is cut short; was its download interrupted?")
    with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):
        return xarray.decode_cf(raw, decode_times=False, decode_timedelta=False)


def to_grid(
    array: "xarray.DataArray", to_units: str | None, units: str | None, density: float | None = None
) -> Grid:
    """Load a variable that has two map axes."""
    sizes = ", ".join(f"{name} = {size}" for name, size in array.sizes.items())
    array = array.squeeze(drop=True)
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise InputError(f"expected numbers on two map axes, but its dimensions are ({sizes})")
    first, second = (_coordinate(array, str(name)) for name in array.dims)
    transposed = is_axis(first, "x") or is_axis(second, "y")
    along_x, along_y = (first, second) if transposed else (second, first)
    x, y = _axis(along_x), _axis(along_y)

    values = to_values(array.T if transposed else array, to_units, units, density)
    values = values[:: 1 if y[0] < y[1] else -1, :: 1 if x[0] < x[1] else -1]
    return Grid(np.sort(x), np.sort(y), values)


def to_values(
    array: "xarray.DataArray", to_units: str | None, units: str | None, density: float | None = None
) -> FloatArray:
    """Load a variable, with NaN where it is missing. Without `to_units` it is not converted."""
    if array.dtype.kind not in "biuf":
        raise InputError("it does not hold numbers")
    values = np.array(array.values, dtype=np.float64)
    values[np.abs(values) > _UNDECLARED_FILL] = np.nan
    if np.isnan(values).all():
        raise InputError("all its values are missing")
    if to_units is None:
        return values
    units = units or _units_of(array) or (to_units if to_units in ("m", "1") else None)
    if units is None:
        raise InputError(f'it has no units attribute; state them, as in units = "{to_units}"')
    units = "1" if _FRACTION.fullmatch(units.lower()) else units
    return np.asarray(convert(values, units, to_units, density=density))


def _coordinate(array: "xarray.DataArray", dimension: str) -> "xarray.DataArray":
    if dimension in array.coords:
        return array[dimension]
    for coordinate in array.coords.values():
        if coordinate.dims == (dimension,):
            return coordinate
    raise InputError(f"its dimension '{dimension}' has no coordinate variable")


def is_axis(coordinate: "xarray.DataArray", axis: str) -> bool:
    hint = coordinate.attrs.get("axis") or coordinate.attrs.get("standard_name")
    return any(_AXIS_NAMES[axis].fullmatch(str(name).lower()) for name in (hint, coordinate.name))


def _units_of(array: "xarray.DataArray") -> str:
    return str(array.attrs.get("units", "")).strip()


def metres(coordinate: "xarray.DataArray") -> FloatArray:
    name, units = str(coordinate.name), _units_of(coordinate)
    if units.lower().startswith("deg") or (not units and name.lower().startswith(("lon", "lat"))):
        raise InputError(f"coordinate '{name}' is in degrees; project the grid to metres first")
    if coordinate.dtype.kind not in "iuf":
        raise InputError(f"coordinate '{name}' does not hold numbers")
    values = np.array(coordinate.values, dtype=np.float64)
    try:
        return np.asarray(convert(values, units or "m", "m"))
    except InputError as error:
        raise InputError(f"coordinate '{name}': {error}") from None


def _axis(coordinate: "xarray.DataArray") -> FloatArray:
    values = metres(coordinate)
    if not (np.all(np.diff(values) > 0) or np.all(np.diff(values) < 0)):
        raise InputError(f"coordinate '{coordinate.name}' must rise or fall throughout")
    return values


def _locate(axis: FloatArray, positions: FloatArray) -> tuple[IntArray, FloatArray]:
    """The interval that holds each position, and the fraction of the way along it or NaN."""
    index = np.clip(np.searchsorted(axis, positions) - 1, 0, len(axis) - 2)
    fraction = (positions - axis[index]) / (axis[index + 1] - axis[index])
    inside = np.abs(fraction - 0.5) <= 0.5 + _EDGE_TOLERANCE
    return index, np.where(inside, np.clip(fraction, 0, 1), np.nan)
