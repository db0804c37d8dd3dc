"""Small maps in files, and runs of a few lines on them."""

from mpi4py import MPI
import numpy as np
import pyproj
import tomli_w
import xarray

from cryofem.base.parallel import on_root
from cryofem.experiments.framework.runner.runner import prepare, run_case

WORLD = MPI.COMM_WORLD
UTM = "EPSG:32632"
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}


def to_degrees(crs, x, y):
    return pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)


def from_degrees(crs, longitude, latitude):
    return pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(longitude, latitude)


def true_area(longitudes, latitudes):
    return abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(longitudes, latitudes)[0])


def square(centre, half):
    return (np.array(centre) + half * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])).tolist()


def on_map(x, y, crs=None, **maps):
    """Each map is its values, or those and its attributes."""
    data = xarray.Dataset(coords={n: (n, axis, {"units": "m"}) for n, axis in (("x", x), ("y", y))})
    for name, given in maps.items():
        values, attributes = given if isinstance(given, tuple) else (given, {})
        mapping = {"grid_mapping": "crs"} if crs else {}
        data[name] = ("y", "x"), np.broadcast_to(values, (len(y), len(x))), attributes | mapping
    return data.assign(crs=((), 0, pyproj.CRS(crs).to_cf())) if crs else data


def on_globe(longitudes, latitudes, **maps):
    axes = {"lon": ("lon", longitudes, EAST), "lat": ("lat", latitudes, NORTH)}
    return xarray.Dataset({name: (("lat", "lon"), *given) for name, given in maps.items()}, axes)


def saved(path, data, **options):
    """As an input names it."""
    on_root(WORLD, lambda: data.to_netcdf(path, **options))
    return {"file": str(path)}


def run_table(folder, table, *overrides, restart=False):
    """The results. The output is in `folder`/out."""
    on_root(WORLD, lambda: (folder / "run.toml").write_text(tomli_w.dumps(table)))
    out = folder / "out"
    case = prepare(WORLD, str(folder / "run.toml"), overrides, out if restart else None)
    return run_case(WORLD, *case, out, overwrite=not restart, restart=restart).results


def glacier(folder, mesh, *overrides, restart=False, **inputs):
    table = {"mesh": {"layers": 2} | mesh, "inputs": inputs, "flow": {"model": "sia"}}
    return run_table(folder, table, *overrides, restart=restart)


def output(folder, name, **options):
    return on_root(WORLD, lambda: xarray.load_dataset(folder / "out" / name, **options))
