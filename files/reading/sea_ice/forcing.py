"""The wind and the ocean of a user's sea ice, on the run's clock."""

import logging
from collections.abc import Callable

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames import (
    Along,
    Area,
    Everywhere,
    Raster,
    components_along,
    directions,
    turned,
)
from cryofem.files.reading.inputs import WIND_AND_OCEAN, SeaIceInputs
from cryofem.files.reading.maps import GridSeries, open_series
from cryofem.files.reading.sea_ice.source import Source
from cryofem.files.reading.text import blaming
from cryofem.files.units_and_time import Epoch, Interpolation, Timeline
from cryofem.meshes.projections import LONGITUDE_LATITUDE, transform

_log = logging.getLogger("cryofem")
_DIRECTIONS = {"east-north": "the {0}", "axes": "its grid's {1}", "grid-lines": "its grid's {2}"}
_WAYS = {"x": ("east", "x axis", "rows"), "y": ("north", "y axis", "columns")}


class WindAndOcean:
    """Opens the inputs, and refuses those that do not span the run. Never collective.

    It holds no maps, so it can be sent to other ranks.

    Attributes:
        start_date: The date at time 0; None if neither the user nor a file gives one.
        area: Where the maps are read, and for which projection.
    """

    def __init__(self, inputs: SeaIceInputs) -> None:
        self._called, self._span_names = inputs.called, inputs.span_names
        self._span = inputs.start, inputs.start + inputs.duration
        self._sources = {name: Source(inputs, name) for name in WIND_AND_OCEAN}
        self.area = Area()
        initial = [
            Source(inputs, n, is_quiet=True) for n in inputs.in_files() if n not in WIND_AND_OCEAN
        ]
        dated = [s for s in (*self._sources.values(), *initial) if s.series and s.series.epoch]
        self.start_date = inputs.start_date or _first_common_date(
            [s for s in dated if s.name in WIND_AND_OCEAN or s.records > 1]
        )
        self._timelines = {name: self._timeline(source) for name, source in self._sources.items()}
        epochs = [
            s.series.epoch
            for s in dated
            if s.series and s.series.epoch and s.name in WIND_AND_OCEAN
        ]
        calendars = [
            e.calendar
            for s in dated
            if s.series and (e := s.series.epoch) and not s.series.is_cyclic
        ]
        self.calendar = next(iter(calendars), "standard")
        if len({epoch.days_in_year for epoch in epochs}) > 1:
            _log.warning(
                "the forcing mixes the calendars %s: each counts its own days from %s",
                *(" and ".join(sorted({epoch.calendar for epoch in epochs})), self.start_date),
            )
        spacing = min(timeline.spacing for timeline in self._timelines.values())
        if (step := inputs.step or 0) > 1.1 * spacing:
            _log.warning("steps of %g s skip records of the forcing, %g s apart", step, spacing)

    def changes_with_time(self, name: str) -> bool:
        """Of the "wind" or the "ocean"."""
        return any(self._sources[f"{name}_{axis}"].records > 1 for axis in "xy")

    def require_values(self, sea: FloatArray) -> None:
        """At these rows of x and y, in every record that the run will read."""
        for name, source in self._sources.items():
            for record in self._timelines[name].records(*self._span)[: source.records]:
                raster = source.read(record % source.records, self.area)
                source.require_cover(raster, sea)
                source.require_values(
                    raster, sea, record % source.records, gaps=name.startswith("ocean")
                )
            if source.series is not None:
                along = self._along(source, raster)
                if along == "east-north" and self.area.crs is None:
                    _log.warning(
                        "%s points east or north, but the run has no projection to turn it "
                        "into: it is taken along %s. State %s",
                        *(source.origin, name[-1], self._called("crs")),
                    )
                elif self.area.crs is not None:
                    _log.info(
                        "  %s: along %s",
                        self._called(name),
                        _DIRECTIONS[along].format(*_WAYS[name[-1]]),
                    )

    def vector(self, name: str) -> Callable[[FloatArray, float], list[FloatArray]]:
        """The "wind" or the "ocean". It is read anew whenever it is asked at other points."""
        components: list[Interpolation] = []
        points = np.zeros(0)

        def evaluate(x: FloatArray, time: float) -> list[FloatArray]:
            nonlocal points
            if not np.array_equal(x.T, points):
                points = x.T.copy()
                components[:] = [self._component(f"{name}_{axis}", points) for axis in "xy"]
            total = components[0](time) + components[1](time)
            return [total.real, total.imag]

        return evaluate

    def _component(self, name: str, points: FloatArray) -> Interpolation:
        """As vectors x + i y along the run's axes."""
        source, axis, area = self._sources[name], "xy".index(name[-1]), self.area
        pointing: list[np.ndarray] = []

        def load(record: int) -> np.ndarray:
            raster = source.plausible(source.read(record % source.records, area))
            if is_uniform := isinstance(raster.frame, Everywhere):
                own = (
                    LONGITUDE_LATITUDE
                    if self._along(source, raster) == "east-north"
                    else area.assumed
                )
                pointing[:] = pointing or [
                    directions(transform(points, area.crs, own), own, area.crs, axis)
                ]
            elif not pointing:
                pointing.append(
                    turned(raster.changed(np.ones_like), axis, self._along(source, raster)).values
                )
            if is_uniform:
                return np.asarray(raster.values.item() * pointing[0])
            raster = raster.changed(lambda values: values * pointing[0])
            raster = raster.averaged(area.spacing and area.spacing / 2)
            return raster.stencil(points).apply(raster.values)

        return Interpolation(self._timelines[name], load, self._span)

    def _along(self, source: Source, raster: Raster) -> Along:
        with blaming(source.origin):
            stated: Along | None = getattr(source.given, "along", None)
            return stated or components_along(raster, "xy".index(source.name[-1]))

    def _timeline(self, source: Source) -> Timeline:
        series = source.series
        if series is None:
            return Timeline(np.zeros(1))
        if series.epoch is None or self.start_date is None:
            with blaming(source.origin):
                series.timeline.require_span(*self._span, "s", self._span_names)
            return series.timeline
        with blaming(f"{self._called('start_date')}, in the calendar of {source.origin}"):
            zero = series.epoch.seconds_until(self.start_date)
        epoch, timeline = series.epoch, series.timeline.counted_from(zero)
        if series.is_cyclic:
            timeline = _in_every_year(series, Epoch(self.start_date, epoch.calendar), self._span)

        def date(time: float) -> str:
            return epoch.date_at(zero + time)

        with blaming(source.origin):
            if timeline.covers(*self._span):
                timeline.require_unbroken(*self._span, date)
                return timeline
            first, last, start, end = map(date, (*timeline.extent, *self._span))
        raise InputError(
            f"{source.origin} has records from {first} to {last}, but the run needs {start} to "
            f"{end}; set {self._called('start_date')} and {self._called('duration')} within them"
        )


def _first_common_date(sources: list[Source]) -> str | None:
    """A climatology holds in any year, so it has a say only if nothing else has."""
    dates: dict[bool, list[str]] = {False: [], True: []}
    for source in sources:
        assert source.series
        with blaming(source.origin):
            dates[source.series.is_cyclic].append(source.series.when(0))
    return max(dates[False] or dates[True], default=None)


def _in_every_year(climatology: GridSeries, start: Epoch, span: tuple[float, float]) -> Timeline:
    """In seconds from the `start`."""
    yearly = open_series(climatology.source, None, is_quiet=True).timeline
    first, last = start.year_at(np.array(span))
    years = yearly.repeated(first, last)
    assert years.intervals is not None
    return Timeline(start.seconds_at(years.times), intervals=start.seconds_at(years.intervals))
