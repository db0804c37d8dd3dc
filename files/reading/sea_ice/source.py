"""One input of a user's sea ice: opened, placed on the cells and checked. Never collective."""

import math
from dataclasses import replace

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames import TOP, Area, Everywhere, Frame, MapSource, Raster
from cryofem.files.reading.inputs import SeaIceInputs
from cryofem.files.reading.maps import GridSeries, Limits, open_grid, open_series, place, within
from cryofem.files.reading.text import blaming

_KINDS: dict[str, tuple[str | None, Limits]] = {
    "thickness": ("m", (0, 50)),
    "floe": ("m", (0, 50)),
    "concentration": ("1", (0, 1)),
    "wind": ("m/s", (-100, 100)),
    "ocean": ("m/s", (-10, 10)),
}
_AS_GIVEN: tuple[None, Limits] = None, (-math.inf, math.inf)
_FORGIVEN = 0.01  # beyond the limits: what packing and regridding leave


class Source:
    """Holds no maps, so it can be sent to other ranks.

    Attributes:
        series: None for a constant.
    """

    def __init__(self, inputs: SeaIceInputs, name: str, *, is_quiet: bool = False) -> None:
        self.name, self.origin, self.given = name, inputs.origin(name), inputs.source(name)
        self._called = inputs.called
        self._units, self.limits = _KINDS.get(name.split("_")[0], _AS_GIVEN)
        self._plausible = self.limits[0] - _FORGIVEN, self.limits[1] + _FORGIVEN
        self.series: GridSeries | None = None
        if isinstance(self.given, MapSource):
            source = replace(self.given, usual_level=TOP if name.startswith("ocean") else None)
            with blaming(inputs.called(name)):
                self.series = open_series(source, self._units, time_unit="s", is_quiet=is_quiet)

    @property
    def records(self) -> int:
        return len(self.series.timeline.times) if self.series else 1

    def frame(self, area: Area) -> Frame:
        """All of it, whatever the area's window."""
        if self.series is None:
            return Everywhere()
        with blaming(self._called(self.name)), open_grid(self.series.source_of(0), area) as stored:
            return stored.frame

    def read(self, record: int, area: Area) -> Raster:
        """On its own cells, which are not averaged yet."""
        if self.series is None:
            return Raster(Everywhere(), np.full((1, 1), self.given), area.crs)
        with blaming(self._called(self.name)):
            return self.series.read_raster(record, replace(area, spacing=None))

    def record_at(self, date: str | None, time: float) -> int:
        """The one that holds, or is nearest, so many seconds after the date."""
        if self.series is None or self.records == 1:
            return 0
        timeline, epoch = self.series.timeline, self.series.epoch
        with blaming(f"{self._called('start_date')}, in the calendar of {self.origin}"):
            time += epoch.seconds_until(date) if epoch and date else 0
        (first, last), slack = timeline.extent, timeline.spacing / 2 * (timeline.intervals is None)
        if not first - slack <= time <= last + slack:
            raise InputError(
                f"{self.origin} has {self.records} records in time, from {self.series.when(0)} to "
                f"{self.series.when(self.records - 1)}, and none at the start; set "
                f"{self._called('start_date')}, or choose one, as in record = 0"
            )
        if timeline.intervals is not None:
            return timeline.records(time, time)[0]
        return int(np.abs(timeline.times - time).argmin())

    def plausible(self, raster: Raster) -> Raster:
        """With the nearest plausible value wherever there is none."""
        return raster.changed(lambda values: raster.frame.filled(within(self._plausible, values)))

    def require_cover(self, raster: Raster, points: FloatArray) -> None:
        """A mesh ends at its coasts, so it needs no cover beyond them."""
        for point in points[~raster.stencil(points).is_inside][: int(raster.frame.has_neighbours)]:
            left, bottom, right, top = raster.frame.window_in(raster.crs)
            raise InputError(
                f"{self.origin} does not cover the cell at {place(point)}: its grid spans "
                f"x = {left:.7g} to {right:.7g} m and y = {bottom:.7g} to {top:.7g} m. "
                "Do they have the same projection and units?"
            )

    def require_values(
        self, raster: Raster, points: FloatArray, record: int = 0, *, gaps: bool = False
    ) -> None:
        """Refuse what is absurd and, unless `gaps` are fine, those wider than a coastal cell."""
        when = f" at {self.series.when(record)}" if self.series and self.records > 1 else ""
        units = "" if self._units in (None, "1") else f" {self._units}"
        expected = f"outside the plausible {self.limits[0]:g} to {self.limits[1]:g}{units}"
        frame, values = raster.frame, raster.values
        is_known = ~np.isnan(within(self._plausible, values))
        if isinstance(frame, Everywhere) and not is_known.all():
            raise InputError(f"{self.origin}{when} is {values.item():g}{units}, {expected}")
        if is_known.all() or len(points) == 0:
            return
        stencil, centres = raster.stencil(points), frame.centres(raster.crs).reshape(-1, 2)
        is_absurd, cells = (~is_known & ~np.isnan(values)).ravel(), stencil.nearest
        suspects = np.flatnonzero(is_absurd)
        for cell in [*cells[is_absurd[cells]], *suspects[_amid(centres[suspects], points)]][:1]:
            hint = ', such as units = "%"' * (self._units == "1")
            raise InputError(
                f"{self.origin}{when} is {values.flat[cell]:g}{units} at {place(centres[cell])}, "
                f"{expected}. Does it need other units{hint}, or is its fill value not declared?"
            )
        is_gap = ~frame.near(is_known).flat[cells]
        for cell in cells[is_gap][:1] if not gaps or is_gap.all() else ():
            raise InputError(
                f"{self.origin}{when} has no value for the sea at {place(centres[cell])}"
            )


def nearest(raster: Raster, points: FloatArray) -> np.ndarray:
    """The value of the cell that holds each point; NaN if none does."""
    stencil = raster.stencil(points)
    return np.where(stencil.is_inside, raster.values.flat[stencil.nearest], np.nan)


def _amid(places: FloatArray, sea: FloatArray) -> np.ndarray:
    """Whether each lies between four of the sea's cells, and so surely not on a coast."""
    from scipy.spatial import KDTree

    if len(places) == 0 or len(sea) < 4:
        return np.zeros(len(places), dtype=bool)
    distances, around = KDTree(sea).query(places, 4)
    offsets = sea[around] - places[:, None]
    side = np.linalg.norm(sea[around[:, 0]] - sea[around[:, 1]], axis=1)
    is_enclosed = np.all((offsets.min(axis=1) < 0) & (offsets.max(axis=1) > 0), axis=1)
    return np.asarray(
        is_enclosed & (distances[:, 0] < 0.75 * side) & (distances[:, 3] < 1.42 * side)
    )
