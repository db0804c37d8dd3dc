"""The projection and the date of an output, as CF has them."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from cryofem.base import Date
from cryofem.meshes.projections import parse_crs, unit_of

_REAL = ("standard", "gregorian", "proleptic_gregorian", "julian")


def add_projection(dataset: Any, name: str, crs: str) -> None:
    """As a grid mapping in a `netCDF4.Dataset`. QGIS looks for a mesh's in the attribute `wkt`."""
    mapping = _grid_mapping(crs)
    dataset.createVariable(name, "i4").setncatts(mapping | {"wkt": mapping["crs_wkt"]})


def add_date(dataset: Any, name: str, date: Date, values: np.ndarray | None = None) -> None:
    """As a scalar coordinate or, with `values` in the date's units, as an axis."""
    if values is not None:
        dataset.createDimension(name, len(values))
    time = dataset.createVariable(name, "f8", () if values is None else (name,))
    leap_seconds = {"units_metadata": "leap_seconds: none"} if date.calendar in _REAL else {}
    time.setncatts({"standard_name": "time", "units": date.units, "calendar": date.calendar})
    time.setncatts({"axis": "T", **leap_seconds})
    time[...] = date.value if values is None else values


def free_name(name: str, taken: Collection[str]) -> str:
    """A user's field keeps its name, and ours gives way."""
    return free_name(f"{name}_", taken) if name in taken else name


def in_metres(crs: str) -> str:
    """The same projection, with its coordinates in metres."""
    import pyproj

    if math.isclose(unit_of(crs), 1):
        return crs
    whole = parse_crs(crs).to_json_dict()
    projected = whole.get("source_crs", whole)
    projected.pop("id", None)
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    for parameter in projected["conversion"]["parameters"]:
        if isinstance(unit := parameter.get("unit"), dict) and unit["type"] == "LinearUnit":
            parameter.update(value=parameter["value"] * unit["conversion_factor"], unit="metre")
    return pyproj.CRS.from_json_dict(whole).to_wkt()


def _grid_mapping(crs: str) -> dict[str, Any]:
    """Pyproj's attributes, mended where they differ from what CF requires."""
    mapping = parse_crs(crs).to_cf()
    kind, parallel = mapping.get("grid_mapping_name"), mapping.get("standard_parallel")
    if kind == "polar_stereographic" and parallel is not None:
        mapping.setdefault("latitude_of_projection_origin", math.copysign(90, parallel))
    elif kind == "lambert_conformal_conic":
        mapping.setdefault("latitude_of_projection_origin", parallel)
    elif kind == "mercator" and "scale_factor_at_projection_origin" in mapping:
        mapping.pop("standard_parallel", None)
    return mapping
