"""The observed velocity as the condition on a side."""

from dataclasses import replace

import numpy as np

from cryofem.base import BoolArray, FloatArray, InputError
from cryofem.files.reading.glacier.area import grid_points
from cryofem.files.reading.glacier.footprint.boundaries import Rim
from cryofem.files.reading.glacier.ice import GlacierMaps, surface_elevation
from cryofem.files.reading.inputs import SPEED_INPUTS, GlacierInputs
from cryofem.files.reading.maps import Grid, Map, place, sample

_GAP_CELLS = 2  # of the observations, or one edge of the mesh if that is longer
_LEVEL = 1e-9  # a slope


class ObservedSide:
    """The surface velocity in m/yr at every depth, as the function that a flow model takes.

    A small gap takes the nearest value. Further from any, the velocity is zero. The vertical
    component of Stokes flow is left free.
    """

    def __init__(
        self, glacier: GlacierMaps, inputs: GlacierInputs, rim: Rim, *, has_stokes: bool
    ) -> None:
        if inputs.flowline:
            components = [_along_flowline(glacier, inputs, rim)]
        else:
            components = _in_map(glacier, inputs)
        self._origins = [inputs.origin(name) for name in inputs.given(*SPEED_INPUTS)]
        self._components = [_Component(values, rim) for values in components]
        self._vertical = [None] * has_stokes

    def __call__(self, x: FloatArray) -> list[FloatArray | None]:
        points = np.zeros((x.shape[1], 2))
        points[:, : len(self._components)] = x[: len(self._components)].T
        return [*(component.at(points) for component in self._components), *self._vertical]

    def require_values(self, points: FloatArray) -> None:
        for origin, component in zip(self._origins, self._components, strict=False):
            for gap in points[~component.is_known(points)][:1]:
                raise InputError(f"{origin} has no value under the ice at {place(gap)}")


class _Component:
    def __init__(self, values: Map, rim: Rim) -> None:
        from scipy.spatial import KDTree

        self._values, self._known = values, None
        if isinstance(values, Grid):
            cell = max(np.median(np.diff(values.x)), np.median(np.diff(values.y)))
            self._reach = 1.001 * max(_GAP_CELLS * cell, np.median(rim.lengths))
            known = grid_points(values, ~np.isnan(values.values))
            distance, _ = KDTree(rim.middles).query(
                known, distance_upper_bound=self._reach + rim.lengths.max()
            )
            self._values, self._known = values.filled(), KDTree(known[np.isfinite(distance)])

    def is_known(self, points: FloatArray) -> BoolArray:
        if self._known is None:
            return np.ones(len(points), dtype=bool)
        return np.asarray(self._known.query(points)[0] <= self._reach)

    def at(self, points: FloatArray) -> FloatArray:
        return np.where(self.is_known(points), sample(self._values, points), 0.0)


def _along_flowline(glacier: GlacierMaps, inputs: GlacierInputs, rim: Rim) -> Map:
    """The speed, directed down the mean slope of the ice's surface."""
    if (speed := glacier.speed) is None:
        raise InputError(f"{inputs.called('surface_speed')} is not given")
    points = np.linspace(rim.middles[0], rim.middles[1], 1001)
    points = points[sample(glacier.maps["thickness"], points) > 0]
    slope = np.polyfit(points[:, 0], surface_elevation(glacier.maps, points, inputs), 1)[0]
    if abs(slope) < _LEVEL:
        raise InputError("the surface is level on the whole, so the speed has no direction")
    sign = -float(np.sign(slope))
    return replace(speed, values=sign * speed.values) if isinstance(speed, Grid) else sign * speed


def _in_map(glacier: GlacierMaps, inputs: GlacierInputs) -> list[Map]:
    if not glacier.velocity:
        raise InputError(f"{' and '.join(map(inputs.called, SPEED_INPUTS[1:]))} are not given")
    return list(glacier.velocity)
