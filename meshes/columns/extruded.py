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
from cryofem.meshes.columns.measures import Measures, Parts, Regions
from cryofem.meshes.columns.nodes import MapValues, Nodes
from cryofem.meshes.columns.partition import Partition
from cryofem.meshes.columns.prisms import Prisms
from cryofem.meshes.columns.recovery import SlopeRecovery
from cryofem.meshes.footprints import EDGE_CORNERS, Footprint
from cryofem.meshes.projections import distortion, map_scale, require_projected

_log = logging.getLogger("cryofem")
_NOTABLE_DISTORTION = 0.1


class ExtrudedMesh:
    """Quadrilaterals over a flowline, or prisms over triangles. No column crosses a rank.

    Args:
        layers: Number of element layers.
        base, thickness, surface: Any two, in m. Each is a number or a function of map coordinates
            ``x`` of shape (dimension, points).
        exponent: Level i is at the fraction (i/layers)^exponent of the thickness; above 1 the
            layers are thinner towards the base.
        geometry_degree: 1 for flat faces; 2 for quadratic ones, which suit a smooth bed.
        tilt: On a periodic footprint, the mean gradient of base and surface: they repeat apart
            from this plane.
        minimum_thickness: Thinner ice is meshed with this thickness (m), by lowering its base.
        work: A function of map coordinates: the relative cost of a column, by which the ranks
            share them. For `Coupled`, the shelf's columns cost about a tenth.
        crs: The footprint's map projection, such as "EPSG:3031". Saved fields name it.
        true_areas: Whether, with a `crs`, areas, volumes and fluxes are those on the Earth.

    Attributes:
        domain: The DOLFINx mesh.
    """

    def __init__(
        self,
        footprint: Footprint,
        layers: int,
        *,
        base: MapValues | None = None,
        thickness: MapValues | None = None,
        surface: MapValues | None = None,
        exponent: float = 1.0,
        geometry_degree: int = 1,
        tilt: Sequence[float] | None = None,
        minimum_thickness: float = 1.0,
        work: Callable[[FloatArray], ArrayLike] | None = None,
        crs: str | None = None,
        true_areas: bool = True,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        if not isinstance(layers, int | np.integer) or layers < 1:
            raise InputError(f"layers must be a whole number of at least 1, not {layers!r}")
        for name, value in (("exponent", exponent), ("minimum_thickness", minimum_thickness)):
            if not 0 < value < np.inf:
                raise InputError(f"{name} must be positive, not {value}")
        self.footprint = footprint
        self.layers = int(layers)
        self.comm = comm
        self._dimension = footprint.dimension
        self._tilt = np.zeros(self._dimension) if tilt is None else np.array(tilt, dtype=float)
        if self._tilt.shape != (self._dimension,) or not np.isfinite(self._tilt).all():
            raise InputError(f"tilt must be {self._dimension} finite numbers, not {tilt}")
        self._minimum_thickness = minimum_thickness
        self._interfaces = np.linspace(0, 1, self.layers + 1) ** exponent
        self.crs = crs and require_projected(crs)
        scales = _map_scales(footprint, crs, comm) if crs and true_areas else None
        self._partition = Partition(footprint, comm, work, scales)
        self._nodes_by_degree: dict[int, Nodes] = {}
        self._geometry_nodes = self._nodes(geometry_degree, "geometry_degree")
        self._prisms = Prisms(self._nodes(1), self._geometry_nodes, self._interfaces, self._tilt)
        self.domain = self._prisms.domain
        self._regions = Regions(self._partition.cells.owned * self.layers)

        # Elevations are kept relative to the tilted plane, so that they are periodic.
        index_map = self._geometry_nodes.distribution.index_map()
        self._base, self._surface = la.vector(index_map), la.vector(index_map)
        self._bed_slope = la.vector(index_map, self._dimension)
        self.move(base=base, thickness=thickness, surface=surface)

    @property
    def volume(self) -> float:
        """Ice volume in m³ (m² on a flowline), without what `minimum_thickness` adds."""
        return self._geometry_nodes.integrate(self._thickness)

    def move(
        self,
        *,
        base: MapValues | None = None,
        thickness: MapValues | None = None,
        surface: MapValues | None = None,
    ) -> None:
        """Give the columns a new extent, from any two of the three. Models on the mesh follow."""
        nodes = self._geometry_nodes
        options = {"base": base, "thickness": thickness, "surface": surface}
        given = {name: nodes.sample(v, name) for name, v in options.items() if v is not None}
        if len(given) != 2:
            raise InputError(
                f"give exactly two of base, thickness, surface; not: {', '.join(given) or 'none'}"
            )
        height = given["thickness"] if thickness is not None else given["surface"] - given["base"]
        top = given["surface"] if surface is not None else given["base"] + height
        least = self.comm.allreduce(height.min(initial=np.inf), op=MPI.MIN)
        if least < -self._minimum_thickness:
            raise InputError(f"the surface is up to {-least:g} m below the base")

        self._set_extent(top - nodes.points @ self._tilt, np.maximum(height, 0))
        self._bed: FloatArray = self._surface.array - self._thickness
        self._bed_slope.array[:] = (self._slope(self._bed) + self._tilt).ravel()

    def _set_extent(self, surface: FloatArray, thickness: FloatArray) -> None:
        """From nodal arrays; the surface is relative to the tilted plane."""
        self._thickness: FloatArray = thickness.copy()
        self._surface.array[:] = surface
        self._base.array[:] = surface - self._meshed_thickness(thickness)
        self._prisms.place(self._base.array, self._surface.array)

    def measures(self, horizontal_degree: int = 4, vertical_degree: int = 5) -> Measures:
        """UFL measures, exact for polynomials of these degrees on the reference cell."""
        return self._measures(horizontal_degree, vertical_degree, ())

    def _measures(
        self, horizontal: int, vertical: int, parts: Parts, *, lowest_for_all: bool = False
    ) -> Measures:
        domain, share = self.domain.ufl_domain(), self._interfaces[1] if lowest_for_all else None
        degrees = horizontal, vertical
        return Measures(domain, self._partition, self.layers, self._regions, degrees, parts, share)

    def _restrict(self, part: object, cells: BoolArray) -> None:
        """Confine the measures of a part to the columns over these local cells."""
        self._regions.restrict(part, np.repeat(cells, self.layers))

    def _nodes(self, degree: int, name: str = "the horizontal degree") -> Nodes:
        if degree not in (1, 2):
            raise InputError(f"{name} must be 1 or 2, not {degree!r}")
        if degree not in self._nodes_by_degree:
            self._nodes_by_degree[degree] = Nodes(self._partition, degree)
        return self._nodes_by_degree[degree]

    @cached_property
    def _dual(self) -> DualMesh:
        return DualMesh(self._nodes(1))

    def _arrays(self) -> dict[str, np.ndarray]:
        """What tells this mesh from another, apart from its extent."""
        footprint = self.footprint
        plan = {"points": footprint.points, "cells": footprint.cells, "same_as": footprint.same_as}
        return {**plan, "interfaces": self._interfaces}

    def _map_points(self, points: ArrayLike) -> FloatArray:
        """Rows of coordinates, from those or from a flat list."""
        given, width = np.array(points, dtype=float), self._dimension
        if given.size % width or given.ndim > 2 or (given.ndim == 2 and given.shape[1] != width):
            raise InputError(f"points need a row of {width} for each, not shape {given.shape}")
        return given.reshape(-1, width)

    def _require_flat_faces(self, user: str) -> None:
        if self._geometry_nodes.degree != 1:
            raise InputError(f"{user} needs a mesh with geometry_degree=1")

    def _elevation(self, nodes: Nodes, sigma: FloatArray) -> FloatArray:
        """Height above the tilted plane, shape (nodes, levels)."""
        extent = np.column_stack([self._base.array, self._surface.array])
        return nodes.interpolate(self._geometry_nodes, extent) @ np.array([1 - sigma, sigma])

    @cached_property
    def _slope(self) -> Callable[[FloatArray], FloatArray]:
        """The continuous gradient of a field on the geometry's nodes."""
        nodes = self._geometry_nodes
        return nodes.gradient if nodes.degree == 1 else SlopeRecovery(nodes, self._nodes(1))

    def _is_bare(self, thickness: FloatArray) -> BoolArray:
        return thickness <= greatest_film(self._minimum_thickness)

    def _meshed_thickness(self, thickness: FloatArray) -> FloatArray:
        """At least the minimum everywhere: a quadratic is so if its Bernstein coefficients are."""
        nodes, floor = self._geometry_nodes, self._minimum_thickness
        meshed = np.maximum(thickness, floor)
        if nodes.degree == 2:
            ends = meshed[nodes.cell_nodes[:, EDGE_CORNERS[self._dimension]]]
            middles = nodes.cell_nodes[:, self._dimension + 1 :]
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
