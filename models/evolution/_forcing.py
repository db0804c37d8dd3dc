"""Climate and other inputs that may change with time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._extruded import ExtrudedMesh

type Forcing = float | Callable[[FloatArray, float], ArrayLike]
"""A number, or a function of ``x`` and the time in yr.

``x`` has shape (dimension + 1, points): the map coordinates, then the surface's elevation, in m.
"""


def evaluate(
    forcing: Forcing, mesh: ExtrudedMesh, time: float, name: str, level: FloatArray | None = None
) -> FloatArray:
    """Finite values at the vertices. `level`, above the tilted plane, stands in for the surface."""
    vertices = mesh._nodes(1)
    if not callable(forcing):
        return vertices.sample(forcing, name)
    z = (mesh._surface.array if level is None else level) + vertices.points @ mesh._tilt
    return vertices.sample(lambda x: forcing(np.vstack([x, z]), time), f"{name} at {time:g} yr")
