"""What a NetCDF variable is a coordinate of: by CF's marks or, as those often lack, by its name."""

import re
from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.units_and_time import convert

if TYPE_CHECKING:
    import xarray

TIME_NAME = re.compile(r"t|.*time.*|years?")
LEVEL_NAME = re.compile(
    r"[zk]\d*|[nz]?(lev(el)?|layer)s?(_?\d+)?|.*(depth|height|altitude|sigma|_lev(el)?).*|plev|"
    r"s_(rho|w)|st_ocean|n?z_?[a-z]?|zlayers?|isobaric.*"
)
MEMBER_NAME = re.compile(r".*(member|realization|realisation|ensemble).*|ens|number|run|model")

_AXIS_NAMES = {
    "x": re.compile(r"(projection_|grid_?|n|i)?x(c|\d+|_.*)?|east(ing)?|(r|grid_)?lon(gitude)?"),
    "y": re.compile(r"(projection_|grid_?|n|j)?y(c|\d+|_.*)?|north(ing)?|(r|grid_)?lat(itude)?"),
}
_DEGREE_UNITS = {
    "x": re.compile(r"deg(rees?)?[ _]?e(ast)?"),
    "y": re.compile(r"deg(rees?)?[ _]?n(orth)?"),
}
_DEGREE_NAMES = {
    "x": re.compile(r"(nav_|geo|[xtuv]|.*_)?lon(g|gitudes?)?(2d|_.*)?"),
    "y": re.compile(r"(nav_|geo|[xtuv]|.*_)?lat(itudes?)?(2d|_.*)?"),
}


def units_of(array: "xarray.DataArray") -> str:
    return str(array.attrs.get("units", "")).strip()


def is_axis(coordinate: "xarray.DataArray", axis: str) -> bool:
    """Whether it is "x" or "y", in metres or in degrees. Its units outweigh its names."""
    for name, pattern in _DEGREE_UNITS.items():
        if pattern.fullmatch(units_of(coordinate).lower()):
            return name == axis
    hint = coordinate.attrs.get("axis") or coordinate.attrs.get("standard_name")
    return any(_AXIS_NAMES[axis].fullmatch(str(name).lower()) for name in (hint, coordinate.name))


def is_in_degrees(array: "xarray.DataArray", axis: str) -> bool:
    """Whether it is the longitude ("x") or the latitude ("y")."""
    units, names = units_of(array).lower(), (array.name, array.attrs.get("standard_name"))
    if _DEGREE_UNITS[axis].fullmatch(units):
        return True
    is_named = any(_DEGREE_NAMES[axis].fullmatch(str(name).lower()) for name in names)
    return (
        is_named and units.startswith("deg" * bool(units)) and not str(names[1]).startswith("grid_")
    )


def is_on_map(array: "xarray.DataArray", axis: str) -> bool:
    """Whether it is "x" or "y" in a projection."""
    is_standard = array.attrs.get("standard_name") == f"projection_{axis}_coordinate"
    return is_standard or str(array.name).lower() in (axis, f"{axis}2d")


def is_connectivity(array: "xarray.DataArray") -> bool:
    """Whether it lists the corners of a mesh's cells."""
    if role := array.attrs.get("cf_role"):
        return bool(role == "face_node_connectivity")
    is_integer = np.dtype(array.encoding.get("dtype", array.dtype)).kind in "iu"
    is_named = re.search("tri|elem|cell|face|connect|^nv$", str(array.name).lower())
    return bool(array.ndim == 2 and 3 in array.shape and is_integer and is_named)


def is_coordinate(array: "xarray.DataArray") -> bool:
    is_place = any(is_in_degrees(array, axis) or is_on_map(array, axis) for axis in "xy")
    return is_place or is_connectivity(array) or "cf_role" in array.attrs


def is_angle(name: str, units: str) -> bool:
    return units.lower().startswith("deg") if units else name.lower().startswith(("lon", "lat"))


def is_time(coordinate: "xarray.DataArray") -> bool:
    names = coordinate.name, coordinate.attrs.get("axis"), coordinate.attrs.get("standard_name")
    is_named = any(TIME_NAME.fullmatch(str(name).lower()) for name in names)
    return is_named or counts_from_a_date(coordinate)


def counts_from_a_date(coordinate: "xarray.DataArray") -> bool:
    return bool(re.search(r" (since|after|from|ref|@) ", units_of(coordinate), re.IGNORECASE))


def is_level(coordinate: "xarray.DataArray") -> bool:
    names = coordinate.name, coordinate.attrs.get("axis"), coordinate.attrs.get("standard_name")
    return "positive" in coordinate.attrs or any(
        LEVEL_NAME.fullmatch(str(n).lower()) for n in names
    )


def coordinate_of(array: "xarray.DataArray", dimension: str) -> "xarray.DataArray | None":
    if dimension in array.coords and array[dimension].ndim == 1:
        return array[dimension]
    return next((c for c in array.coords.values() if c.dims == (dimension,)), None)


def numbers_in(coordinate: "xarray.DataArray") -> FloatArray:
    if coordinate.dtype.kind not in "iuf":
        raise InputError(f"coordinate '{coordinate.name}' does not hold numbers")
    return np.array(coordinate.values, dtype=np.float64)


def metres(coordinate: "xarray.DataArray", units: str | None = None) -> FloatArray:
    name, units, values = coordinate.name, units or units_of(coordinate), numbers_in(coordinate)
    if is_angle(str(name), units):
        raise InputError(f"coordinate '{name}' is in degrees, but its crs is not")
    try:
        return np.asarray(convert(values, units or "m", "m"))
    except InputError as error:
        raise InputError(f"coordinate '{name}': {error}; state its coordinate_units") from None


def dimensions_of(array: "xarray.DataArray") -> str:
    return ", ".join(f"{name} = {size}" for name, size in array.sizes.items())
