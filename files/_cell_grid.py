"""Cell values on a structured grid, as CF NetCDF."""

from collections.abc import Mapping
from pathlib import Path

import netCDF4
import numpy as np

from cryofem.files._netcdf import attributes_of, description
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._snapshot import Field


def write_cell_grid(path: Path, corners: FloatArray, fields: Mapping[str, Field]) -> None:
    """`corners` has shape (rows + 1, columns + 1, 2), in m. Not collective."""
    around = np.stack([corners[:-1, :-1], corners[:-1, 1:], corners[1:, 1:], corners[1:, :-1]], 2)
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.setncatts(description("Cell means of sea ice"))
        for name, size in zip(("row", "column", "corner"), around.shape, strict=False):
            dataset.createDimension(name, size)
        for axis, name in enumerate("xy"):
            centre = dataset.createVariable(name, "f8", ("row", "column"))
            standard_name = f"projection_{name}_coordinate"
            centre.setncatts(
                {"units": "m", "standard_name": standard_name, "bounds": f"{name}_bounds"}
            )
            centre[:] = around[..., axis].mean(axis=2)
            bounds = dataset.createVariable(f"{name}_bounds", "f8", ("row", "column", "corner"))
            bounds[:] = around[..., axis]
        for name, field in fields.items():
            variable = dataset.createVariable(name, "f8", ("row", "column"), fill_value=np.nan)
            variable.setncatts(attributes_of(field))
            variable.setncatts({"coordinates": "x y", "cell_methods": "area: mean"})
            variable[:] = field.values
