"""Which cells of a coupled model belong to the shallow shelf."""

from dataclasses import dataclass

import numpy as np

from cryofem.base import BoolArray, FloatArray, InputError
from cryofem.forms.laws import require_positive
from cryofem.meshes.columns import MapValues, Nodes
from cryofem.meshes.footprints import crossings

_RINGS = 2  # of Stokes cells around the ice that needs them


@dataclass(frozen=True, kw_only=True)
class Coupling:
    """Where and how `Coupled` joins Stokes to the shallow shelf.

    Attributes:
        distance: The shelf model begins at least this far from any grounding line, in m: by
            default 30 km, or 0 with a `tolerance`.
        tolerance: It also keeps clear of ice whose horizontal velocity varies with depth by more
            than this fraction.
        inland: Grounded ice at least this far from any grounding line goes to DIVA, in m, so that
            Stokes has only a band. By default it has all grounded ice.
        within: A function of map coordinates that is true where the shelf model is allowed.
        stokes_iterations: By default both models are solved as one system. With this cap on the
            Stokes iterations in each, they take turns as in van Dongen et al. (2018), on the
            geometry of a step's start.
    """

    distance: float | None = None
    tolerance: float | None = None
    within: MapValues = True
    stokes_iterations: int | None = None
    inland: float | None = None

    def __post_init__(self) -> None:
        require_positive(distance=_distance(self), or_zero=True)
        if self.tolerance is not None:
            require_positive(tolerance=self.tolerance)
        if self.inland is not None:
            require_positive(inland=self.inland, or_zero=True)
            if self.stokes_iterations is not None:
                raise InputError(
                    "inland needs both models as one system, without stokes_iterations"
                )
        if self.stokes_iterations is not None and self.stokes_iterations < 1:
            raise InputError(f"stokes_iterations must be at least 1, not {self.stokes_iterations}")


class Interface:
    """Works on the whole footprint, so that all ranks come to the same answer."""

    def __init__(self, vertices: Nodes, coupling: Coupling) -> None:
        self._vertices, self._coupling = vertices, coupling
        self._is_allowed = vertices.gather(vertices.sample(coupling.within, "within")) != 0
        footprint = vertices.partition.footprint
        periods = np.unique(footprint.points - footprint.points[footprint.same_as], axis=0)
        self._shifts = np.unique((periods[:, None] - periods).reshape(-1, periods.shape[1]), axis=0)

    def shelf_cells(self, footing: FloatArray, variation: FloatArray) -> BoolArray:
        """For every cell of the footprint, from two fields at this rank's vertices."""
        vertices, coupling = self._vertices, self._coupling
        lattice, footing = vertices.lattice, vertices.gather(footing)
        is_grounded, corners = footing >= 0, lattice.cell_nodes
        needs_stokes = is_grounded.copy()
        if coupling.inland is not None:
            needs_stokes &= np.isin(
                np.arange(len(footing)), corners[~is_grounded[corners].all(axis=1)]
            )
        if coupling.tolerance is not None:
            needs_stokes |= (vertices.gather(variation) > coupling.tolerance) & ~is_grounded
        for _ in range(_RINGS - 1):
            needs_stokes[corners[needs_stokes[corners].any(axis=1)]] = True
        reach = np.where(is_grounded, coupling.inland or 0.0, _distance(coupling))
        line = crossings(lattice.footprint, footing[lattice.point_nodes])
        if len(line) and reach.any():
            from scipy.spatial import KDTree  # which is slow to import

            tree = KDTree((line[:, None] + self._shifts).reshape(-1, line.shape[1]))
            points = lattice.points[lattice.node_points]
            needs_stokes |= tree.query(points, distance_upper_bound=reach.max())[0] < reach
        return np.all((self._is_allowed & ~needs_stokes)[lattice.cell_nodes], axis=1)


def _distance(coupling: Coupling) -> float:
    usual = 30e3 if coupling.tolerance is None else 0.0
    return usual if coupling.distance is None else coupling.distance
