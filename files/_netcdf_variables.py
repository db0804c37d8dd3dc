"""The variables and coordinates of a NetCDF file."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cryofem.files._map_grid import Grid
from cryofem.files._netcdf_validity import declare_default_fills, valid_values
from cryofem.files._text import require_file
from cryofem.files._units import convert
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError

if TYPE_CHECKING:
    import xarray

_UNDECLARED_FILL = 1e30  # NetCDF leaves 9.97e36 where nothing was written
_FRACTION = re.compile(r"fraction|(dimension|unit)less|[(\[]?0 ?- ?1[)\]]?")
_AXIS_NAMES = {
    "x": re.compile(r"(projection_|grid_?|n|i)?x(c|\d+|_.*)?|east(ing)?|(r|grid_)?lon(gitude)?"),
    "y": re.compile(r"(projection_|grid_?|n|j)?y(c|\d+|_.*)?|north(ing)?|(r|grid_)?lat(itude)?"),
}


@contextmanager
def open_for(path: Path, variable: str) -> Iterator["xarray.Dataset"]:
    """A file that has `variable`. Errors in the block are made to name both."""
    with open_dataset(path) as dataset:
        if variable not in dataset.variables:
            present = ", ".join(sorted(map(str, dataset.data_vars))) or "none"
            raise InputError(f"{path}: there is no variable '{variable}'; it has: {present}")
        try:
            yield dataset
        except InputError as error:
            raise InputError(f"{path}: variable '{variable}': {error}") from None
        except (OSError, RuntimeError) as error:
            raise InputError(f"{path}: variable '{variable}' is damaged: {error}") from None


def open_dataset(path: Path) -> "xarray.Dataset":
    import xarray

    require_file(path)
    try:
        raw = xarray.open_dataset(path.resolve(), engine="netcdf4", decode_cf=False, cache=False)
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: not a NetCDF file, or a damaged one ({cause})") from None
    with path.open("rb") as file:
        is_netcdf3 = file.read(3) == b"CDF"
    if is_netcdf3 and path.stat().st_size < raw.nbytes:  # the library would read zeros
        raw.close()
        raise InputError(f"{path}: the file is cut short; was its download interrupted?")
    declare_default_fills(raw)
    with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):
        return xarray.decode_cf(raw, decode_times=False, decode_timedelta=False)


def to_grid(array: "xarray.DataArray", to_units: str | None, units: str | None) -> Grid:
    """Load a variable that has two map axes."""
    sizes, array = dimensions_of(array), array.squeeze(drop=True)
    require_map(array, sizes)
    along_x, along_y, is_transposed = map_axes(array)
    x, y = _axis(along_x), _axis(along_y)

    values = to_values(array.T if is_transposed else array, to_units, units)
    values = values[:: 1 if y[0] < y[1] else -1, :: 1 if x[0] < x[1] else -1]
    return Grid(np.sort(x), np.sort(y), values)


def dimensions_of(array: "xarray.DataArray") -> str:
    return ", ".join(f"{name} = {size}" for name, size in array.sizes.items())


def require_map(array: "xarray.DataArray", sizes: str, advice: str = "") -> None:
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise InputError(
            f"expected numbers on two map axes, but its dimensions are ({sizes}){advice}"
        )


def map_axes(array: "xarray.DataArray") -> tuple["xarray.DataArray", "xarray.DataArray", bool]:
    """The coordinates x and y, and whether x is the first dimension."""
    first, second = (_coordinate_of(array, str(name)) for name in array.dims)
    if is_axis(first, "x") or is_axis(second, "y"):
        return first, second, True
    return second, first, False


def to_values(
    array: "xarray.DataArray", to_units: str | None, units: str | None, density: float | None = None
) -> FloatArray:
    """Load a variable, with NaN where it is missing. Without `to_units` it is not converted."""
    if array.dtype.kind not in "biuf":
        raise InputError("it does not hold numbers")
    values = valid_values(array)
    values[np.abs(values) > _UNDECLARED_FILL] = np.nan
    if np.isnan(values).all():
        raise InputError("all its values are missing")
    return in_units(values, units or units_of(array), to_units, density)


def in_units(
    values: FloatArray, units: str | None, to_units: str | None, density: float | None
) -> FloatArray:
    """Only lengths and fractions may lack units."""
    if to_units is None:
        return values
    units = units or (to_units if to_units in ("m", "1") else None)
    if units is None:
        raise InputError(f'it has no units attribute; state them, as in units = "{to_units}"')
    units = "1" if _FRACTION.fullmatch(units.lower()) else units
    return np.asarray(convert(values, units, to_units, density=density))


def _coordinate_of(array: "xarray.DataArray", dimension: str) -> "xarray.DataArray":
    if dimension in array.coords:
        return array[dimension]
    for coordinate in array.coords.values():
        if coordinate.dims == (dimension,):
            return coordinate
    raise InputError(f"its dimension '{dimension}' has no coordinate variable")


def is_axis(coordinate: "xarray.DataArray", axis: str) -> bool:
    hint = coordinate.attrs.get("axis") or coordinate.attrs.get("standard_name")
    return any(_AXIS_NAMES[axis].fullmatch(str(name).lower()) for name in (hint, coordinate.name))


def units_of(array: "xarray.DataArray") -> str:
    return str(array.attrs.get("units", "")).strip()


def is_angle(name: str, units: str) -> bool:
    return units.lower().startswith("deg") if units else name.lower().startswith(("lon", "lat"))


def metres(coordinate: "xarray.DataArray", units: str | None = None) -> FloatArray:
    name, units = str(coordinate.name), units or units_of(coordinate)
    if is_angle(name, units):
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
