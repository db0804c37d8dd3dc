"""The observed surface velocity of a user's glacier."""

from dataclasses import replace

import numpy as np

from cryofem.experiments._maps import Map, blaming, place, without_absurd
from cryofem.experiments.glacier._domain import Domain
from cryofem.experiments.glacier._inputs import FASTEST_ICE, SPEED_INPUTS, Inputs
from cryofem.experiments.glacier._maps import Region, grid_points
from cryofem.files._grids import Grid
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError

_SLOWEST = 0.01  # m/yr, for the fastest ice; m/s taken for m/yr stays below it


def read_observations(
    inputs: Inputs, domain: Domain, ice: Region
) -> tuple[Map | None, tuple[Map, ...]]:
    """The speed, and its components if given, in m/yr with NaN in the gaps. Not collective."""
    names = inputs.given(*SPEED_INPUTS)
    if not names:
        return None, ()
    maps = []
    for name in names:
        with blaming(f"inputs.{name}"):
            maps.append(domain.read(getattr(inputs, name), "m/yr"))
    speed = maps[0] if len(maps) == 1 else _magnitude(*maps)
    origin = " with ".join(map(inputs.origin, names))
    values = observed_at(speed, ice.points)
    for k in np.flatnonzero((values < 0) | (values > FASTEST_ICE))[:1]:
        raise InputError(
            f"{origin} is {values[k]:g} m/yr at {place(ice.points[k])}, outside the plausible 0 to "
            f"{FASTEST_ICE:g} m/yr. Are its units right, and does it need a no_data value?"
        )
    if not np.any(values > _SLOWEST):
        raise InputError(
            f"{origin} has no value above {_SLOWEST} m/yr on the ice. Are its units and crs right?"
        )
    components = tuple(
        without_absurd(m, (-FASTEST_ICE, FASTEST_ICE)) for m in maps if len(maps) == 2
    )
    return without_absurd(speed, (0, FASTEST_ICE)), components


def observed_at(speed: Map, points: FloatArray) -> FloatArray:
    """NaN in the gaps, and beyond the grid."""
    return speed.sample(points) if isinstance(speed, Grid) else np.full(len(points), speed)


def _magnitude(first: Map, second: Map) -> Map:
    """It is the same along any axes, so components from another projection need no turning."""
    assert isinstance(first, Grid)
    other = observed_at(second, grid_points(first)).reshape(first.values.shape)
    return replace(first, values=np.hypot(first.values, other))
