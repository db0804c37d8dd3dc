"""Made-up files with the names that the manual uses: a dome of radius 100 km, and a sea."""

import numpy as np
import pyogrio.raw
import shapely
import xarray

import support
from support.rasters import write_tiff

CRS = "EPSG:32632"
AXIS = np.linspace(-160e3, 160e3, 33)
GLACIER = """
[mesh]
resolution = "20 km"

[inputs]
thickness = { file = "topo.nc", variable = "H_ice" }
bed = { file = "topo.nc", variable = "z_bed" }
"""


def fill(folder):
    x, y = np.meshgrid(AXIS, AXIS)
    thickness = 1500 * np.maximum(1 - (x**2 + y**2) / 100e3**2, 0)
    bed, speed, one = 2000 + x / 1e3, np.hypot(x, y) / 1e3 + 1, np.ones_like(x)
    days = np.datetime64("2020-02-27") + np.arange(7).astype("timedelta64[D]")

    def save(name, km=False, **fields):
        axes = {a: (a, AXIS / 1e3 if km else AXIS, {"units": "km" if km else "m"}) for a in "xy"}
        data = {n: (("y", "x"), values, {"units": units}) for n, (values, units) in fields.items()}
        dataset = xarray.Dataset(data, axes)
        (dataset.expand_dims(time=days) if name == "wind.nc" else dataset).to_netcdf(folder / name)

    save("topo.nc", H_ice=(thickness, "m"), z_bed=(bed, "m"))
    save("climate.nc", smb=(thickness - 500, "mm/a"), T_srf=(-10 * one, "degC"))
    save("ice.nc", km=True, thk=(thickness, "m"), sivol=(one, "m"), siconc=(90 * one, "%"))
    save("grid.nc", land_mask=(1.0 * (thickness > 1400), "1"))
    save("wind.nc", u10=(8 * one, "m s-1"), v10=(one, "m s-1"))
    save("ocean.nc", uo=(0 * one, "m s-1"), vo=(0.01 * one, "m s-1"))
    write_tiff(folder / "dem.tif", AXIS, AXIS, bed + thickness, CRS)
    write_tiff(folder / "speed.tif", AXIS, AXIS, speed, CRS)
    rows = np.column_stack([x.ravel(), y.ravel(), speed.ravel()])
    np.savetxt(folder / "speed.csv", rows, delimiter=",", header="x,y,v", comments="")
    outline = shapely.to_wkb([shapely.box(0, 0, 4e3, 3e3)])
    pyogrio.raw.write(folder / "glacier.shp", outline, [], [], geometry_type="Polygon", crs=CRS)
    (folder / "glacier.toml").write_text(GLACIER)
    (folder / "examples").symlink_to(support.REPOSITORY / "examples")
