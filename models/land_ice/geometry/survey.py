"""The one decision of what lies where: for ice on its bed, and for ice that may float."""

from functools import cached_property

import numpy as np

from cryofem.base import BoolArray, Field, FloatArray, InputError, IntArray
from cryofem.meshes.columns import ColumnMesh, same_on_all_ranks
from cryofem.models.land_ice.geometry.anchors import Anchors
from cryofem.models.land_ice.geometry.body import Body
from cryofem.models.land_ice.geometry.cover import Cover, thickness_around
from cryofem.models.land_ice.geometry.flotation import Flotation

_THIN_EDGE = 0.55  # of the ice beside it: a map's front, interpolated, leaves such values


class Survey:
    """All ice rests on the bed, and lakes count as land. The flow is solved on the whole mesh.

    Attributes:
        has_sea: Without one, the ocean's floor is land too.
        body: That of the last cover.
        partly_filled: 1 at the vertices that have yet to fill; NaN, to tell from the thickness.
    """

    def __init__(self, mesh: ColumnMesh, flotation: Flotation) -> None:
        self._mesh, self.flotation, self._vertices = mesh, flotation, mesh.nodes(1)
        self.has_sea = True
        self.partly_filled = np.full(self._vertices.size, np.nan)
        self._placement = mesh.placement
        self._seen: tuple[np.ndarray, ...] = ()
        self._cover: Cover
        self.body = Body(mesh, np.ones(len(self._vertices.cell_nodes), dtype=bool))

    def cover(self, thickness: FloatArray) -> Cover:
        """For a thickness at the geometry's nodes. Its body is one object while it stays alike."""
        mesh, vertices, footing = self._mesh, self._vertices, self.flotation.footing(thickness)
        if mesh.placement != self._placement:
            self._placement = mesh.placement
            self.forget()
        self._mark_filling(thickness)
        seen = thickness.copy(), footing, self.partly_filled == 1, mesh.bed
        if self._seen and same_on_all_ranks(vertices, seen, self._seen):
            return self._cover
        marine, afloat = self.flotation.sea_surface > mesh.bed, footing < 0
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

    def base(self, thickness: FloatArray) -> FloatArray:
        """The elevation of the ice's base, or of the sea's surface where there is no ice."""
        if not self.has_sea:
            return self._mesh.bed
        is_sea = self.cover(thickness).ocean & (thickness == 0)
        return np.where(is_sea, self.flotation.sea_surface, self._mesh.bed)

    def front(self, cover: Cover) -> BoolArray:
        """The last vertices before open water. Without a body that ends there, any beside it."""
        if not (self.has_sea and cover.body.is_whole):
            return cover.body.at_front
        return ~cover.ocean & (self._mesh.dual.around(cover.ocean & ~cover.ice) > 0)

    def floats(self, thickness: FloatArray) -> BoolArray:
        """Where the flow model lifts ice of this thickness off the bed."""
        return np.zeros(len(thickness), dtype=bool)

    def require_floating_ice(self, setting: str, model: str) -> None:
        raise InputError(f"{setting} has no effect: {model} has no floating ice")

    def areas(self, _thickness: FloatArray, /) -> dict[str, float]:
        """Those of the kinds of ice that it tells apart, in m²."""
        return {}

    def fields(self, _thickness: FloatArray, /) -> dict[str, Field]:
        """For the output, at the geometry's nodes."""
        return {}

    def _mark_filling(self, _thickness: FloatArray, /) -> None:
        return

    def _cells(self, _thickness: FloatArray, _ocean: BoolArray, /) -> BoolArray:
        return np.ones(len(self._vertices.cell_nodes), dtype=bool)

    def _is_deep(self, thickness: FloatArray) -> BoolArray:
        return self.flotation.excess(np.maximum(thickness, self._mesh.minimum_thickness)) < 0

    @cached_property
    def _corners(self) -> IntArray | slice:
        """The vertices among the geometry's nodes."""
        nodes, vertices = self._mesh.geometry_nodes, self._vertices
        if nodes is vertices:
            return slice(None)
        place = np.zeros(vertices.size, dtype=int)
        place[vertices.cell_nodes] = nodes.cell_nodes[:, : nodes.dimension + 1]
        return place


class CliffSurvey(Survey):
    """The flow ends where the ice meets the open sea."""

    def _cells(self, thickness: FloatArray, ocean: BoolArray, /) -> BoolArray:
        is_water = self.has_sea & self._is_deep(thickness) & self._mesh.is_bare(thickness) & ocean
        return ~is_water[self._corners][self._vertices.cell_nodes].any(axis=1)


class MarineSurvey(Survey):
    """Ice floats, on the sea and on lakes. The flow is solved on the pieces that are held.

    Args:
        subgrid: Whether a cell that is partly aground has friction.
    """

    def __init__(
        self, mesh: ColumnMesh, flotation: Flotation, anchors: Anchors, *, subgrid: bool
    ) -> None:
        super().__init__(mesh, flotation)
        self._anchors = anchors
        self._on_bed = flotation.grounded_fractions if subgrid else flotation.on_bed

    def base(self, thickness: FloatArray) -> FloatArray:
        return self.flotation.base(thickness)

    def floats(self, thickness: FloatArray) -> BoolArray:
        return self.flotation.footing(thickness) < 0

    def require_floating_ice(self, setting: str, model: str) -> None:
        """It has some."""

    def areas(self, thickness: FloatArray, /) -> dict[str, float]:
        vertices = self._vertices
        grounded = self.flotation.grounded_fractions(thickness) * vertices.true_cell_sizes
        grounded *= self.cover(thickness).ice[vertices.cell_nodes].mean(axis=1)
        own = grounded[: vertices.partition.cells.owned]
        return {"grounded": float(vertices.comm.allreduce(own.sum()))}

    def fields(self, thickness: FloatArray, /) -> dict[str, Field]:
        flotation = self.flotation
        on_land = np.maximum(flotation.excess(0 * thickness), 0)
        footing = flotation.footing(thickness)
        return {
            "bed": bed_field(self._mesh.bed + flotation.sea.plane),
            "height_above_flotation": Field(
                flotation.height_above(thickness), "m", "thickness beyond that which floats"
            ),
            "bed_load": Field(
                footing - on_land, "m", "load on the bed, as ice; negative where afloat"
            ),
        }

    def _mark_filling(self, thickness: FloatArray, /) -> None:
        """New ice has no marks, so its thin edges are taken to be filling."""
        if self._vertices.anywhere(is_new := np.isnan(self.partly_filled)):
            dual, is_deep = self._mesh.dual, self.flotation.excess(thickness) < 0
            by_water = dual.around(is_deep & self._mesh.is_bare(thickness)) > 0
            is_thin = thickness < _THIN_EDGE * thickness_around(dual, thickness)
            self.partly_filled[is_new] = (is_deep & by_water & is_thin)[is_new]

    def _cells(self, thickness: FloatArray, _ocean: BoolArray, /) -> BoolArray:
        is_empty = self._mesh.is_bare(thickness) | (self.partly_filled == 1)
        has_water = (self._is_deep(thickness) & is_empty)[self._vertices.cell_nodes].any(axis=1)
        return self._anchors.held(~has_water, self._on_bed(thickness).astype(float))


def bed_field(elevation: FloatArray) -> Field:
    return Field(elevation, "m", "bed", "bedrock_altitude")
