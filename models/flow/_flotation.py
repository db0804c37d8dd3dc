"""Where the ice floats, by Archimedes' principle, at the geometry's nodes."""

import numpy as np
from dolfinx import fem

from cryofem.forms._constants import Constants
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._extruded import ExtrudedMesh


class Flotation:
    """Elevations are above the mesh's tilted plane. `sea_level` may change between calls."""

    def __init__(self, mesh: ExtrudedMesh, constants: Constants, sea_level: fem.Constant) -> None:
        self._mesh, self._sea_level = mesh, sea_level
        self._plane = mesh._geometry_nodes.points @ mesh._tilt
        self.draught_ratio = constants.ice_density / constants.seawater_density

    @property
    def sea_surface(self) -> FloatArray:
        return float(self._sea_level.value) - self._plane

    def excess(self, thickness: FloatArray) -> FloatArray:
        """The thickness beyond that which would just float; negative where the ice does."""
        return thickness - (self.sea_surface - self._mesh._bed) / self.draught_ratio

    def base(self, thickness: FloatArray) -> FloatArray:
        return np.maximum(self._mesh._bed, self.sea_surface - self.draught_ratio * thickness)

    def grounded_fractions(self, thickness: FloatArray) -> FloatArray:
        """The share of each local cell where the linear `excess` is not negative."""
        corners = np.sort(self.excess(thickness)[self._mesh._nodes(1).cell_nodes], axis=1)
        low, high = corners[:, 0], corners[:, -1]
        fractions = (low >= 0).astype(float)
        is_cut = (low < 0) & (high > 0)
        low, middle, high = low[is_cut], corners[is_cut, 1], high[is_cut]
        if corners.shape[1] == 2:
            fractions[is_cut] = high / (high - low)
        else:  # a small triangle is cut off at the corner that is alone on its side
            alone = np.where(middle > 0, low, high)
            corner = alone**2 / ((high - low) * np.abs(alone - middle))
            fractions[is_cut] = np.where(middle > 0, 1 - corner, corner)
        return fractions
