"""The climate of a user's glacier: maps, series and elevation feedback, as forcing functions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cryofem.experiments._map_files import MapFile
from cryofem.experiments._maps import Map, blaming, filled, sample
from cryofem.experiments.glacier._domain import Domain
from cryofem.experiments.glacier._inputs import ICE_DENSITY
from cryofem.experiments.glacier._maps import Region, require_values
from cryofem.experiments.glacier._settings import GlacierSettings
from cryofem.files._grid_series import GridSeries, open_series
from cryofem.files._grids import grid_format
from cryofem.files._netcdf_grids import only_map
from cryofem.files._timelines import Interpolation, Timeline
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError

_UNITS = {
    "mass_balance": "m/yr",
    "surface_temperature": "K",
    "geothermal_flux": "W m^-2",
    "shelf_melt": "m/yr",
}
_PLAUSIBLE = {
    "mass_balance": (-100, 100),
    "surface_temperature": (150, 330),
    "geothermal_flux": (0, 20),
    "shelf_melt": (-100, 1000),
}
_ANOMALIES = {
    "mass_balance_anomaly": (100, "m/yr"),
    "temperature_anomaly": (100, "K"),
    "sea_level": (1000, "m"),
}


def _density(name: str) -> float | None:
    return ICE_DENSITY if _UNITS[name] == "m/yr" else None


class Climate:
    """Opens the inputs, and refuses those that do not span the run. Never collective.

    It holds no maps, so it can be sent to other ranks.
    """

    def __init__(self, settings: GlacierSettings, domain: Domain) -> None:
        self._domain = domain
        self._inputs = inputs = settings.inputs
        self._span = settings.time.start, settings.time.start + settings.duration
        self._sources = {name: self._open(name) for name in inputs.given(*_UNITS)}
        self._timelines = {
            name: source.timeline if isinstance(source, GridSeries) else Timeline(np.zeros(1))
            for name, source in self._sources.items()
        }
        for name in inputs.given(*_ANOMALIES):
            times, values = np.transpose(getattr(inputs, name))
            self._timelines[name] = Timeline(times)
            most, units = _ANOMALIES[name]
            for value in values[np.abs(values) > most]:
                raise InputError(f"inputs.{name} reaches {value:g} {units}. Are its units right?")
        for name, timeline in self._timelines.items():
            with blaming(inputs.origin(name)):
                timeline.require_span(*self._span, "yr")

    @property
    def spacing(self) -> float:
        """Between the records of the most frequent input, in yr."""
        return min((line.spacing for line in self._timelines.values()), default=math.inf)

    def first_maps(self) -> dict[str, Map]:
        return {
            name: self._read(name, self._timelines[name].records(*self._span)[0])
            for name in self._sources
        }

    def require_values(self, region: Region) -> None:
        """In every record that the run will read."""
        for name in sorted(self._sources.keys() - {"shelf_melt"}):  # which has none on land
            timeline = self._timelines[name]
            for record in timeline.records(*self._span):
                when = f" at {timeline.times[record]:.8g} yr" if len(timeline.times) > 1 else ""
                origin, values = self._inputs.origin(name) + when, self._read(name, record)
                require_values(origin, values, _PLAUSIBLE[name], _UNITS[name], region)

    def forcings(self, points: FloatArray, initial_surface: FloatArray) -> dict[str, Any]:
        """For `create_sheet`, on a mesh whose vertices are `points`."""
        inputs, sea_level = self._inputs, self._inputs.constants.sea_level
        at = {name: self._at_vertices(name, points) for name in (*_UNITS, *_ANOMALIES)}

        def rise(x: FloatArray) -> FloatArray:
            return np.asarray(np.maximum(x[-1], sea_level) - np.maximum(initial_surface, sea_level))

        def mass_balance(x: FloatArray, time: float) -> FloatArray:
            height = rise(x) if inputs.equilibrium_line is None else x[-1] - inputs.equilibrium_line
            balance = at["mass_balance"](time) + (inputs.mass_balance_gradient or 0) * height
            capped = np.minimum(balance, inputs.max_mass_balance or math.inf)
            return np.asarray(capped + at["mass_balance_anomaly"](time))

        def surface_temperature(x: FloatArray, time: float) -> FloatArray:
            change = at["temperature_anomaly"](time) - (inputs.lapse_rate or 0) * rise(x)
            return at["surface_temperature"](time) + change

        return {
            "mass_balance": mass_balance,
            "surface_temperature": surface_temperature,
            "geothermal_flux": lambda _, time: at["geothermal_flux"](time),
            "shelf_melt": (lambda _, time: at["shelf_melt"](time)) if inputs.shelf_melt else 0.0,
            "sea_level": (lambda time: float(at["sea_level"](time))) if inputs.sea_level else None,
        }

    def _open(self, name: str) -> GridSeries | None:
        """None for what cannot change with time."""
        source: MapFile | float = getattr(self._inputs, name)
        if not isinstance(source, MapFile) or self._domain.is_flowline or source.record is not None:
            return None
        with blaming(f"inputs.{name}"):
            if grid_format(source.file) != "netcdf":
                return None
            variable = source.variable or only_map(source.file)
            return open_series(source.file, variable, _UNITS[name], density=_density(name))

    def _read(self, name: str, record: int) -> Map:
        source, series = getattr(self._inputs, name), self._sources[name]
        with blaming(f"inputs.{name}"):
            if series is None:
                return self._domain.read(source, _UNITS[name], density=_density(name))
            return series.read(record, **self._domain.options(source))

    def _at_vertices(self, name: str, points: FloatArray) -> Callable[[float], FloatArray]:
        """An input as a function of time; zero if it is not given."""
        if name not in self._timelines:
            return lambda _: np.zeros(())

        def load(record: int) -> FloatArray:
            if name in _ANOMALIES:
                return np.array(getattr(self._inputs, name)[record][1])
            return sample(filled(self._read(name, record), _PLAUSIBLE[name]), points)

        interpolation = Interpolation(self._timelines[name], load)
        # Round-off in the clock must not reach a record that was not checked.
        return lambda time: interpolation(min(max(time, self._span[0]), self._span[1]))
