"""Snapshots as NetCDF that follows the CF and UGRID conventions."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI
import netCDF4
import numpy as np

from cryofem.base import Date, Field, InputError, Snapshot, together
from cryofem.files.writing.atomic import replacing
from cryofem.files.writing.georeference import add_date, add_projection, free_name, in_metres
from cryofem.files.writing.netcdf import RootWriter, attributes_of, description, id_count

FORMAT = "cryofem fields"
VERSION = 2
OWN_NAMES = ("mesh", "x", "y", "sigma", "elevation", "model_time", "face_nodes")

_TIME = "model_time"
_CELL_NAMES = {1: "edge", 2: "face"}
_COMPONENT_STANDARD_NAMES = {
    "velocity_x": "land_ice_x_velocity",
    "velocity_y": "land_ice_y_velocity",
}


def write_ugrid(path: Path, snapshot: Snapshot, *, single_precision: bool = False) -> None:
    """Write `snapshot` to `path`, with the same content on any rank count. Collective."""
    comm, ids = snapshot.comm, snapshot.point_ids
    dimension = snapshot.points.shape[1]
    node_count, cell_count = id_count(comm, ids), id_count(comm, snapshot.cell_ids)
    for name in snapshot.map_fields.keys() & OWN_NAMES:
        raise InputError(f"{path}: a field cannot be called '{name}', as a part of the file is")
    mapping, date = (free_name(name, snapshot.map_fields) for name in ("crs", "time"))
    variables = together(comm, lambda: list(_node_variables(snapshot, mapping, date)))
    corners = together(comm, lambda: ids[snapshot.cells])

    def define(dataset: Any) -> None:
        _define_mesh(dataset, dimension, node_count, cell_count, snapshot.sigma)
        if snapshot.volume_fields:  # which sea ice lacks
            dataset["sigma"].standard_name = "land_ice_sigma_coordinate"
        dataset["sigma"].polynomial_degree = np.int32(snapshot.degree)
        if snapshot.time is not None:
            clock = dataset.createVariable(_TIME, "f8")
            clock.setncatts({"long_name": "time on the run's clock", "units": snapshot.time[1]})
            clock.assignValue(snapshot.time[0])
        if snapshot.crs is not None:
            add_projection(dataset, mapping, in_metres(snapshot.crs))
        if snapshot.date is not None:
            add_date(dataset, date, snapshot.date)
        for name, values, attributes in variables:
            dimensions = ("node", "sigma")[: values.ndim]
            kind = "f4" if single_precision and "location" in attributes else "f8"
            dataset.createVariable(name, kind, dimensions).setncatts(attributes)

    with replacing(path, comm) as partial, RootWriter(partial, comm) as file:
        file.apply(define)
        file.write_rows(f"{_CELL_NAMES[dimension]}_nodes", snapshot.cell_ids, corners)
        for name, values, _ in variables:
            file.write_rows(name, ids, values)


def read_ugrid(path: Path) -> Snapshot:
    """The whole of a file from `write_ugrid`, on the calling rank alone."""
    return _read(path, _to_snapshot)


def read_time(path: Path) -> float | None:
    """That of the snapshot in such a file."""
    return _read(path, lambda dataset: (_time(dataset) or [None])[0])


def _read[T](path: Path, take: Callable[[Any], T]) -> T:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with netCDF4.Dataset(path.resolve()) as dataset:
            if getattr(dataset, "format", None) != FORMAT:
                raise InputError(f"{path}: not a file of fields written by cryofem")
            if dataset.format_version > VERSION:
                raise InputError(
                    f"{path}: its format is version {dataset.format_version}, and this cryofem "
                    f"reads up to {VERSION}; upgrade cryofem"
                )
            dataset.set_auto_mask(False)
            return take(dataset)
    except (OSError, RuntimeError, LookupError, AttributeError) as error:
        raise InputError(f"{path}: not a NetCDF file, or a damaged one ({error})") from None


def _define_mesh(
    dataset: Any, dimension: int, node_count: int, cell_count: int, sigma: np.ndarray
) -> None:
    cell = _CELL_NAMES[dimension]
    own = {"Conventions": "CF-1.11 UGRID-1.0", "format": FORMAT}
    dataset.setncatts(description("Ice geometry and flow", VERSION) | own)
    sizes = {"node": node_count, cell: cell_count, "corner": dimension + 1, "sigma": len(sigma)}
    for name, size in sizes.items():
        dataset.createDimension(name, size)
    mesh = dataset.createVariable("mesh", "i4")
    mesh.setncatts(
        {
            "cf_role": "mesh_topology",
            "long_name": "footprint of the ice",
            "topology_dimension": np.int32(dimension),
            "node_coordinates": "x y",
            f"{cell}_node_connectivity": f"{cell}_nodes",
            f"{cell}_dimension": cell,
        }
    )
    mesh.assignValue(0)
    dataset.createVariable(f"{cell}_nodes", "i4", (cell, "corner")).setncatts(
        {
            "cf_role": f"{cell}_node_connectivity",
            "long_name": f"nodes of each {cell}",
            "start_index": np.int32(0),
        }
    )
    levels = dataset.createVariable("sigma", "f8", ("sigma",))
    levels.setncatts(
        {
            "long_name": "height above the base as a fraction of the thickness",
            "units": "1",
            "positive": "up",
            "axis": "Z",
        }
    )
    levels[:] = sigma


def _node_variables(
    snapshot: Snapshot, mapping: str, date: str
) -> Iterator[tuple[str, np.ndarray, dict[str, str]]]:
    """Name, values and attributes of everything that is stored at the nodes."""
    points = np.pad(snapshot.points, [(0, 0), (0, 2 - snapshot.points.shape[1])])
    projected = {} if snapshot.crs is None else {"grid_mapping": mapping}
    for axis, values in zip("xy", points.T, strict=True):
        field = Field(values, "m", f"{axis} coordinate", f"projection_{axis}_coordinate")
        yield axis, values, attributes_of(field) | projected
    coordinates = ["x", "y"] + [_TIME] * bool(snapshot.time) + [date] * bool(snapshot.date)
    on_mesh = {"mesh": "mesh", "location": "node", "coordinates": " ".join(coordinates)} | projected
    elevation = Field(snapshot.elevation, "m", "elevation of each level", "altitude")
    yield "elevation", elevation.values, attributes_of(elevation) | on_mesh | {"positive": "up"}
    for name, field in (snapshot.map_fields | snapshot.volume_fields).items():
        if field.values.ndim < 3:
            yield name, field.values, attributes_of(field) | on_mesh
            continue
        for axis, values in zip("xyz", np.moveaxis(field.values, 2, 0), strict=True):
            standard_name = _COMPONENT_STANDARD_NAMES.get(f"{name}_{axis}")
            part = Field(values, field.units, f"{field.long_name}, {axis} component", standard_name)
            yield f"{name}_{axis}", values, attributes_of(part) | on_mesh | {"component_of": name}


def _time(dataset: Any) -> tuple[float, str] | None:
    clock = dataset.variables.get(_TIME)
    return None if clock is None else (float(clock[...]), clock.units)


def _to_snapshot(dataset: Any) -> Snapshot:
    dimension = int(dataset["mesh"].topology_dimension)
    points = np.column_stack([dataset[axis][:] for axis in "xy"[:dimension]])
    cells = dataset[f"{_CELL_NAMES[dimension]}_nodes"][:].astype(np.int64)
    fields = {}
    for variable in dataset.get_variables_by_attributes(location="node"):
        vector = getattr(variable, "component_of", None)
        if vector is None:
            standard_name = getattr(variable, "standard_name", None)
            values = variable[:].astype(float)
            units = getattr(variable, "fractional_units", None) or variable.units
            fields[variable.name] = Field(values, units, variable.long_name, standard_name)
        elif vector not in fields:
            values = np.stack([dataset[f"{vector}_{axis}"][:] for axis in "xyz"], axis=-1)
            fields[vector] = Field(values, variable.units, variable.long_name.rpartition(",")[0])
    dates = dataset.get_variables_by_attributes(standard_name="time")
    return Snapshot(
        comm=MPI.COMM_SELF,
        points=points,
        point_ids=np.arange(len(points)),
        cells=cells,
        cell_ids=np.arange(len(cells)),
        sigma=dataset["sigma"][:],
        elevation=fields.pop("elevation").values,
        map_fields={name: field for name, field in fields.items() if field.values.ndim == 1},
        volume_fields={name: field for name, field in fields.items() if field.values.ndim > 1},
        degree=int(dataset["sigma"].polynomial_degree),
        time=_time(dataset),
        crs=next((v.crs_wkt for v in dataset.variables.values() if "crs_wkt" in v.ncattrs()), None),
        date=next((Date(float(v[...]), v.units, v.calendar) for v in dates), None),
    )
