"""Friction that fades across the line, so that the mesh's corners do not pin it."""

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.meshes.columns import ColumnMesh
from cryofem.models.land_ice.flow.marine.line import SubgridTerm

SPREAD = (np.arange(8) + 0.5) / 8


class FadingFriction(SubgridTerm):
    """It fades over two cells or three ice thicknesses, whichever is less, centred on the line."""

    def prepare(self, _on_bed: BoolArray, /) -> None:
        self._line.levels = np.outer(Taper(self._line.ice.mesh).fade, SPREAD - 0.5)


class Taper:
    """How the ice thins across each cell.

    Its slope turns lengths into values of the footing, so that a steep bed under a flat shelf is
    not felt from afar.

    Attributes:
        over_a_cell, fade: The change of the thickness across the cell, and across friction's fade.
    """

    def __init__(self, mesh: ColumnMesh) -> None:
        corners = mesh.thickness[mesh.nodes(1).cell_nodes]
        self.thickness: FloatArray = corners.mean(axis=1)
        self.slope = np.linalg.norm(np.einsum("ci,cid->cd", corners, mesh.dual.slopes), axis=1)
        self.over_a_cell: FloatArray = np.ptp(corners, axis=1)
        self.fade: FloatArray = np.minimum(2 * self.over_a_cell, 3 * self.thickness * self.slope)
