"""One input of a user's sea ice: opened, placed on the cells and checked. Never collective."""

import math

import numpy as np

from cryofem.experiments._maps import Limits, Variable, blaming, filled, place, reaches, sample
from cryofem.experiments.seaice._region_settings import Inputs
from cryofem.files._grid_series import GridSeries, open_series
from cryofem.files._rasters import Raster
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError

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

    def __init__(self, inputs: Inputs, name: str) -> None:
        self.name, self.origin, self._given = name, inputs.origin(name), inputs.source(name)
        self._units, self._limits = _KINDS.get(name.split("_")[0], _AS_GIVEN)
        self._plausible = self._limits[0] - _FORGIVEN, self._limits[1] + _FORGIVEN
        self.series: GridSeries | None = None
        if isinstance(given := self._given, Variable):
            with blaming(f"inputs.{name}"):
                self.series = open_series(
                    given.file, given.variable, self._units, units=given.units, time_unit="s"
                )

    @property
    def records(self) -> int:
        return len(self.series.timeline.times) if self.series else 1

    def read(self, record: int) -> Raster | float:
        if not isinstance(self._given, Variable):
            return self._given
        assert self.series
        with blaming(f"inputs.{self.name}"):
            return self.series.read_raster(record)

    def read_only_record(self) -> Raster | float:
        if self.records > 1:
            raise InputError(f"{self.origin} has {self.records} records in time; it must have one")
        return self.read(0)

    def at(self, values: Raster | float, located: FloatArray) -> FloatArray:
        """Within the limits, and with the nearest plausible value wherever there is none."""
        known = filled(values.indexed, self._plausible) if isinstance(values, Raster) else values
        return np.clip(sample(known, located), *self._limits)

    def locate(self, values: Raster | float, points: FloatArray) -> FloatArray:
        """For `at` and `require_values`. Refuses a map that does not cover the points."""
        if not isinstance(values, Raster):
            return points
        located = values.locate(points)
        for point in points[~reaches(values.indexed, located)][:1]:
            x, y = values.corners()
            raise InputError(
                f"{self.origin} does not cover the cell at {place(point)}: its grid spans "
                f"x = {x.min():.7g} to {x.max():.7g} m and y = {y.min():.7g} to {y.max():.7g} m. "
                "Do they have the same projection and units?"
            )
        return located

    def require_values(
        self, values: Raster | float, located: FloatArray, record: int = 0, *, gaps: bool = False
    ) -> None:
        """Refuse what is absurd and, unless `gaps` are fine, those wider than a coastal cell."""
        from scipy.ndimage import maximum_filter

        when = f" at {self.series.when(record)}" if self.series and self.records > 1 else ""
        units = "" if self._units in (None, "1") else f" {self._units}"
        expected = f"outside the plausible {self._limits[0]:g} to {self._limits[1]:g}{units}"
        low, high = self._plausible
        if not isinstance(values, Raster):
            if not low <= values <= high:
                raise InputError(f"{self.origin}{when} is {values:g}{units}, {expected}")
            return

        def where(k: int) -> str:
            return place(values.centres()[_cell(values, located[[k]])][0])

        found, known = nearest(values, located), (values.values >= low) & (values.values <= high)
        is_absurd = (found < low) | (found > high)
        is_gap = ~maximum_filter(known, size=3)[_cell(values, located)]
        for k in np.flatnonzero(is_absurd)[:1]:
            hint = ', such as units = "%"' * (self._units == "1")
            raise InputError(
                f"{self.origin}{when} is {found[k]:g}{units} at {where(k)}, {expected}. Does it "
                f"need other units{hint}, or is its fill value not declared?"
            )
        for k in np.flatnonzero(is_gap)[:1] if not gaps or is_gap.all() else ():
            raise InputError(f"{self.origin}{when} has no value for the sea at {where(k)}")


def nearest(raster: Raster, located: FloatArray) -> np.ndarray:
    """The value of the cell that holds each point."""
    return raster.values[_cell(raster, located)]


def _cell(raster: Raster, located: FloatArray) -> tuple[np.ndarray, np.ndarray]:
    last = np.array(raster.values.shape[::-1]) - 1
    columns, rows = np.clip(np.floor(located + 0.5), 0, last).astype(int).T
    return rows, columns
