"""A band of a GeoTIFF."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames import MapSource, StoredGrid, on_axes
from cryofem.files.reading.text import blaming
from cryofem.files.units_and_time import unit_length
from cryofem.meshes.projections import declared

_CACHE_BYTES = 2**27
_NO_ROTATION = 1e-3  # of a cell, over the whole grid


@contextmanager
def open_geotiff(source: MapSource) -> Iterator[StoredGrid]:
    import rasterio

    path = source.file
    with blaming(path), rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        try:
            with warnings.catch_warnings(action="ignore"):
                file = rasterio.open(path.resolve())
            with file:
                yield _stored(
                    file, _band(file, source.variable), source.crs, source.coordinate_units
                )
        except rasterio.errors.RasterioError as error:
            cause = error.__cause__ or error
            raise InputError(f"not a GeoTIFF file, or a damaged one ({cause})") from None


def _band(file: Any, variable: str | None) -> int:
    if variable is None and file.count == 1:
        return 1
    for band, description in enumerate(file.descriptions, 1):
        if variable is not None and variable in (str(band), description):
            return band
    names = ", ".join(f"{k} ({d})" if d else str(k) for k, d in enumerate(file.descriptions, 1))
    raise InputError(f"set variable to one of its bands: {names}")


def _stored(file: Any, band: int, crs: str | None, axis_units: str | None) -> StoredGrid:
    from rasterio.enums import MaskFlags

    place, flags = file.transform, file.mask_flag_enums[band - 1]
    if place.is_identity:
        raise InputError("it is a plain picture: it does not say where its pixels lie")
    shifts = abs(place.b) * file.height, abs(place.d) * file.width
    if shifts[0] > _NO_ROTATION * abs(place.a) or shifts[1] > _NO_ROTATION * abs(place.e):
        raise InputError("its grid is rotated; turn it north up first, as gdalwarp does")
    crs = crs or declared(file.crs.to_wkt() if file.crs else None)
    unit = unit_length(crs, axis_units)
    x = unit * (place.c + place.a * (np.arange(file.width) + 0.5))
    y = unit * (place.f + place.e * (np.arange(file.height) + 0.5))
    scale, offset = file.scales[band - 1], file.offsets[band - 1]

    def read(rows: slice, columns: slice) -> FloatArray:
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        stored = file.read(band, window=window)
        values = stored.astype(np.float64)
        if flags == [MaskFlags.nodata]:
            values[stored == np.float64(file.nodatavals[band - 1]).astype(stored.dtype)] = np.nan
        elif flags != [MaskFlags.all_valid]:
            values[file.read_masks(band, window=window) == 0] = np.nan
        return np.asarray(values if (scale, offset) == (1, 0) else values * scale + offset)

    tags = file.tags(band)
    return replace(
        on_axes(x, y, crs, read),
        units=file.units[band - 1] or tags.get("units"),
        packing=(scale, offset),
        chunk=file.block_shapes[band - 1],
        standard_name=tags.get("standard_name", ""),
        long_name=tags.get("long_name") or file.descriptions[band - 1] or "",
    )
