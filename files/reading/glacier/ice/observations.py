"""The observed surface velocity of a user's glacier."""

from dataclasses import replace

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames import Everywhere, Raster, components_along, turned
from cryofem.files.reading.glacier.area import (
    Domain,
    Region,
    Screening,
    grid_points,
    require_no_faults,
    under_ice,
)
from cryofem.files.reading.inputs import FASTEST_ICE, SPEED_INPUTS, GlacierInputs
from cryofem.files.reading.maps import (
    Grid,
    Map,
    as_grid,
    grid_origin,
    interpolated,
    place,
    read_raster,
    with_origin,
    without_absurd,
)
from cryofem.files.reading.text import blaming

_SLOWEST = 0.01  # m/yr, for the fastest ice; m/s taken for m/yr stays below it


def read_observations(
    inputs: GlacierInputs, domain: Domain, ice: Region, *, is_new: bool = True
) -> tuple[Map | None, tuple[Map, ...]]:
    """The speed, and any components along the run's axes, in m/yr with NaN in the gaps."""
    names = inputs.given(*SPEED_INPUTS)
    if not names:
        return None, ()
    limits = -FASTEST_ICE if len(names) == 2 else 0, FASTEST_ICE
    screens = [
        Screening(inputs.origin(n), limits, "m/yr", under_ice(inputs, domain)) for n in names
    ]
    if len(names) == 1:
        with blaming(inputs.called(names[0])):
            maps = [domain.read(getattr(inputs, names[0]), "m/yr", screen=screens[0])]
    else:
        first, second = (_contribution(inputs, domain, k, screens[k]) for k in range(2))
        maps = [_combined(np.add, *parts) for parts in zip(first, second, strict=True)]
    require_no_faults(screens if is_new else ())
    speed = maps[0] if len(maps) == 1 else _combined(np.hypot, *maps)
    origin, points = " with ".join(map(inputs.origin, names)), ice.points_for(speed)
    values = observed_at(speed, points)
    for k in np.flatnonzero((values < 0) | (values > FASTEST_ICE))[:1]:
        raise InputError(
            f"{origin} is {values[k]:g} m/yr at {place(points[k])}, outside the plausible 0 to "
            f"{FASTEST_ICE:g} m/yr. Are its units right, and does it need a no_data value?"
        )
    if not np.any(values > _SLOWEST):
        raise InputError(
            f"{origin} has no value above {_SLOWEST} m/yr on the ice. Are its units and crs right?"
        )
    components = tuple(without_absurd(m, limits) for m in maps if len(maps) == 2)
    return without_absurd(speed, (0, FASTEST_ICE)), components


def observed_at(speed: Map, points: FloatArray) -> FloatArray:
    """NaN in the gaps, and beyond the grid."""
    return (
        interpolated(speed, points, np.nan)
        if isinstance(speed, Grid)
        else np.full(len(points), speed)
    )


def _contribution(inputs: GlacierInputs, domain: Domain, axis: int, screen: Screening) -> list[Map]:
    """What one of the file's components adds to each of the run's."""
    given = getattr(inputs, name := SPEED_INPUTS[1 + axis])
    with blaming(inputs.called(name)):
        if domain.is_flowline:
            values = domain.read(given, "m/yr")
            assert isinstance(values, Grid)
            return [replace(values, values=(k == axis) * values.values) for k in range(2)]
        raster = read_raster(given, domain.area, "m/yr", screen=screen)
        with blaming(given.origin):
            if isinstance(raster.frame, Everywhere):
                raise InputError("it is one number, not a map")
            vector = turned(raster, axis, given.along or components_along(raster, axis))
            return [as_grid(vector.changed(part), domain.area) for part in (np.real, np.imag)]


def _combined(operation: np.ufunc, first: Map, second: Map) -> Map:
    assert isinstance(first, Grid)
    assert isinstance(second, Grid)
    other = second.sample(grid_points(first)).reshape(first.values.shape)
    grid, ours, theirs = (
        replace(first, values=operation(first.values, other)),
        grid_origin(first),
        grid_origin(second),
    )
    if (
        isinstance(ours, Raster)
        and isinstance(theirs, Raster)
        and ours.frame.identity == theirs.frame.identity
    ):
        return with_origin(grid, replace(ours, values=operation(ours.values, theirs.values)))
    return grid
