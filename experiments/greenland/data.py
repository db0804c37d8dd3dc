"""Greenland's maps, on the polar stereographic projection EPSG:3413 or on that of CISM."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.experiments.framework.settings import MapFile
from cryofem.experiments.greenland.settings import Settings
from cryofem.files.reading.frames import Area
from cryofem.files.reading.maps import Grid, changed, filled, missing_as, read_map, sample
from cryofem.files.reading.text import blaming, read_table

GRIP, DYE_3 = (243543.0, -1885483.0), (56366.0, -2728879.0)

PROJECTION, _WINDOW = "EPSG:3413", (-720e3, -3450e3, 960e3, -570e3)
AS_PUBLISHED = {"crs": PROJECTION, "true_areas": False}
_SOURCES = {
    "thickness": ("TOPO-M17", "H_ice", "m", (0, 6000)),
    "bed": ("TOPO-M17", "z_bed", "m", (-9000, 9000)),
    "speed": ("VEL-J18", "uxy_srf", "m/yr", None),
    "surface_temperature": ("MARv3.11-ERA_annmean_1961-1990", "T_srf", "K", (150, 330)),
    "geothermal_flux": ("GHF-S04", "ghf", "W m^-2", (0, 20)),
}
# CISM's 10 km file names no projection and no units, and its bed is raised so as to be positive.
_CISM_FILE, _CISM_RAISE, _CISM_WINDOW = "gis_10km.051011.crop.nc", 810.44, (0, 0, 1490e3, 2790e3)
_CISM_PROJECTION = "+proj=stere +lat_0=90 +lat_ts=71 +lon_0=-39 +x_0=8e5 +y_0=3.4e6 +datum=WGS84"
_CISM_SOURCES = {
    "thickness": ("thk", "m"),
    "bed": ("topg", "m"),
    "surface_temperature": ("artm", "degC"),
}
_CORRECTED_FLUX = {GRIP: 0.060, DYE_3: 0.020}  # W/m²
_CORRECTION_RADIUS = 250e3


@dataclass(frozen=True)
class Greenland:
    """`borehole` has GRIP's depths in m and temperatures in K as its rows, if they were found."""

    grids: dict[str, Grid]
    borehole: FloatArray | None

    def __getitem__(self, name: str) -> Callable[[FloatArray], FloatArray]:
        return lambda x: sample(self.grids[name], x[:2].T)

    def surface(self, x: FloatArray) -> FloatArray:
        return self["bed"](x) + self["thickness"](x)

    def corrected_flux(self, x: FloatArray) -> FloatArray:
        """With the values of Seroussi et al. (2013) at the boreholes, fading with distance."""
        flux = self["geothermal_flux"](x)
        for site, value in _CORRECTED_FLUX.items():
            centre = np.array(site)[:, None]
            weight = np.exp(-np.linalg.norm(x[:2] - centre, axis=0) / _CORRECTION_RADIUS)
            flux = flux + weight * (value - self["geothermal_flux"](centre))
        return np.maximum(flux, 0)


def projection(settings: Settings) -> str:
    """CISM's thickness stays on its own plane, since regridding would smooth its margin."""
    return _CISM_PROJECTION if settings.published and not settings.maps.thickness else PROJECTION


def _in_the_folder(name: str, settings: Settings) -> MapFile:
    if settings.published:
        variable, units = _CISM_SOURCES[name]
        return MapFile(
            file=settings.data / _CISM_FILE,
            variable=variable,
            units=units,
            crs=_CISM_PROJECTION,
            coordinate_units="m",
        )
    product, variable, *_ = _SOURCES[name]
    return MapFile(file=settings.data / f"GRL-16KM_{product}.nc", variable=variable)


def read_greenland(settings: Settings) -> Greenland:
    """What the study needs. Not collective."""
    needed = (
        list(_SOURCES)
        if settings.study == "cuzzone"
        else ["thickness", "bed", "surface_temperature"]
    )
    grids, crs = {}, projection(settings)
    window = _WINDOW if crs == PROJECTION else _CISM_WINDOW
    for name in needed:
        *_, units, limits = _SOURCES[name]
        given = getattr(settings.maps, name)
        source = given or _in_the_folder(name, settings)
        with blaming(f"maps.{name}" if given else "data"):
            area = Area(crs, window, settings.spacing / 8)
            screen = missing_as(0.0) if name == "thickness" else None
            grid = read_map(source.source, area, units, screen=screen)
            if not isinstance(grid, Grid):
                raise InputError(f"{source.source.origin} is one number, not a map")
        if name == "thickness":
            grid = changed(grid, lambda values: np.nan_to_num(values).clip(min=0))
        if name == "bed" and settings.published and not given:
            grid = changed(grid, lambda values: values - _CISM_RAISE)
        complete = grid if limits is None else filled(grid, limits)
        assert isinstance(complete, Grid)
        grids[name] = complete
    return Greenland(grids, _read_borehole(settings) if settings.study == "cuzzone" else None)


def _read_borehole(settings: Settings) -> FloatArray | None:
    usual = [settings.data / "GRIP.csv", settings.data.parent / "boreholes" / "GRIP.csv"]
    path: Path | None = settings.borehole or next(filter(Path.exists, usual), None)
    if path is None:
        return None
    with blaming("borehole"):
        rows = read_table(path).values[:, :2]
        rows = rows[np.isfinite(rows).all(axis=1)]
        if rows.shape[1] < 2 or len(rows) < 2 or not np.all((rows[:, 1] > -90) & (rows[:, 1] < 1)):
            raise InputError(f"{path} is not a table of depths in m and temperatures in °C")
    depth, celsius = rows[np.argsort(np.abs(rows[:, 0]))].T
    return np.array([np.abs(depth), celsius + 273.15])
