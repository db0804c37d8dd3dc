"""Esri's ASCII grids. GDAL would read a missing value such as NaN or NA as zero."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames import MapSource, StoredGrid, on_axes
from cryofem.files.reading.text import blaming, each_line, number_in, read_lines, text_of
from cryofem.files.units_and_time import unit_length
from cryofem.meshes.projections import declared

_KEY = re.compile(
    r"\s*(ncols|nrows|[xy]llc(?:orner|enter|entre)|cellsize|d[xy]|nodata(?:_value)?)\s+(\S+)\s*",
    re.IGNORECASE,
)


def is_esri_grid(start: bytes) -> bool:
    return bool(_KEY.match(text_of(start)))


def open_esri_grid(source: MapSource) -> StoredGrid:
    """Its projection is that of a .prj file beside it. The values are read when first needed."""
    path = source.file
    with blaming(path):
        if source.variable not in (None, "1"):
            raise InputError("it holds one map, so it takes no variable")
        header = _header(path)
        beside = [file for file in map(path.with_suffix, (".prj", ".PRJ")) if file.is_file()]
        crs = source.crs or (_projection(path, beside[0]) if beside else None)
        unit = unit_length(crs, source.coordinate_units)
        x, y = (unit * _axis(header, *names) for names in (("x", "ncols"), ("y", "nrows")))

        def read(rows: slice, columns: slice) -> FloatArray:
            values = _values(path, path.stat().st_mtime_ns, len(y), len(x))[rows, columns]
            is_missing = np.isclose(values, header.get("nodata", np.nan), rtol=1e-7, atol=0)
            return np.where(is_missing, np.nan, values)

        return on_axes(x, y[::-1], crs, read)


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    return ((number, text) for number, text in enumerate(each_line(path), 1) if text.strip())


def _header(path: Path) -> dict[str, float]:
    matches = ((n, _KEY.fullmatch(text)) for n, text in islice(_lines(path), 8))
    return {
        match[1].lower().replace("centre", "center").removesuffix("_value"): number_in(match[2], n)
        for n, match in matches
        if match
    }


def _axis(header: dict[str, float], axis: str, count: str) -> FloatArray:
    size = header.get(f"d{axis}", header.get("cellsize", np.nan))
    first = header.get(f"{axis}llcenter", header.get(f"{axis}llcorner", np.nan) + size / 2)
    if not (np.isfinite(first) and size > 0 and header.get(count, 0) >= 1):
        raise InputError(f"its header needs {count}, {axis}llcorner and a positive cellsize")
    return np.asarray(first + size * np.arange(int(header[count])))


def _projection(path: Path, file: Path) -> str | None:
    """GDAL knows ArcInfo's older way to write one."""
    if crs := declared("".join(read_lines(file))):
        return crs
    import rasterio

    try:
        with rasterio.open(path.resolve()) as grid:
            return declared(grid.crs.to_wkt() if grid.crs else None)
    except rasterio.errors.RasterioError:
        raise InputError(f"cannot read the projection in {file.name}; state its crs") from None


@lru_cache(1)
def _values(path: Path, _changed_at: int, rows: int, columns: int) -> FloatArray:
    """A row may be broken over several lines."""
    values, count, lines = np.empty(rows * columns), 0, _lines(path)
    first = next((line for line in lines if not _KEY.fullmatch(line[1])), (0, ""))
    for number, text in chain([first], lines):
        cells = text.split()
        try:
            row = np.array(cells, dtype=float)
        except ValueError:
            row = np.array([np.nan if cell == "*" else number_in(cell, number) for cell in cells])
        if count + len(row) <= len(values):
            values[count : count + len(row)] = row
        count += len(row)
    if count != len(values):
        raise InputError(f"it has {count} values, but its header says {rows} rows of {columns}")
    return values.reshape(rows, columns)
