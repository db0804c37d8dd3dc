"""What lies at each vertex, for one thickness."""

from functools import cached_property

import numpy as np

from cryofem.base import BoolArray, FloatArray, IntArray
from cryofem.meshes.columns import DualMesh, ExtrudedMesh, same_on_all_ranks
from cryofem.models.land_ice.geometry.anchors import Anchors
from cryofem.models.land_ice.geometry.body import Body
from cryofem.models.land_ice.geometry.flotation import Flotation

_THIN_EDGE = 0.55  # of the ice beside it: a map's front, interpolated, leaves such values


class Cover:
    """Masks at this rank's vertices. The first use of one is collective.

    Beyond a front, a vertex *fills* with the ice that arrives. Its thickness is then the mean over
    its area, of which ice of the `full_thickness` covers a `share` (Albrecht et al. 2011).

    Attributes:
        marine: Where the bed lies below the sea's surface, and is not landlocked.
        afloat: Ice that is too thin to rest on the bed, or open water.
        ocean: The part of that which the open sea reaches. The rest is lake.
        body: Where the flow is solved.
    """

    def __init__(
        self,
        mesh: ExtrudedMesh,
        thickness: FloatArray,
        marine: BoolArray,
        afloat: BoolArray,
        ocean: BoolArray,
        body: Body,
    ) -> None:
        self._mesh, self.thickness = mesh, thickness
        self.marine, self.afloat, self.ocean, self.body = marine, afloat, ocean, body

    @property
    def lake(self) -> BoolArray:
        return self.afloat & ~self.ocean

    @cached_property
    def ice(self) -> BoolArray:
        return self.thickness >= self._mesh._minimum_thickness

    @cached_property
    def full_thickness(self) -> FloatArray:
        """That of the ice behind the front, at the vertices just beyond it; zero elsewhere."""
        if self.body.is_whole:
            return np.zeros_like(self.thickness)
        inside = self.body.vertices
        return ~inside * thickness_around(self._mesh._dual, self.thickness * (inside & self.ice))

    @property
    def filling(self) -> BoolArray:
        return self.full_thickness > 0

    @cached_property
    def adrift(self) -> BoolArray:
        """Icebergs, and any lesser ice on the water that touches no front."""
        return self.afloat & (self.thickness > 0) & ~self.body.vertices & ~self.filling

    @cached_property
    def share(self) -> FloatArray:
        """Of each vertex's area, the part that is not open water."""
        is_water = self.afloat & ~self.body.vertices
        share = np.where(is_water & self._mesh._is_bare(self.thickness), 0.0, 1.0)
        filling = is_water & self.filling
        share[filling] = np.minimum(self.thickness[filling] / self.full_thickness[filling], 1)
        return share

    @property
    def ice_share(self) -> FloatArray:
        """Likewise, the part that ice covers."""
        return np.where(self.afloat & ~self.body.vertices, self.share, self.ice)


class Survey:
    """Gives the `Cover` of a mesh.

    Attributes:
        has_fronts: Whether the flow ends at open water. If not, its body is the whole mesh.
        anchors: Only for a model in which ice floats. Without them, lakes count as land.
        subgrid: Whether a cell that is partly aground has friction.
        body: That of the last cover.
        partly_filled: 1 at the vertices that have yet to fill; NaN, to tell from the thickness.
    """

    def __init__(self, mesh: ExtrudedMesh, flotation: Flotation) -> None:
        self._mesh, self.flotation, self._vertices = mesh, flotation, mesh._nodes(1)
        self.has_fronts, self.subgrid = True, True
        self.anchors: Anchors | None = None
        self.partly_filled = np.full(self._vertices.size, np.nan)
        self._bed = mesh._bed
        self._seen: tuple[np.ndarray, ...] = ()
        self._cover: Cover
        self.body = Body(mesh, np.ones(len(self._vertices.cell_nodes), dtype=bool))

    def cover(self, thickness: FloatArray) -> Cover:
        """For a thickness at the geometry's nodes. Its body is one object while it stays alike."""
        mesh, vertices, footing = self._mesh, self._vertices, self.flotation.footing(thickness)
        if mesh._bed is not self._bed:
            self._bed = mesh._bed
            self.forget()
        if self.anchors is not None and vertices.anywhere(np.isnan(self.partly_filled)):
            self.partly_filled[:] = self._thin_edges(thickness)
        seen = thickness.copy(), footing, self.partly_filled == 1
        if self._seen and same_on_all_ranks(vertices, seen, self._seen):
            return self._cover
        marine, afloat = self.flotation.sea_surface > mesh._bed, footing < 0
        ocean = self.flotation.sea.reaches(afloat)
        cells = self._cells(thickness, ocean)
        if not same_on_all_ranks(vertices, (cells,), (self.body.cells,)):
            self.body = Body(mesh, cells)
        at = self._corners
        self._cover = Cover(mesh, seen[0][at], marine[at], afloat[at], ocean[at], self.body)
        self._seen = seen
        return self._cover

    def forget(self) -> None:
        """After a change of the attributes, or for new ice."""
        self.partly_filled[:], self._seen = np.nan, ()

    def _cells(self, thickness: FloatArray, ocean: BoolArray) -> BoolArray:
        mesh, flotation, corners = self._mesh, self.flotation, self._vertices.cell_nodes
        if not self.has_fronts:
            return np.ones(len(corners), dtype=bool)
        is_deep = flotation.excess(np.maximum(thickness, mesh._minimum_thickness)) < 0
        is_bare = mesh._is_bare(thickness)
        if self.anchors is None:
            return ~(is_deep & is_bare & ocean)[self._corners][corners].any(axis=1)
        is_water = is_deep & (is_bare | (self.partly_filled == 1))
        on_bed = flotation.grounded_fractions if self.subgrid else flotation.on_bed
        return self.anchors.held(~is_water[corners].any(axis=1), on_bed(thickness).astype(float))

    def _thin_edges(self, thickness: FloatArray) -> BoolArray:
        dual, is_deep = self._mesh._dual, self.flotation.excess(thickness) < 0
        by_water = dual.around(is_deep & self._mesh._is_bare(thickness)) > 0
        return is_deep & by_water & (thickness < _THIN_EDGE * thickness_around(dual, thickness))

    @cached_property
    def _corners(self) -> IntArray | slice:
        """The vertices among the geometry's nodes."""
        nodes, vertices = self._mesh._geometry_nodes, self._vertices
        if nodes is vertices:
            return slice(None)
        place = np.zeros(vertices.size, dtype=int)
        place[vertices.cell_nodes] = nodes.cell_nodes[:, : nodes.dimension + 1]
        return place


def thickness_around(dual: DualMesh, thickness: FloatArray) -> FloatArray:
    """Σ H²/Σ H over each vertex's neighbours, so that thin ice has little say."""
    total = dual.around(thickness)
    return dual.around(thickness**2) / np.where(total > 0, total, 1)
