"""The maps and series of a glacier's climate, checked in every record that a run will read."""

import logging
import math
from functools import cache

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames import MapSource
from cryofem.files.reading.glacier.area import Domain, Region, Screening, require_values
from cryofem.files.reading.glacier.climate.years import constant, may_have_seasons, year_from
from cryofem.files.reading.inputs import GlacierInputs
from cryofem.files.reading.maps import GridSeries, Map, filled, open_series, sample
from cryofem.files.reading.text import blaming
from cryofem.files.units_and_time import Interpolation, Timeline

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


def _timeline(series: GridSeries | None, span: tuple[float, float]) -> Timeline:
    if series is None:
        return Timeline(np.zeros(1))
    start, end = span
    return series.timeline.repeated(start, end + 1) if series.is_cyclic else series.timeline


class ClimateRecords:
    """Opens the inputs, and refuses those that do not span the run. Never collective.

    It holds no maps, so it can be sent to other ranks.
    """

    def __init__(self, inputs: GlacierInputs, domain: Domain) -> None:
        self._domain = domain
        self._inputs = inputs
        span = inputs.start, inputs.start + (inputs.duration or 0.0)
        self._sources = {name: self._open(name) for name in inputs.given(*_UNITS)}
        self._timelines = {name: _timeline(series, span) for name, series in self._sources.items()}
        for name in inputs.given(*_ANOMALIES):
            times, values = np.transpose(getattr(inputs, name))
            self._timelines[name] = Timeline(times)
            most, units = _ANOMALIES[name]
            for value in values[np.abs(values) > most]:
                raise InputError(
                    f"{inputs.called(name)} reaches {value:g} {units}. Are its units right?"
                )
        for name, timeline in self._timelines.items():
            with blaming(inputs.origin(name)):
                timeline.require_span(*span, "yr", inputs.span_names)
        self._spans = dict.fromkeys(self._timelines, span)
        steady = ["geothermal_flux"] * inputs.may_equilibrate
        for name in inputs.given("surface_temperature", "temperature_anomaly", *steady):
            self._include_a_year(name, span[0])

    @property
    def spacing(self) -> float:
        """Between the records of the most frequent input, in yr."""
        return min((line.spacing for line in self._timelines.values()), default=math.inf)

    @property
    def has_dates(self) -> bool:
        return any(s and s.has_dates and not s.is_cyclic for s in self._sources.values())

    def changes_with_time(self, name: str) -> bool:
        return name in self._timelines and len(self._timelines[name].times) > 1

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

    def at_points(self, name: str, points: FloatArray) -> Interpolation:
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

    def _require_no_frost(self, coldest: float) -> None:
        anomaly = self.at_points(name := "temperature_anomaly", np.zeros((0, 2)))
        start, end = self._spans[name]
        least = min(float(anomaly(time)) for time in (start, *anomaly.knots(start, end), end))
        if coldest + least < (limit := _PLAUSIBLE["surface_temperature"][0]):
            raise InputError(
                f"{self._inputs.called(name)} reaches {least:g} K, which cools the surface from "
                f"{coldest:.4g} K to below the plausible {limit} K"
            )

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

    def _density(self, name: str) -> float | None:
        return self._inputs.ice_density if _UNITS[name] == "m/yr" else None

    def _record_count(self, name: str) -> int:
        """In the file. The timeline of a climatology has them in every year."""
        series = self._sources[name]
        return len(series.timeline.times) if series else 1

    def _open(self, name: str) -> GridSeries | None:
        """None for what cannot change with time."""
        source: MapSource | float = getattr(self._inputs, name)
        if not isinstance(source, MapSource) or self._domain.is_flowline:
            return None
        with blaming(self._inputs.called(name)):
            return open_series(source, _UNITS[name], density=self._density(name))

    def _read(self, name: str, record: int, screen: Screening | None = None) -> Map:
        """Without its absurd values."""
        source, series = getattr(self._inputs, name), self._sources[name]
        checks = screen or Screening(
            self._inputs.origin(name), _PLAUSIBLE[name], _UNITS[name], None
        )
        with blaming(self._inputs.called(name)):
            if series is None:
                return self._domain.read(source, _UNITS[name], density=self._density(name))
            values = series.read(record % self._record_count(name), self._domain.area, checks)
        checks.require_plausible()
        return values
