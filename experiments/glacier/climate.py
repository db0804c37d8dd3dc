"""The climate of a user's glacier: maps, series and elevation feedback, as forcing functions."""

import logging
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cryofem.base import BoolArray, FloatArray, InputError
from cryofem.experiments.framework.settings import MapFile
from cryofem.experiments.glacier.climate_forcing import (
    ClimateForcing,
    constant,
    may_have_seasons,
    year_from,
)
from cryofem.experiments.glacier.domain import Domain
from cryofem.experiments.glacier.inputs import ICE_DENSITY
from cryofem.experiments.glacier.maps import Region, require_values
from cryofem.experiments.glacier.screening import Screening
from cryofem.experiments.glacier.settings import GlacierSettings
from cryofem.files.reading.maps import GridSeries, Map, filled, open_series, sample
from cryofem.files.reading.text import blaming
from cryofem.files.units_and_time import Interpolation, Timeline
from cryofem.forms import MELTING_POINT

_log = logging.getLogger("cryofem")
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
_NEARLY_A_YEAR = 0.99  # yr: some files end a year on its last day


def _density(name: str) -> float | None:
    return ICE_DENSITY if _UNITS[name] == "m/yr" else None


def _timeline(series: GridSeries | None, span: tuple[float, float]) -> Timeline:
    if series is None:
        return Timeline(np.zeros(1))
    start, end = span
    return series.timeline.repeated(start, end + 1) if series.is_cyclic else series.timeline


class Climate:
    """Opens the inputs, and refuses those that do not span the run. Never collective.

    It holds no maps, so it can be sent to other ranks.
    """

    def __init__(self, settings: GlacierSettings, domain: Domain) -> None:
        self._domain = domain
        self._inputs = inputs = settings.inputs
        span = settings.time.start, settings.time.start + settings.duration
        self._sources = {name: self._open(name) for name in inputs.given(*_UNITS)}
        self._timelines = {name: _timeline(series, span) for name, series in self._sources.items()}
        for name in inputs.given(*_ANOMALIES):
            times, values = np.transpose(getattr(inputs, name))
            self._timelines[name] = Timeline(times)
            most, units = _ANOMALIES[name]
            for value in values[np.abs(values) > most]:
                raise InputError(f"inputs.{name} reaches {value:g} {units}. Are its units right?")
        for name, timeline in self._timelines.items():
            with blaming(inputs.origin(name)):
                timeline.require_span(*span, "yr")
        self._spans = dict.fromkeys(self._timelines, span)
        steady = ["geothermal_flux"] * settings.thermal.steady
        for name in inputs.given("surface_temperature", "temperature_anomaly", *steady):
            self._include_a_year(name, span[0])

    @property
    def spacing(self) -> float:
        """Between the records of the most frequent input, in yr."""
        return min((line.spacing for line in self._timelines.values()), default=math.inf)

    @property
    def has_dates(self) -> bool:
        return any(s and s.has_dates and not s.is_cyclic for s in self._sources.values())

    def first_maps(self) -> dict[str, Map]:
        return {
            name: self._read(name, self._timelines[name].records(*self._spans[name])[0])
            for name in self._sources
        }

    def require_values(self, region: Region) -> None:
        """In every record that the run will read."""
        for name in sorted(self._sources.keys() - {"shelf_melt"}):  # which has none on land
            timeline, limits, units = self._timelines[name], _PLAUSIBLE[name], _UNITS[name]
            for record in timeline.records(*self._spans[name])[: self._record_count(name)]:
                when = f" at {timeline.times[record]:.8g} yr" if len(timeline.times) > 1 else ""
                origin = self._inputs.origin(name) + when
                screen = Screening(origin, limits, units, lambda points, _: region.covers(points))
                values = self._read(name, record, screen)
                screen.require_no_fault()
                require_values(origin, values, limits, units, region)
                if name == "surface_temperature" and self._inputs.temperature_anomaly:
                    self._require_no_frost(np.nanmin(sample(values, region.points)))

    def _require_no_frost(self, coldest: float) -> None:
        anomaly = self._at_vertices(name := "temperature_anomaly", np.zeros((0, 2)))
        start, end = self._spans[name]
        least = min(float(anomaly(time)) for time in (start, *anomaly.knots(start, end), end))
        if coldest + least < (limit := _PLAUSIBLE["surface_temperature"][0]):
            raise InputError(
                f"inputs.{name} reaches {least:g} K, which cools the surface from {coldest:.4g} K "
                f"to below the plausible {limit} K"
            )

    def forcings(
        self,
        points: FloatArray,
        initial_surface: FloatArray,
        catchment: Callable[[FloatArray], BoolArray] | None = None,
    ) -> dict[str, Any]:
        """For `create_sheet`, on a mesh whose vertices are `points`.

        `catchment` tells which map points, a row for each, lie within it. Outside it the mass
        balance is at no moment positive.
        """
        inputs, sea_level = self._inputs, self._inputs.constants.sea_level
        at = {name: self._at_vertices(name, points) for name in (*_UNITS, *_ANOMALIES)}

        def rise(x: FloatArray) -> FloatArray:
            return np.asarray(np.maximum(x[-1], sea_level) - np.maximum(initial_surface, sea_level))

        def gain_with_height(x: FloatArray) -> FloatArray:
            height = rise(x) if inputs.equilibrium_line is None else x[-1] - inputs.equilibrium_line
            return np.asarray((inputs.mass_balance_gradient or 0) * height)

        return {
            "mass_balance": ClimateForcing(
                at["mass_balance"],
                at["mass_balance_anomaly"],
                gain_with_height,
                cap=inputs.max_mass_balance,
                ceiling=None if catchment is None else np.where(catchment(points), np.inf, 0.0),
            ),
            "surface_temperature": ClimateForcing(
                at["surface_temperature"],
                at["temperature_anomaly"],
                lambda x: -(inputs.lapse_rate or 0) * rise(x),
                ceiling=MELTING_POINT,
            ),
            "geothermal_flux": ClimateForcing(at["geothermal_flux"], constant(0.0)),
            "shelf_melt": ClimateForcing(at["shelf_melt"], constant(0.0))
            if inputs.shelf_melt
            else 0.0,
            "sea_level": (lambda time: float(at["sea_level"](time))) if inputs.sea_level else None,
        }

    def _include_a_year(self, name: str, time: float) -> None:
        """This input also gives a yearly mean, however short the run is."""
        timeline, origin = self._timelines[name], self._inputs.origin(name)
        start, end = year_from(time, timeline)
        if may_have_seasons(time, timeline):
            self._spans[name] = min(start, time), max(end, self._spans[name][1])
            with blaming(f"{origin}, in the year that gives the first temperature"):
                timeline.require_unbroken(start, end, lambda moment: f"{moment:.8g} yr")
        if len(timeline.times) == 1 and timeline.intervals is not None:
            start, end = timeline.extent
        if name not in _ANOMALIES and end - start < _NEARLY_A_YEAR:
            _log.warning(
                "%s covers only %.8g to %.8g yr of the year whose mean gives the ice its first "
                "temperature, which may therefore be that of a season",
                *(origin, start, end),
            )

    def _record_count(self, name: str) -> int:
        """In the file. The timeline of a climatology has them in every year."""
        series = self._sources[name]
        return len(series.timeline.times) if series else 1

    def _open(self, name: str) -> GridSeries | None:
        """None for what cannot change with time."""
        source: MapFile | float = getattr(self._inputs, name)
        if not isinstance(source, MapFile) or self._domain.is_flowline:
            return None
        with blaming(f"inputs.{name}"):
            return open_series(source.source, _UNITS[name], density=_density(name))

    def _read(self, name: str, record: int, screen: Screening | None = None) -> Map:
        """Without its absurd values."""
        source, series = getattr(self._inputs, name), self._sources[name]
        checks = screen or Screening(
            self._inputs.origin(name), _PLAUSIBLE[name], _UNITS[name], None
        )
        with blaming(f"inputs.{name}"):
            if series is None:
                return self._domain.read(source, _UNITS[name], density=_density(name))
            values = series.read(record % self._record_count(name), self._domain.area, checks)
        checks.require_plausible()
        return values

    def _at_vertices(self, name: str, points: FloatArray) -> Interpolation:
        """An input as a function of time; zero if it is not given."""
        if name not in self._timelines:
            return constant(0.0)

        def load(record: int) -> FloatArray:
            if name in _ANOMALIES:
                return np.array(getattr(self._inputs, name)[record][1])
            return sample(filled(self._read(name, record), _PLAUSIBLE[name]), points)

        timeline, span, series = self._timelines[name], self._spans[name], self._sources.get(name)
        if series is not None and series.is_cyclic:
            kept, count = cache(load), self._record_count(name)
            return Interpolation(timeline, lambda record: kept(record % count), span)
        return Interpolation(timeline, load, span)
