"""The advance of a front through the vertices beyond it."""

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.meshes.columns import DualMesh
from cryofem.models.land_ice.geometry.cover import Cover, thickness_around


def advance_front(
    dual: DualMesh, start: Cover, thickness: FloatArray
) -> tuple[BoolArray, FloatArray]:
    """Let each vertex that a step has overfilled pass the excess on, in place.

    It goes to neighbours that are filling too, and only then further out. Ice on an island too
    small for a cell of its own cannot flow, so it is taken to calve all that it gains.

    Returns:
        The vertices that have yet to fill, and the thickness that the islands calve.
    """
    vertices, outside, full = dual.vertices, ~start.body.vertices, start.full_thickness.copy()
    calved = np.where(outside & ~start.filling, np.maximum(thickness - start.thickness, 0), 0)
    thickness -= calved
    is_full = np.zeros_like(outside)
    while True:
        limit = np.maximum(full, start.thickness)
        is_over = (full > 0) & ~is_full & (thickness > limit)
        if not vertices.anywhere(is_over):
            return outside & ~is_full & ((full == 0) | (thickness < full)), calved
        is_full |= is_over
        is_stuck = is_over & (dual.around((full > 0) & ~is_full) == 0)
        full += (outside & (full == 0)) * thickness_around(dual, is_stuck * full)
        has_room = (full > 0) & ~is_full
        room = dual.around(has_room * dual.areas)
        excess = (is_over & (room > 0)) * (thickness - limit)
        thickness += has_room * dual.around(excess * dual.areas / np.where(room > 0, room, 1))
        thickness -= excess
