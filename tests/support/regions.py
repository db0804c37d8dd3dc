"""Small regional cases of `glacier`, from maps that a test makes."""

from mpi4py import MPI
import numpy as np
import tomli_w
import xarray

from cryofem.base.parallel import on_root
from cryofem.experiments.framework.runner.runner import prepare, run_case
from cryofem.experiments.glacier.case import find_footprint
from cryofem.experiments.sites.climate_forcing import climate_forcings
from cryofem.experiments.sites.glacier_site import GlacierSite

WORLD = MPI.COMM_WORLD
X, Y = np.meshgrid(np.arange(41) * 1e3, np.arange(21) * 1e3)
BOX = [[4e3, 4e3], [20e3, 4e3], [20e3, 12e3], [4e3, 12e3]]
A_YEAR = {"duration": 1}


def describe(folder, *, mesh=None, flow=None, time=None, **inputs):
    """Write ice.toml. An array among the inputs becomes a map on X and Y or a table's column."""
    mesh = {"resolution": "2 km", "layers": 2} | (mesh or {})
    maps = {name: values for name, values in inputs.items() if isinstance(values, np.ndarray)}
    file = "line.csv" if mesh.get("flowline") else "maps.nc"
    for name in maps:
        units = {"units": "m/yr"} if name.startswith("surface_") else {}
        inputs[name] = {"file": file, "variable": name, **units}
    table = {"mesh": mesh, "flow": {"model": "sia"} | (flow or {}), "inputs": inputs}

    def write():
        if mesh.get("flowline"):
            rows = np.column_stack([X[0], *(values[0] for values in maps.values())])
            header = ",".join(["distance", *maps])
            np.savetxt(folder / file, rows, delimiter=",", header=header, comments="")
        else:
            data = {name: (("y", "x"), values) for name, values in maps.items()}
            xarray.Dataset(data, {"x": X[0], "y": Y[:, 0]}).to_netcdf(folder / file)
        (folder / "ice.toml").write_text(tomli_w.dumps(table | {"time": time or {}}))

    on_root(WORLD, write)
    return str(folder / "ice.toml")


def site_of(settings):
    return GlacierSite.read(settings.as_inputs(), WORLD)


def forcings_at(settings, points, surface, catchment=None):
    site = site_of(settings)
    return climate_forcings(site.climate, site.inputs, points, surface, catchment)


def meshed(path, *overrides):
    """The footprint, the glacier's maps and the settings."""
    _, settings = prepare(WORLD, path, overrides)
    site = site_of(settings)
    return find_footprint(site, settings), site.maps, settings


def run(path, out, *overrides, restart=False):
    """The results and the fields."""
    case = prepare(WORLD, path, overrides, out if restart else None)
    results = run_case(WORLD, *case, out, restart=restart).results
    return results, on_root(WORLD, lambda: xarray.load_dataset(out / "fields.nc"))
