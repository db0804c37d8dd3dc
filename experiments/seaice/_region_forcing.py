"""The wind and the ocean of a user's sea ice, on the run's clock."""

import logging
from collections.abc import Callable

import numpy as np

from cryofem.experiments._maps import blaming
from cryofem.experiments.seaice._region_maps import Source
from cryofem.experiments.seaice._region_settings import RegionSettings
from cryofem.files._rasters import Raster
from cryofem.files._timelines import Interpolation, Timeline
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError

_log = logging.getLogger("cryofem")
_NAMES = "wind_x", "wind_y", "ocean_x", "ocean_y"


class Forcing:
    """Opens the inputs, and refuses those that do not span the run. Never collective.

    It holds no maps, so it can be sent to other ranks.

    Attributes:
        start_date: The date at time 0; None if neither the user nor a file gives one.
    """

    def __init__(self, settings: RegionSettings, start_date: str | None) -> None:
        self._span = settings.time.start, settings.time.start + settings.time.duration
        self._sources = {name: Source(settings.inputs, name) for name in _NAMES}
        self.start_date = start_date or self._first_common_date()
        self._timelines = {name: self._timeline(source) for name, source in self._sources.items()}
        epochs = [s.series.epoch for s in self._sources.values() if s.series and s.series.epoch]
        if len({epoch.days_in_year for epoch in epochs}) > 1:
            _log.warning(
                "the forcing mixes the calendars %s: each counts its own days from %s",
                *(" and ".join(sorted({epoch.calendar for epoch in epochs})), self.start_date),
            )
        spacing = min(timeline.spacing for timeline in self._timelines.values())
        if (step := settings.time.step) > 1.1 * spacing:
            _log.warning("steps of %g s skip records of the forcing, %g s apart", step, spacing)

    def require_values(self, sea: FloatArray) -> None:
        """At these rows of x and y, in every record that the run will read."""
        for name, source in self._sources.items():
            located = None
            for record in self._timelines[name].records(*self._span):
                values = source.read(record)
                located = source.locate(values, sea) if located is None else located
                source.require_values(values, located, record, gaps=name.startswith("ocean"))

    def vector(self, name: str) -> Callable[[FloatArray, float], list[FloatArray]]:
        """The "wind" or the "ocean", for a model that always asks at the same points."""
        components: list[Interpolation] = []

        def evaluate(x: FloatArray, time: float) -> list[FloatArray]:
            if not components:
                components.extend(self._component(f"{name}_{axis}", x.T) for axis in "xy")
            return [at(time) for at in components]

        return evaluate

    def _component(self, name: str, points: FloatArray) -> Interpolation:
        source, located = self._sources[name], None

        def load(record: int) -> FloatArray:
            nonlocal located
            values = source.read(record)
            if located is None:
                located = values.locate(points) if isinstance(values, Raster) else points
            return source.at(values, located)

        return Interpolation(self._timelines[name], load, self._span)

    def _first_common_date(self) -> str | None:
        dates = []
        for source in self._sources.values():
            if source.series and source.series.epoch:
                with blaming(source.origin):
                    dates.append(source.series.when(0))
        return max(dates, default=None)

    def _timeline(self, source: Source) -> Timeline:
        series = source.series
        if series is None:
            return Timeline(np.zeros(1))
        if series.epoch is None or self.start_date is None:
            with blaming(source.origin):
                series.timeline.require_span(*self._span, "s")
            return series.timeline
        with blaming(f"inputs.start_date, in the calendar of {source.origin}"):
            zero = series.epoch.seconds_until(self.start_date)
        epoch, timeline = series.epoch, series.timeline.counted_from(zero)

        def date(time: float) -> str:
            return epoch.date_at(zero + time)

        with blaming(source.origin):
            if timeline.covers(*self._span):
                timeline.require_unbroken(*self._span, date)
                return timeline
            first, last, start, end = map(date, (*timeline.extent, *self._span))
        raise InputError(
            f"{source.origin} has records from {first} to {last}, but the run needs {start} to "
            f"{end}; set inputs.start_date and time.duration within them"
        )
