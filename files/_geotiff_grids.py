"""A band of a GeoTIFF or an Esri ASCII grid."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cryofem.files._projections import declared, unit_length
from cryofem.files._stored_grid import StoredGrid
from cryofem.files._text import blaming
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError

_CACHE_BYTES = 2**27


@contextmanager
def open_geotiff(
    path: Path, variable: str | None, crs: str | None, axis_units: str | None
) -> Iterator[StoredGrid]:
    import rasterio

    with blaming(path), rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        try:
            with warnings.catch_warnings(action="ignore"):
                file = rasterio.open(path.resolve())
            with file:
                yield _stored(file, _band(file, variable), crs, axis_units)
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
    place = file.transform
    if place.is_identity:
        raise InputError("it is a plain picture: it does not say where its pixels lie")
    if place.b or place.d:
        raise InputError("its grid is rotated; turn it north up first, as gdalwarp does")
    crs = crs or declared(file.crs.to_wkt() if file.crs else None)
    unit = unit_length(crs, axis_units)
    x = unit * (place.c + place.a * (np.arange(file.width) + 0.5))
    y = unit * (place.f + place.e * (np.arange(file.height) + 0.5))
    scale, offset = file.scales[band - 1], file.offsets[band - 1]

    def read(rows: slice, columns: slice) -> FloatArray:
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        values = file.read(band, window=window, masked=True).astype(np.float64)
        return np.asarray(values.filled(np.nan) * scale + offset)

    units = file.units[band - 1] or file.tags(band).get("units")
    return StoredGrid(x, y, read, crs, units, (scale, offset))
