"""Centroidal Voronoi-Delaunay footprints (Zhang et al. 2011)."""

from collections.abc import Callable

from mpi4py import MPI
import numpy as np
from numpy.typing import ArrayLike

from cryofem.base import FloatArray, InputError, on_root
from cryofem.meshes.footprints import Footprint

_GROWTH = 0.3
_MOST_ITERATIONS = 60
_CONVERGED = 2e-5  # relative fall of the energy in one iteration


def centroidal(
    footprint: Footprint,
    density: Callable[[FloatArray], ArrayLike],
    *,
    triangles: int,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Footprint:
    """The region of `footprint` as a centroidal Voronoi-Delaunay triangulation.

    Each inner vertex is the centroid of its Voronoi cell under `density`, so that edges go with
    density^(−1/4), along the boundary too. They are shorter where they would otherwise grow by
    more than 30 % from one to the next, and beside small features of the boundary.

    Args:
        footprint: Gives the region and its boundary names. Corners that lie closer together than
            the local edge length are dropped, if that shifts the boundary by under a quarter of it.
        density: A positive function of map coordinates x (m) of shape (2, points), in any unit.
            For edges in proportion to h(x), give h⁻⁴.
        triangles: About how many there shall be.
        comm: The ranks that call this together. Only the first evaluates `density`.
    """
    return on_root(comm, lambda: relax(footprint, density, triangles)[0])


def relax(
    footprint: Footprint, density: Callable[[FloatArray], ArrayLike], triangles: int
) -> tuple[Footprint, list[float]]:
    """The centroidal footprint, and the energy at each of Lloyd's iterations. Not collective."""
    from cryofem.meshes.remeshing.lloyd import lloyd
    from cryofem.meshes.remeshing.metrics import isotropic
    from cryofem.meshes.remeshing.sizing import Limits, checked_region, remesh, sample

    region = checked_region("centroidal", footprint, triangles)

    def shape_at(points: FloatArray) -> FloatArray:
        values = sample(density, points + region.origin, "centroidal: density")
        for bad in np.flatnonzero(~(np.isfinite(values) & (values > 0)))[:1]:
            x, y = points[bad] + region.origin
            raise InputError(
                f"centroidal: density must be positive and finite, but is {values[bad]:g} "
                f"at ({x:g}, {y:g})"
            )
        return isotropic((values / values.max()) ** -0.25)

    start = remesh(region, shape_at, triangles, Limits(_GROWTH))
    sizes = start.metrics[:, 0, 0] ** -0.5
    iterations = lloyd(start.mesh, lambda at: start.background.interpolate(sizes, at) ** -4)
    energies: list[float] = []
    while len(energies) <= _MOST_ITERATIONS:
        points, cells, energy = next(iterations)
        energies.append(energy)
        if len(energies) > 1 and energy > (1 - _CONVERGED) * energies[-2]:
            break
    return Footprint(points + region.origin, cells, start.mesh.boundaries), energies
