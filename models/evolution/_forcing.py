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


def evaluate(forcing: Forcing, mesh: ExtrudedMesh, time: float, name: str) -> FloatArray:
    """Finite values at the vertices."""
    vertices = mesh._nodes(1)
    if not callable(forcing):
        return vertices.sample(forcing, name)
    surface = mesh._surface.array + vertices.points @ mesh._tilt
    return vertices.sample(
        lambda x: forcing(np.vstack([x, surface]), time), f"{name} at {time:g} yr"
    )
