"""Choosing one map of a NetCDF variable: its record, its level and its member."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import InputError
from cryofem.files.reading.frames import TOP, MapSource
from cryofem.files.reading.netcdf.coordinates import (
    MEMBER_NAME,
    coordinate_of,
    dimensions_of,
    is_level,
    is_time,
    numbers_in,
    units_of,
)
from cryofem.files.units_and_time import parse_quantity

if TYPE_CHECKING:
    import xarray


def key_for(array: "xarray.DataArray", dimension: str) -> str | None:
    """The key that chooses along a dimension, if its coordinate or its name tells."""
    coordinate = coordinate_of(array, dimension)
    for candidate in (coordinate, array[dimension]):
        if candidate is not None and candidate.ndim == 1:
            if is_time(candidate):
                return "record"
            if is_level(candidate):
                return "level"
    return "member" if MEMBER_NAME.fullmatch(dimension.lower()) else None


def one_map(
    array: "xarray.DataArray", source: MapSource, kept: Collection[str]
) -> "xarray.DataArray":
    """With only the dimensions that are `kept`. Any other of length 1 needs no choice."""
    others = [str(d) for d, size in array.sizes.items() if d not in kept and size != 1]
    keys, sizes = _keys(array, source, others), dimensions_of(array)
    for key in ("record", "level", "member"):
        given = getattr(source, key)
        if key not in keys.values() and given not in (None, 0, -1, TOP):
            lone = [
                str(d) for d, n in array.sizes.items() if n == 1 and key_for(array, str(d)) == key
            ]
            if not (lone and isinstance(given, str)):
                raise InputError(f"there is no {key} {given}, counted from 0, in ({sizes})")
            keys[lone[0]] = key
    chosen = {d: 0 for d, size in array.sizes.items() if d not in kept and size == 1}
    for dimension, key in keys.items():
        given = getattr(source, key)
        given = source.usual_level if given is None and key == "level" else given
        if given is None:
            raise InputError(
                f"expected numbers on two map axes, but its dimensions are ({sizes}); choose one "
                f"along {dimension}, as in {key} = 0"
            )
        if isinstance(given, str):
            given = _index(coordinate_of(array, dimension), key, given)
        if not -array.sizes[dimension] <= given < array.sizes[dimension]:
            raise InputError(f"there is no {key} {given}, counted from 0, in ({sizes})")
        chosen[dimension] = given
    return array.isel(chosen, drop=True)


def _keys(array: "xarray.DataArray", source: MapSource, dimensions: list[str]) -> dict[str, str]:
    """A dimension of no known kind takes a key that is left: first one that is given."""
    kinds = {dimension: key_for(array, dimension) for dimension in dimensions}
    has_only_a_record = source.record is not None and source.level is None and source.member is None
    takes_usual_level = source.usual_level is not None and "level" in kinds.values()
    if len(dimensions) == 1 and has_only_a_record and not takes_usual_level:
        return {dimensions[0]: "record"}
    keys: dict[str, str] = {}
    for dimension, kind in kinds.items():
        if kind is not None and kind not in keys.values():
            keys[dimension] = kind
    left = [key for key in ("record", "level", "member") if key not in keys.values()]
    if len(dimensions) > 1:
        left = [key for key in left if key != "record"][::-1] + ["record"] * ("record" in left)
    left.sort(key=lambda key: getattr(source, key) is None)
    unknown = [dimension for dimension in dimensions if dimension not in keys]
    if len(unknown) > len(left):
        raise InputError(f"it has too many dimensions to choose a map from: {dimensions_of(array)}")
    return keys | dict(zip(unknown, left, strict=False))


def _index(coordinate: "xarray.DataArray | None", key: str, given: str) -> int:
    if coordinate is None:
        raise InputError(f"its {key}s have no coordinate: choose one by its index, as in {key} = 0")
    labels = [str(v.decode() if isinstance(v, bytes) else v).strip() for v in coordinate.values]
    if given in labels:
        return labels.index(given)
    if key == "level":
        values = numbers_in(coordinate)
        if given == TOP:
            is_upwards = str(coordinate.attrs.get("positive")).lower() == "up"
            return int(values.argmax() if is_upwards else np.abs(values).argmin())
        wanted = parse_quantity(given, units_of(coordinate) or "m")
        for index in np.flatnonzero(np.isclose(values, wanted, rtol=1e-3))[:1]:
            return int(index)
    listed = ", ".join(labels[:20]) + ", ..." * (len(labels) > 20)
    raise InputError(
        f"there is no {key} '{given}'; it has: {listed} {units_of(coordinate)}".strip()
    )
