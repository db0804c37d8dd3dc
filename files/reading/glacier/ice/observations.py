"""The observed surface velocity of a user's glacier."""

from dataclasses import replace

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames import Along, Everywhere, Raster, components_along, turned
from cryofem.files.reading.glacier.area import (
    Domain,
    Region,
    Screening,
    grid_points,
    require_no_faults,
    under_ice,
)
from cryofem.files.reading.inputs import ERROR_INPUTS, FASTEST_ICE, SPEED_INPUTS, GlacierInputs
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
) -> tuple[Map | None, tuple[Map, ...], tuple[Map, ...]]:
    """The speed, any components along the run's axes, and any errors: in m/yr, with NaN in gaps."""
    names = inputs.given(*SPEED_INPUTS)
    if not names:
        return None, (), ()
    limits = -FASTEST_ICE if len(names) == 2 else 0, FASTEST_ICE
    screens = [
        Screening(inputs.origin(n), limits, "m/yr", under_ice(inputs, domain)) for n in names
    ]
    ways: list[Along | None] = [None, None]
    if len(names) == 1:
        with blaming(inputs.called(names[0])):
            maps = [domain.read(getattr(inputs, names[0]), "m/yr", screen=screens[0])]
    else:
        first, ways[0] = _contribution(inputs, names[0], domain, 0, screens[0])
        second, ways[1] = _contribution(inputs, names[1], domain, 1, screens[1])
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
    return (
        without_absurd(speed, (0, FASTEST_ICE)),
        components,
        _errors(inputs, domain, ice, speed, ways),
    )


def _errors(
    inputs: GlacierInputs, domain: Domain, ice: Region, speed: Map, ways: list[Along | None]
) -> tuple[Map, ...]:
    """One for all components, or one for each of the run's axes.

    Those of the file's components point the `ways` that these do, and are independent, so their
    contributions to an axis add in squares.
    """
    names, limits = inputs.given(*ERROR_INPUTS), (0, FASTEST_ICE)
    screens = [
        Screening(inputs.origin(n), limits, "m/yr", under_ice(inputs, domain)) for n in names
    ]
    if not names:
        return ()
    if len(names) == 1:
        with blaming(inputs.called(names[0])):
            maps = [domain.read(getattr(inputs, names[0]), "m/yr", screen=screens[0])]
    else:
        first, second = (
            _contribution(inputs, names[k], domain, k, screens[k], ways[k])[0] for k in range(2)
        )
        maps = [_combined(np.hypot, *parts) for parts in zip(first, second, strict=True)]
    require_no_faults(screens)
    origin, points = " with ".join(map(inputs.origin, names)), ice.points_for(speed)
    points = points[~np.isnan(observed_at(speed, points))]
    for values in (observed_at(m, points) for m in maps[: 1 if domain.is_flowline else 2]):
        for k in np.flatnonzero(values <= 0)[:1]:
            raise InputError(
                f"{origin} is {values[k]:g} m/yr at {place(points[k])}, but an error must be "
                "positive. Does it need a no_data value?"
            )
        if np.isnan(values).all():
            raise InputError(f"{origin} has no value where the ice's speed was observed")
    return tuple(without_absurd(m, limits) for m in maps)


def observed_at(speed: Map, points: FloatArray) -> FloatArray:
    """NaN in the gaps, and beyond the grid."""
    return (
        interpolated(speed, points, np.nan)
        if isinstance(speed, Grid)
        else np.full(len(points), speed)
    )


def _contribution(
    inputs: GlacierInputs,
    name: str,
    domain: Domain,
    axis: int,
    screen: Screening,
    along: Along | None = None,
) -> tuple[list[Map], Along | None]:
    """What one of the file's components adds to each of the run's, and which way it points."""
    given = getattr(inputs, name)
    with blaming(inputs.called(name)):
        if domain.is_flowline:
            values = domain.read(given, "m/yr")
            assert isinstance(values, Grid)
            return [replace(values, values=(k == axis) * values.values) for k in range(2)], None
        raster = read_raster(given, domain.area, "m/yr", screen=screen)
        with blaming(given.origin):
            if isinstance(raster.frame, Everywhere):
                raise InputError("it is one number, not a map")
            way = given.along or along or components_along(raster, axis)
            vector = turned(raster, axis, way)
            return [as_grid(vector.changed(part), domain.area) for part in (np.real, np.imag)], way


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
