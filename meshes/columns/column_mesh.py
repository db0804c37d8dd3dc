"""A footprint extruded into columns between a base and a surface."""

import logging
from collections.abc import Callable, Sequence
from functools import cached_property

from mpi4py import MPI
import numpy as np
from dolfinx import la
from numpy.typing import ArrayLike

from cryofem.base import BoolArray, FloatArray, InputError, on_root
from cryofem.meshes.columns.dual import DualMesh
from cryofem.meshes.columns.measures import ColumnMeasures, Parts, Regions
from cryofem.meshes.columns.nodes import MapValues, Nodes
from cryofem.meshes.columns.partition import Partition
from cryofem.meshes.columns.prisms import Prisms
from cryofem.meshes.columns.recovery import SlopeRecovery
from cryofem.meshes.footprints import EDGE_CORNERS, Footprint
from cryofem.meshes.projections import distortion, map_scale, require_projected

_log = logging.getLogger("cryofem")
_NOTABLE_DISTORTION = 0.1


class ColumnMesh:
    """What an `ExtrudedMesh` holds. Arrays are at the `geometry_nodes`, once it has been moved.

    Attributes:
        base, surface, bed: Above the tilted plane, so that they are periodic.
        placement: Counts the calls of `move`, each of which gives new ice on a new bed.
    """

    def __init__(
        self,
        footprint: Footprint,
        layers: int,
        *,
        exponent: float,
        geometry_degree: int,
        tilt: Sequence[float] | None,
        minimum_thickness: float,
        work: Callable[[FloatArray], ArrayLike] | None,
        crs: str | None,
        true_areas: bool,
        comm: MPI.Comm,
    ) -> None:
        if not isinstance(layers, int | np.integer) or layers < 1:
            raise InputError(f"layers must be a whole number of at least 1, not {layers!r}")
        for name, value in (("exponent", exponent), ("minimum_thickness", minimum_thickness)):
            if not 0 < value < np.inf:
                raise InputError(f"{name} must be positive, not {value}")
        self.footprint = footprint
        self.layers = int(layers)
        self.comm = comm
        self.dimension = footprint.dimension
        self.tilt = np.zeros(self.dimension) if tilt is None else np.array(tilt, dtype=float)
        if self.tilt.shape != (self.dimension,) or not np.isfinite(self.tilt).all():
            raise InputError(f"tilt must be {self.dimension} finite numbers, not {tilt}")
        self.minimum_thickness = minimum_thickness
        self.interfaces = np.linspace(0, 1, self.layers + 1) ** exponent
        self.crs = crs and require_projected(crs)
        scales = _map_scales(footprint, crs, comm) if crs and true_areas else None
        self.partition = Partition(footprint, comm, work, scales)
        self._nodes_by_degree: dict[int, Nodes] = {}
        self.geometry_nodes = self.nodes(geometry_degree, "geometry_degree")
        self.prisms = Prisms(self.nodes(1), self.geometry_nodes, self.interfaces, self.tilt)
        self.domain = self.prisms.domain
        self._regions = Regions(self.partition.cells.owned * self.layers)

        index_map = self.geometry_nodes.distribution.index_map()
        self.base, self.surface = la.vector(index_map), la.vector(index_map)
        self.bed_slope = la.vector(index_map, self.dimension)
        self.placement = 0

    @property
    def volume(self) -> float:
        return self.geometry_nodes.integrate(self.thickness)

    def move(
        self,
        *,
        base: MapValues | None = None,
        thickness: MapValues | None = None,
        surface: MapValues | None = None,
    ) -> None:
        nodes = self.geometry_nodes
        options = {"base": base, "thickness": thickness, "surface": surface}
        given = {name: nodes.sample(v, name) for name, v in options.items() if v is not None}
        if len(given) != 2:
            raise InputError(
                f"give exactly two of base, thickness, surface; not: {', '.join(given) or 'none'}"
            )
        height = given["thickness"] if thickness is not None else given["surface"] - given["base"]
        top = given["surface"] if surface is not None else given["base"] + height
        least = self.comm.allreduce(height.min(initial=np.inf), op=MPI.MIN)
        if least < -self.minimum_thickness:
            raise InputError(f"the surface is up to {-least:g} m below the base")

        self.set_extent(top - nodes.points @ self.tilt, np.maximum(height, 0))
        self.move_bed(self.surface.array - self.thickness)
        self.placement += 1

    def move_bed(self, bed: FloatArray) -> None:
        """The ice stays where it is. `bed` is a new array after each call."""
        self.bed: FloatArray = bed.copy()
        self.bed_slope.array[:] = (self._slope(self.bed) + self.tilt).ravel()

    def set_extent(self, surface: FloatArray, thickness: FloatArray) -> None:
        """From nodal arrays; the surface is relative to the tilted plane."""
        self.thickness: FloatArray = thickness.copy()
        self.surface.array[:] = surface
        self.base.array[:] = surface - self.meshed_thickness(thickness)
        self.prisms.place(self.base.array, self.surface.array)

    def measures(
        self,
        horizontal: int | None = 4,
        vertical: int = 5,
        parts: Parts = (),
        *,
        lowest_for_all: bool = False,
    ) -> ColumnMeasures:
        domain, share = self.domain.ufl_domain(), self.interfaces[1] if lowest_for_all else None
        degrees = horizontal, vertical
        return ColumnMeasures(
            domain, self.partition, self.layers, self._regions, degrees, parts, share
        )

    def restrict(self, part: object, cells: BoolArray) -> None:
        """Confine the measures of a part to the columns over these local cells."""
        self._regions.restrict(part, np.repeat(cells, self.layers))

    def nodes(self, degree: int, name: str = "the horizontal degree") -> Nodes:
        if degree not in (1, 2):
            raise InputError(f"{name} must be 1 or 2, not {degree!r}")
        if degree not in self._nodes_by_degree:
            self._nodes_by_degree[degree] = Nodes(self.partition, degree)
        return self._nodes_by_degree[degree]

    @cached_property
    def dual(self) -> DualMesh:
        return DualMesh(self.nodes(1))

    def setup_arrays(self) -> dict[str, np.ndarray]:
        """What tells this mesh from another, apart from its extent."""
        footprint = self.footprint
        plan = {"points": footprint.points, "cells": footprint.cells, "same_as": footprint.same_as}
        return {**plan, "interfaces": self.interfaces}

    def map_points(self, points: ArrayLike) -> FloatArray:
        """Rows of coordinates, from those or from a flat list."""
        given, width = np.array(points, dtype=float), self.dimension
        if given.size % width or given.ndim > 2 or (given.ndim == 2 and given.shape[1] != width):
            raise InputError(f"points need a row of {width} for each, not shape {given.shape}")
        return given.reshape(-1, width)

    def require_flat_faces(self, user: str) -> None:
        if self.geometry_nodes.degree != 1:
            raise InputError(f"{user} needs a mesh with geometry_degree=1")

    def elevation(self, nodes: Nodes, sigma: FloatArray) -> FloatArray:
        """Height above the tilted plane, shape (nodes, levels)."""
        extent = np.column_stack([self.base.array, self.surface.array])
        return nodes.interpolate(self.geometry_nodes, extent) @ np.array([1 - sigma, sigma])

    @cached_property
    def _slope(self) -> Callable[[FloatArray], FloatArray]:
        """The continuous gradient of a field on the geometry's nodes."""
        nodes = self.geometry_nodes
        return nodes.gradient if nodes.degree == 1 else SlopeRecovery(nodes, self.nodes(1))

    def is_bare(self, thickness: FloatArray) -> BoolArray:
        return thickness <= greatest_film(self.minimum_thickness)

    def meshed_thickness(self, thickness: FloatArray) -> FloatArray:
        """At least the minimum everywhere: a quadratic is so if its Bernstein coefficients are."""
        nodes, floor = self.geometry_nodes, self.minimum_thickness
        meshed = np.maximum(thickness, floor)
        if nodes.degree == 2:
            ends = meshed[nodes.cell_nodes[:, EDGE_CORNERS[self.dimension]]]
            middles = nodes.cell_nodes[:, self.dimension + 1 :]
            meshed[middles] = np.maximum(meshed[middles], (ends.mean(axis=2) + floor) / 2)
        return meshed


def greatest_film(minimum_thickness: float) -> float:
    """Some maps put the minimum wherever there is no ice, and keep only a few of its digits."""
    return 1.01 * minimum_thickness


def _map_scales(footprint: Footprint, crs: str, comm: MPI.Comm) -> FloatArray:
    if footprint.dimension == 1 or len(np.unique(footprint.same_as)) < len(footprint.same_as):
        raise InputError("crs: a flowline or a periodic footprint has no true areas on a map")
    scales = on_root(comm, lambda: map_scale(footprint.points, crs))
    if (
        worst := distortion(footprint.points[:: 1 + len(scales) // 1000], crs)
    ) > _NOTABLE_DISTORTION:
        _log.warning(
            "%s distorts lengths by up to %.0f %% on this footprint. Volumes allow for that, but "
            "the stress balance does not: use a projection that suits the place",
            *(crs[:80], 100 * worst),
        )
    return scales
