"""A mesh of triangles in a NetCDF file: by UGRID, or as plain lists of nodes and corners."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import InputError, IntArray
from cryofem.files.reading.netcdf.coordinates import (
    is_connectivity,
    is_in_degrees,
    is_on_map,
    numbers_in,
)

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class StoredMesh:
    """`x` and `y` are the nodes' coordinates, and `faces` the dimension of its cells."""

    x: "xarray.DataArray"
    y: "xarray.DataArray"
    faces: str
    _corners: "xarray.DataArray"

    @property
    def nodes(self) -> str:
        return str(self.x.dims[0])

    def triangles(self) -> tuple[IntArray, IntArray]:
        """Rows of nodes counted from 0, and the face that each is a part of."""
        corners = numbers_in(self._corners.transpose(self.faces, ...))
        counts_from_one = np.nanmax(corners) == self.x.size
        corners -= int(self._corners.attrs.get("start_index", counts_from_one))
        fans = [corners[:, [0, k, k + 1]] for k in range(1, corners.shape[1] - 1)]
        faces, parts = np.nonzero(np.all(np.stack(fans, axis=1) >= 0, axis=2))
        cells = np.stack(fans, axis=1)[faces, parts].astype(np.int64)
        if not len(cells) or cells.max() >= self.x.size:
            raise InputError(
                f"'{self._corners.name}' lists no triangles of its {self.x.size} nodes"
            )
        return cells, faces


def find_mesh(dataset: "xarray.Dataset") -> StoredMesh | None:
    tables = (dataset[name] for name, variable in dataset.variables.items() if variable.ndim == 2)
    if (corners := next(filter(is_connectivity, tables), None)) is None:
        return None
    arrays = [dataset[name] for name in dataset.variables]
    names = [
        str(array.attrs.get("node_coordinates", "")).split()
        for array in arrays
        if array.attrs.get("face_node_connectivity") == corners.name
    ]
    listed = [dataset[name] for name in (names or [[]])[0] if name in dataset.variables]
    candidates = listed or [a for a in arrays if a.ndim == 1 and a.dims[0] not in corners.dims]
    pairs = [
        [next((a for a in candidates if is_it(a, axis)), None) for axis in "xy"]
        for is_it in (is_on_map, is_in_degrees)
    ]
    for x, y in (*pairs, [*listed, None, None][:2]):
        if x is not None and y is not None and x.dims == y.dims:
            is_turned = corners.shape[0] == 3 != corners.shape[1]
            return StoredMesh(x, y, str(corners.dims[is_turned]), corners)
    return None
