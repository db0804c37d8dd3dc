"""Checks on a map's own cells, so that whether it is refused does not depend on the mesh."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from cryofem.base import BoolArray, FloatArray, InputError
from cryofem.files.reading.frames import MapSource, Strip
from cryofem.files.reading.glacier.area.domain import Domain
from cryofem.files.reading.glacier.area.regions import absurdity, far_from_values
from cryofem.files.reading.inputs import GlacierInputs
from cryofem.files.reading.maps import Limits, missing_as, place, read_raster, sample, within
from cryofem.meshes.footprints import TRACE_OF_ICE

type Where = Callable[[FloatArray, float | None], BoolArray]
"""Tells which points matter, from a row for each and the size of their cells in m."""

_HIGHEST_STEP, _STEEPEST_STEP = 500.0, 3.0  # m, and as a slope


class Screening:
    """Drops absurd values before they are averaged, and notes the first fault that matters.

    Args:
        where: For absurd values.
        complete: Where no gap may be wider than two cells, and what that place is called.
        smooth: Where no value may differ from the next by more than a cliff can.
        is_amount: Whether what is missing or negative counts as zero, as ice does.
    """

    def __init__(
        self,
        origin: str,
        limits: Limits,
        units: str,
        where: Where | None,
        *,
        complete: tuple[Where, str] | None = None,
        smooth: Where | None = None,
        is_amount: bool = False,
    ) -> None:
        self._origin, self._limits, self._units = origin, limits, units
        self._where, self._complete, self._smooth = where, complete, smooth
        self._is_amount = is_amount
        self._fault: str | None = None
        self._any_absurd: str | None = None
        self._has_plausible = False

    def __call__(self, strip: Strip) -> FloatArray:
        if self._is_amount:
            strip = replace(strip, values=np.maximum(strip.values, 0))
        plausible = within(self._limits, strip.values)
        is_absurd = np.isnan(plausible) & ~np.isnan(strip.values)
        self._has_plausible |= not np.isnan(plausible).all()
        if is_absurd.any() and self._any_absurd is None:
            self._any_absurd = self._absurd(strip, is_absurd, lambda p, _: np.ones(len(p), bool))
        if is_absurd.any() and self._where is not None:
            self._fault = self._fault or self._absurd(strip, is_absurd, self._where)
        if strip.frame.has_neighbours:
            self._fault = self._fault or self._gap(strip, plausible) or self._step(strip, plausible)
        return np.nan_to_num(plausible) if self._is_amount else plausible

    def require_plausible(self) -> None:
        """If no value at all is, they matter wherever they lie."""
        if not self._has_plausible and self._any_absurd:
            raise InputError(self._any_absurd)

    def require_no_fault(self) -> None:
        self.require_plausible()
        if self._fault:
            raise InputError(self._fault)

    def _absurd(self, strip: Strip, cells: BoolArray, where: Where) -> str | None:
        points = strip.points(cells)
        for k in np.flatnonzero(_matter(strip, points, where))[:1]:
            value = strip.values[cells][k]
            return absurdity(self._origin, value, self._limits, self._units, points[k])
        return None

    def _gap(self, strip: Strip, values: FloatArray) -> str | None:
        if self._complete is None or not np.isnan(values).any():
            return None
        points, (where, name) = strip.points(far_from_values(~np.isnan(values))), self._complete
        for point in points[_matter(strip, points, where)][:1]:
            return f"{self._origin} has no value under {name} at {place(point)}"
        return None

    def _step(self, strip: Strip, values: FloatArray) -> str | None:
        for axis in (0, 1) if self._smooth is not None else ():
            is_high = np.abs(np.diff(values, axis=axis)) > _HIGHEST_STEP
            if self._smooth is None or not is_high.any():
                continue
            sides = [np.insert(is_high, end, False, axis) for end in (is_high.shape[axis], 0)]
            (first, second), (low, high) = map(strip.points, sides), (values[s] for s in sides)
            is_steep = np.abs(high - low) > _STEEPEST_STEP * np.linalg.norm(second - first, axis=1)
            for points in (first, second):
                is_steep[is_steep] = _matter(strip, points[is_steep], self._smooth)
            for k in np.flatnonzero(is_steep)[:1]:
                return (
                    f"{self._origin} jumps from {low[k]:g} to {high[k]:g} m between two cells "
                    f"under the ice, at {place((first[k] + second[k]) / 2)}. Is one of them a fill "
                    "value? State it as no_data, or mend the map"
                )
        return None


def require_no_faults(screenings: Iterable[Screening]) -> None:
    for screening in screenings:
        screening.require_no_fault()


def _matter(strip: Strip, points: FloatArray, where: Where) -> BoolArray:
    if len(points) == 0:
        return np.zeros(0, dtype=bool)
    size = float(strip.frame.cell_sizes(strip.area).min())
    return where(points, size if np.isfinite(size) else None)


def in_outline(domain: Domain) -> Where:
    """Or, without one, in the window."""
    import shapely

    window = domain.area.window
    area = domain.outline if domain.outline is not None or window is None else shapely.box(*window)

    def where(points: FloatArray, _size: float | None) -> BoolArray:
        return np.ones(len(points), bool) if area is None else shapely.intersects_xy(area, points)

    return where


def under_ice(inputs: GlacierInputs, domain: Domain) -> Where:
    """By the geometry's maps, as finely as the cells that are asked about."""

    def at(given: MapSource | float, points: FloatArray, size: float | None) -> FloatArray:
        if not isinstance(given, MapSource):
            return sample(given, points)
        window = (*points.min(axis=0), *points.max(axis=0))
        area = replace(domain.area, window=window, spacing=size and size / 2)
        screen = missing_as(0.0) if given is inputs.thickness else None
        try:
            return read_raster(given, area, "m", screen=screen).at(points)
        except InputError:  # it has no values there; any other fault is named when it is read
            return np.full(len(points), np.nan)

    def where(points: FloatArray, size: float | None) -> BoolArray:
        is_ice = in_outline(domain)(points, size)
        if is_ice.any():
            maps = [at(getattr(inputs, n), points[is_ice], size) for n in _thickness_from(inputs)]
            is_ice[is_ice] = maps[0] - sum(maps[1:]) >= TRACE_OF_ICE
        return is_ice

    return where


def _thickness_from(inputs: GlacierInputs) -> list[str]:
    return inputs.given("thickness") or ["surface", "bed"]
