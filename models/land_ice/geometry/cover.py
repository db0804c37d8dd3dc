"""What lies at each vertex, for one thickness."""

from functools import cached_property

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.meshes.columns import ColumnMesh, DualMesh
from cryofem.models.land_ice.geometry.body import Body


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
        mesh: ColumnMesh,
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
        return self.thickness >= self._mesh.minimum_thickness

    @cached_property
    def full_thickness(self) -> FloatArray:
        """That of the ice behind the front, at the vertices just beyond it; zero elsewhere."""
        if self.body.is_whole:
            return np.zeros_like(self.thickness)
        inside = self.body.vertices
        return ~inside * thickness_around(self._mesh.dual, self.thickness * (inside & self.ice))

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
        share = np.where(is_water & self._mesh.is_bare(self.thickness), 0.0, 1.0)
        filling = is_water & self.filling
        share[filling] = np.minimum(self.thickness[filling] / self.full_thickness[filling], 1)
        return share

    @property
    def ice_share(self) -> FloatArray:
        """Likewise, the part that ice covers."""
        return np.where(self.afloat & ~self.body.vertices, self.share, self.ice)


def thickness_around(dual: DualMesh, thickness: FloatArray) -> FloatArray:
    """Σ H²/Σ H over each vertex's neighbours, so that thin ice has little say."""
    total = dual.around(thickness)
    return dual.around(thickness**2) / np.where(total > 0, total, 1)
