"""Where the sea's water can get to."""

import logging

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.forms import Geometry
from cryofem.meshes.columns import ColumnMesh, Flood

_log = logging.getLogger("cryofem")
_DRY = 100.0  # m: the water's level in a hollow is this far below its bed


class Sea:
    """The bed below sea level that is joined, below sea level, to an inlet on the boundary.

    Inlets are the sides that are no walls, and walls where no ice lay when the bed was given.
    A mesh that is closed all round has them everywhere. Arrays are at the geometry's nodes, and
    follow the bed and the sea level.

    Args:
        open_facets: For each local cell and facet, whether it is on a side that is no wall.
    """

    def __init__(self, mesh: ColumnMesh, geometry: Geometry, open_facets: BoolArray) -> None:
        nodes = mesh.geometry_nodes
        self._mesh, self._geometry = mesh, geometry
        self.plane = nodes.points @ mesh.tilt
        self._edge, self._open = nodes.on_boundary(), nodes.on_facets(*np.nonzero(open_facets))
        if not nodes.anywhere(self._open):
            self._open = self._edge if nodes.anywhere(self._edge) else ~self._edge
        self._basin, self._ocean = Flood(nodes), Flood(nodes)
        self._bed: FloatArray | None = None
        self._level, self._placement = np.nan, 0

    @property
    def surface(self) -> FloatArray:
        """The water's level above the mesh's tilted plane, in m."""
        self._follow()
        return self._surface

    def reaches(self, afloat: BoolArray) -> BoolArray:
        """Those of these nodes that are not cut off from the inlets by others."""
        self._follow()
        return self._ocean(afloat, self._inlets)

    def _follow(self) -> None:
        mesh, level = self._mesh, float(self._geometry.sea_level.value)
        if mesh.bed is self._bed and level == self._level:
            return
        if is_new := mesh.placement != self._placement:
            self._inlets = self._open | (self._edge & mesh.is_bare(mesh.thickness))
        self._bed, self._level, self._placement = mesh.bed, level, mesh.placement
        depth = level - self.plane - mesh.bed
        is_hollow = (depth > 0) & ~self._basin(depth > 0, self._inlets)
        self._geometry.drop.x.array[:] = drop = np.where(is_hollow, depth + _DRY, 0)
        self._surface = level - self.plane - drop
        nodes = mesh.geometry_nodes
        if is_new and (count := mesh.comm.allreduce(int(is_hollow[: nodes.owned].sum()))):
            _log.info("  landlocked hollows below sea level count as dry land (nodes: %d)", count)
