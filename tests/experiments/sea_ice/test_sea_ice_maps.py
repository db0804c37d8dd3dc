"""A user's sea ice on the Earth, from maps as they are published."""

import numpy as np
import pyproj
import pytest
import rasterio
import xarray

from cryofem import InputError, open_results
from support.maps import on_globe, on_map, output, run_table, saved, to_degrees, true_area

ARCTIC, SIDE = "EPSG:3413", 50e3 * (np.arange(8) - 3.5)
FREE_DRIFT = 0.1 + 10 * np.sqrt(1.2e-3 * 1.3 / (5.5e-3 * 1026))


def drift(folder, *overrides, **inputs):
    """Without strength or Coriolis force, until it is steady."""
    table = {
        "case": "seaice",
        "mesh": {"periodic": True},
        "inputs": {"thickness": 1} | inputs,
        "physics": {"coriolis": 0},
        "rheology": {"strength_per_thickness": 0},
        "solver": {"subcycles": 5, "beta": 0},
        "time": {"duration": "3 h", "step": "10 min", "frames": 0},
    }
    return run_table(folder, table, *overrides)


@pytest.mark.mpi
@pytest.mark.parametrize("grid", ["projected", "degrees", "station"])
def test_eastward_and_northward_winds_are_turned(undrawn, grid):
    x, y = (1.63e6 + SIDE / 1e3, SIDE / 1e3) if grid == "station" else (SIDE, SIDE)
    lon, lat = np.arange(0, 360, 2.5), np.arange(88.75, 79, -2.5)
    turn = {
        "projected": np.arctan2(x, -y[:, None]),
        "degrees": np.radians(lon + 45 + 0 * lat[:, None]),
        "station": np.full(2, np.pi / 2),
    }[grid]
    maps = {
        name: (10 * part(turn), {"units": "m/s", "standard_name": f"{way}ward_wind"})
        for name, part, way in (("u", np.sin, "east"), ("v", np.cos, "north"))
    }
    if grid == "station":
        time = {"time": ("time", [0, 3], {"units": "hours"})}
        data = xarray.Dataset({name: ("time", *both) for name, both in maps.items()}, time)
    else:
        data = on_globe(lon, lat, **maps) if grid == "degrees" else on_map(x, y, ARCTIC, **maps)
    wind, ice = saved(undrawn / "w.nc", data), saved(undrawn / "a.nc", on_map(x, y, ARCTIC, a=1.0))
    winds = {"wind_x": wind | {"variable": "u"}, "wind_y": wind | {"variable": "v"}}
    drift(undrawn, concentration=ice, ocean_y=0.1, **winds)
    cells = output(undrawn, "cells.nc")
    assert (cells.velocity_x + 1j * cells.velocity_y).values == pytest.approx(
        1j * FREE_DRIFT, abs=1e-4
    )


def test_the_record_at_the_start_the_top_level_and_a_group(undrawn):
    data = on_map(SIDE, SIDE).assign_coords(
        time=("time", [0, 1, 2], {"units": "days since 2020-03-01"}),
        depth=("depth", [50.0, 10, 0], {"units": "m", "positive": "down"}),
    )
    data["h"] = ("time", "y", "x"), np.multiply.outer([1.0, 2, 3], np.ones((8, 8)))
    data["u"] = (
        ("depth", "y", "x"),
        np.multiply.outer([0, 0.05, 0.1], np.ones((8, 8))),
        {"units": "m/s"},
    )
    file = saved(undrawn / "a.nc", data, group="data")
    inputs = {"thickness": file | {"variable": "data/h"}, "ocean_x": file | {"variable": "u"}}
    results = drift(undrawn, concentration=1, wind_x=10, start_date="2020-03-02", **inputs)
    assert results["volume_km3"] == pytest.approx(320)
    assert results["mean_speed_m_per_s"] == pytest.approx(FREE_DRIFT, abs=1e-4)


@pytest.mark.mpi
@pytest.mark.parametrize("crs", [ARCTIC, "EPSG:6931", "EPSG:6932"])
def test_the_volume_is_that_on_the_earth_and_the_outputs_say_where_and_when(undrawn, crs):
    ice = saved(undrawn / "a.nc", on_map(SIDE + 2e6, SIDE, crs, a=1.0))
    overrides = "time.duration=10min", "mesh.periodic=false", "inputs.tracers.latitude=3"
    results = drift(undrawn, *overrides, concentration=ice, start_date="2020-03-01")
    edge = np.linspace(-1, 1, 50)[:-1]
    ring = 2e5 * np.r_[edge - 1j, 1 + 1j * edge, 1j - edge, -1 - 1j * edge]
    area = true_area(*to_degrees(crs, ring.real + 2e6, ring.imag))
    assert results["volume_km3"] == pytest.approx(area / 1e9, rel=1e-4)
    cells, fields = output(undrawn, "cells.nc"), output(undrawn, "fields.nc")
    assert cells.time == fields.time == np.datetime64("2020-03-01T00:10")
    named = pyproj.CRS.from_cf(cells.crs.attrs)
    expected = to_degrees(crs, *np.meshgrid(SIDE + 2e6, SIDE))
    for found in (
        to_degrees(named, cells.x.values, cells.y.values),
        (cells.longitude, cells.latitude_),
    ):
        assert np.array(found) == pytest.approx(np.array(expected), abs=2e-3)
    assert cells.latitude.values == pytest.approx(3)
    assert output(undrawn, "timeseries.nc").time[0] == np.datetime64("2020-03-01")


def test_gdal_places_the_cells(undrawn):
    ice = saved(
        undrawn / "a.nc", on_map(SIDE + 2e6, SIDE, ARCTIC, a=np.linspace(0.1, 0.8, 8)[:, None])
    )
    drift(undrawn, "time.duration=0", concentration=ice)
    with rasterio.open(f"netcdf:{undrawn / 'out' / 'cells.nc'}:concentration") as cells:
        assert cells.crs.to_epsg() == 3413
        assert next(cells.sample([(2e6, SIDE[1])])) == pytest.approx(0.2)


@pytest.mark.parametrize("name", ["x", "mesh", "x_bounds", "elevation", "sigma"])
def test_a_tracer_cannot_take_a_name_of_the_output(undrawn, name):
    with pytest.raises(InputError, match=f"'{name}' cannot name a tracer"):
        drift(undrawn, concentration=1, tracers={name: 0.1})


def real(shared_data, file, **names):
    return {
        key: {"file": str(shared_data / "arctic" / file), "variable": v} for key, v in names.items()
    }


@pytest.mark.mpi
def test_the_arctic_under_a_climatology(shared_data, undrawn):
    inputs = real(
        shared_data, "init_25km_NH.nc", sea="mask", thickness="hice", concentration="cice"
    )
    for axis, c in ("xu", "yv"):
        inputs |= real(
            shared_data,
            f"ncep_monthly/{c}wnd.10m.mon.ltm.1991-2020.nc",
            **{f"wind_{axis}": f"{c}wnd"},
        )
    table = {
        "case": "seaice",
        "inputs": inputs | {"start_date": "2010-12-31 23:58"},
        "velocity_degree": 1,
        "tracer_degree": 0,
    }
    results = run_table(undrawn, table, "time.duration=4min", "time.frames=0")
    cells = output(undrawn, "cells.nc")
    assert int(cells.thickness.count()) == 12790
    assert results["volume_km3"] == pytest.approx(7801, rel=1e-3)
    assert results["mean_concentration"] == pytest.approx(7.697 / 8.305, rel=1e-3)
    assert 0 < results["max_speed_m_per_s"] < 0.1


def test_the_barents_sea(shared_data, undrawn):
    names = {
        "sea": "mask",
        "floe_thickness": "hice",
        "concentration": "aice",
        "ocean_x": "u",
        "ocean_y": "v",
    }
    table = {"case": "seaice", "inputs": real(shared_data, "Arctic20_1to5Feb_2016.nc", **names)}
    results = run_table(undrawn, table, "time.duration=0")
    cover = output(undrawn, "cells.nc").concentration
    assert (int(cover.count()), int((cover > 0.15).sum())) == (4278, 500)
    assert results["start_date"] == "2016-02-01 12:00:00"


def test_other_names_of_tracers_stay_theirs(undrawn):
    tracers = {"node": 1, "row": 2, "time": 3, "date": 4, "crs": 5}
    ice = saved(undrawn / "a.nc", on_map(SIDE, SIDE, ARCTIC, a=1.0))
    drift(undrawn, "time.duration=1", concentration=ice, tracers=tracers, start_date="2020-03-01")
    assert [output(undrawn, "cells.nc")[name].mean() for name in tracers] == pytest.approx(
        [1, 2, 3, 4, 5]
    )
    states = open_results(undrawn / "out")
    assert (states.time_.mean(), states.date[0]) == (
        pytest.approx(3),
        np.datetime64("2020-03-01T00:00:01"),
    )
