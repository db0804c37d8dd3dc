"""A footprint traced round the ice in a thickness grid."""

from typing import Any

from mpi4py import MPI
import numpy as np
from numpy.typing import ArrayLike

from cryofem.base import BoolArray, FloatArray, InputError, on_root
from cryofem.meshes.footprints.footprint import Footprint
from cryofem.meshes.footprints.shapes import require_lengths

TRACE_OF_ICE = 1e-3  # m; less is the round-off that regridding leaves on bare ground


def trace(
    x: ArrayLike,
    y: ArrayLike,
    thickness: ArrayLike,
    resolution: float,
    *,
    edges: tuple[float, float, float, float] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Footprint:
    """Triangles with edges of about `resolution` (m) over the ice in a grid.

    `thickness` (m) has shape (len(y), len(x)), with `x` and `y` in m. There is no ice where it is
    below a millimetre, masked or NaN. The margin runs halfway between the grid points with and
    without ice, or along the edge of the grid. Detached patches and holes are kept if they are
    about a cell or larger. The boundaries are "outline" and, if there are any, "holes".

    The grid ends at its outermost points, unless the outer `edges` of its cells lie beyond those.
    They are the least x and y, then the greatest.
    """
    require_lengths("trace", resolution=resolution)

    def build() -> Footprint:
        from cryofem.meshes.footprints.polygons import triangulate

        return triangulate(traced_patches(x, y, thickness, resolution, edges), resolution)

    return on_root(comm, build)


def traced_patches(
    x: ArrayLike,
    y: ArrayLike,
    thickness: ArrayLike,
    resolution: float,
    edges: tuple[float, float, float, float] | None,
) -> list[Any]:
    """The Shapely polygons that `trace` fills. Not collective."""
    from cryofem.meshes.footprints.margins import margins

    patches = margins(*_ice_cover(x, y, thickness), resolution, edges)
    if not patches:
        raise InputError(
            f"no patch of ice is as wide as the resolution, {resolution:g} m; use a finer one"
        )
    return patches


def _ice_cover(
    x: ArrayLike, y: ArrayLike, thickness: ArrayLike
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Ascending axes, and where there is ice."""
    x, y = _checked_axis(x, "x"), _checked_axis(y, "y")
    ice = np.ma.filled(np.ma.asarray(thickness) >= TRACE_OF_ICE, False)
    if ice.shape != (len(y), len(x)):
        raise InputError(
            f"trace: thickness must have shape (len(y), len(x)) = {len(y), len(x)}, not {ice.shape}"
        )
    if not ice.any():
        raise InputError("trace: there is no ice: the thickness is nowhere positive")
    return np.sort(x), np.sort(y), ice[np.ix_(np.argsort(y), np.argsort(x))]


def _checked_axis(values: ArrayLike, name: str) -> FloatArray:
    axis = np.asarray(values, dtype=np.float64)
    if axis.ndim != 1 or len(axis) < 2 or not np.isfinite(axis).all():
        raise InputError(f"trace: {name} must be a list of two or more finite coordinates")
    if not (np.all(np.diff(axis) > 0) or np.all(np.diff(axis) < 0)):
        raise InputError(f"trace: {name} must rise or fall throughout")
    return axis
