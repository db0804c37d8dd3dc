"""A glacier's climate as the models take it: with its feedback, and its exact means in time."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.files.reading.glacier.climate import (
    ClimateRecords,
    constant,
    may_have_seasons,
    year_from,
)
from cryofem.files.reading.inputs import GlacierInputs
from cryofem.files.units_and_time import Interpolation
from cryofem.forms import MELTING_POINT
from cryofem.models.land_ice.forcing import RecordedForcing

type Values = FloatArray | float


class ClimateForcing(RecordedForcing):
    """min(min(maps(t) + feedback(x), cap) + anomaly(t), ceiling)."""

    def __init__(
        self,
        maps: Interpolation,
        anomaly: Interpolation,
        feedback: Callable[[FloatArray], Values] = lambda _: 0.0,
        *,
        cap: float | None = None,
        ceiling: Values | None = None,
    ) -> None:
        self._maps, self._anomaly, self._feedback = maps, anomaly, feedback
        self._cap, self._ceiling = cap, ceiling
        self._last_year: tuple[float, Values, FloatArray] | None = None

    def __call__(self, x: FloatArray, time: float) -> FloatArray:
        capped = _below(self._maps(time) + self._feedback(x), self._cap)
        return _below(capped + self._anomaly(time), self._ceiling)

    def mean(self, x: FloatArray, start: float, end: float) -> FloatArray:
        feedback = self._feedback(x)
        knots = np.union1d(self._maps.knots(start, end), self._anomaly.knots(start, end))
        if not len(knots):
            return self._mean_between_knots(feedback, start, end)
        pieces = pairwise([start, *knots, end])
        total = sum((b - a) * self._mean_between_knots(feedback, a, b) for a, b in pieces)
        return np.asarray(total / (end - start))

    def is_smooth(self, start: float, end: float) -> bool:
        return not any(_jumps_or_turns(part, start, end) for part in (self._maps, self._anomaly))

    def without_seasons(self, x: FloatArray, time: float) -> FloatArray:
        """The last is kept, since each iteration of a steady state asks for it."""
        kept, feedback = self._last_year, self._feedback(x)
        if kept is None or kept[0] != time or not np.array_equal(kept[1], feedback):
            kept = self._last_year = time, feedback, self._yearly_mean(x, time)
        return kept[2]

    def _yearly_mean(self, x: FloatArray, time: float) -> FloatArray:
        """A part without seasons keeps the value that it has at `time`."""
        parts, years = [], []
        for part in (self._maps, self._anomaly):
            year = year_from(time, part.timeline)
            is_seasonal = may_have_seasons(time, part.timeline) and (
                part.timeline.intervals is not None or part.turns(*year)
            )
            parts.append(part if is_seasonal else constant(part(time)))
            years += [year] * is_seasonal
        maps, anomaly = parts
        whole = ClimateForcing(maps, anomaly, self._feedback, cap=self._cap, ceiling=self._ceiling)
        return whole.mean(x, *years[0]) if years else whole(x, time)

    def _mean_between_knots(self, feedback: Values, start: float, end: float) -> FloatArray:
        """Maps and anomaly are linear there, so the forcing is too, before and after the cap."""
        first, last = (values + feedback for values in self._maps.ends(start, end))
        early, late = self._anomaly.ends(start, end)
        if self._cap is None:
            return _mean_below(first + early, last + late, self._ceiling)
        share = _crossing(first, last, self._cap)
        bend = _below(first + share * (last - first), self._cap) + early + share * (late - early)
        before = _mean_below(_below(first, self._cap) + early, bend, self._ceiling)
        after = _mean_below(bend, _below(last, self._cap) + late, self._ceiling)
        return after + share * (before - after)


def climate_forcings(
    records: ClimateRecords,
    inputs: GlacierInputs,
    points: FloatArray,
    initial_surface: FloatArray,
    catchment: Callable[[FloatArray], BoolArray] | None = None,
) -> dict[str, Any]:
    """Arguments of `IceSheet` and `Enthalpy`, on a mesh whose vertices are `points`.

    `catchment` tells which map points, a row for each, lie within it. Outside it the mass
    balance is at no moment positive.
    """
    at, level = partial(records.at_points, points=points), inputs.sea.level
    sea_level = at("sea_level")

    def rise(x: FloatArray) -> FloatArray:
        return np.asarray(np.maximum(x[-1], level) - np.maximum(initial_surface, level))

    def gain_with_height(x: FloatArray) -> FloatArray:
        height = rise(x) if inputs.equilibrium_line is None else x[-1] - inputs.equilibrium_line
        return np.asarray((inputs.mass_balance_gradient or 0) * height)

    return {
        "mass_balance": ClimateForcing(
            at("mass_balance"),
            at("mass_balance_anomaly"),
            gain_with_height,
            cap=inputs.max_mass_balance,
            ceiling=None if catchment is None else np.where(catchment(points), np.inf, 0.0),
        ),
        "surface_temperature": ClimateForcing(
            at("surface_temperature"),
            at("temperature_anomaly"),
            lambda x: -(inputs.lapse_rate or 0) * rise(x),
            ceiling=MELTING_POINT,
        ),
        "geothermal_flux": ClimateForcing(at("geothermal_flux"), constant(0.0)),
        "shelf_melt": ClimateForcing(at("shelf_melt"), constant(0.0)) if inputs.shelf_melt else 0.0,
        "sea_level": (lambda time: float(sea_level(time))) if inputs.sea_level else None,
    }


def _jumps_or_turns(part: Interpolation, start: float, end: float) -> bool:
    if part.timeline.intervals is None:
        return part.turns(start, end)
    return len(part.knots(start, end)) > 0


def _below(values: FloatArray, limit: Values | None) -> FloatArray:
    return np.asarray(values if limit is None else np.minimum(values, limit))


def _crossing(first: FloatArray, last: FloatArray, limit: Values) -> FloatArray:
    """The share of the way from `first` to `last` at which a line comes nearest to `limit`."""
    nearest = np.clip(limit, np.minimum(first, last), np.maximum(first, last))
    return np.asarray((nearest - first) / np.where(first == last, 1, last - first))


def _mean_below(first: FloatArray, last: FloatArray, limit: Values | None) -> FloatArray:
    """The mean of min(line, limit), for the line from `first` to `last`."""
    if limit is None:
        return (first + last) / 2
    share = _crossing(first, last, limit)
    start, bend, end = (_below(v, limit) for v in (first, first + share * (last - first), last))
    return (bend + end + share * (start - end)) / 2
