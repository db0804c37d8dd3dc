"""What is given of a region of sea ice: files and numbers in m and s."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, override

from cryofem.base import InputError
from cryofem.files.reading.frames import MapSource
from cryofem.files.reading.inputs.naming import NamedInputs

WIND_AND_OCEAN = "wind_x", "wind_y", "ocean_x", "ocean_y"

_LAND_AND_ICE = "land", "sea", "thickness", "floe_thickness", "concentration"
_DATE = re.compile(r"\d{1,4}-\d\d?-\d\d?([ T]\d\d?:\d\d(:\d\d(\.\d+)?)? ?(Z|[-+]\d\d:\d\d)?)?")


def checked_date(given: object) -> str:
    text = str(given) if isinstance(given, str | dt.date) else ""
    if not _DATE.fullmatch(text):
        raise InputError('expected the like of "2020-02-28" or "2020-02-28 06:00"')
    return text


@dataclass(frozen=True, kw_only=True)
class SeaIceInputs(NamedInputs):
    """The arguments of `cryofem.SeaIceRegion`, in a valid combination.

    Attributes:
        step: The run's time step, if it is known.
    """

    concentration: MapSource | float
    thickness: MapSource | float | None = None
    floe_thickness: MapSource | float | None = None
    land: MapSource | None = None
    sea: MapSource | None = None
    tracers: Mapping[str, MapSource | float] = field(default_factory=dict)
    wind_x: MapSource | float = 0.0
    wind_y: MapSource | float = 0.0
    ocean_x: MapSource | float = 0.0
    ocean_y: MapSource | float = 0.0

    x: tuple[float, float] | None = None
    y: tuple[float, float] | None = None
    resolution: float | None = None
    periodic: bool | Literal["x", "y"] = False

    duration: float
    start: float = 0.0
    start_date: str | None = None
    step: float | None = None

    @property
    def grid_source(self) -> str | None:
        """The input whose cells the run takes, unless `x` and `y` give others."""
        return next((name for name in self.in_files() if name in _LAND_AND_ICE), None)

    @override
    def map_names(self) -> tuple[str, ...]:
        return *_LAND_AND_ICE, *WIND_AND_OCEAN, *(f"tracers.{name}" for name in self.tracers)

    @override
    def source(self, name: str) -> MapSource | float:
        _, is_tracer, tracer = name.partition("tracers.")
        return self.tracers[tracer] if is_tracer else super().source(name)
