"""Where the ice floats, at the geometry's nodes."""

import numpy as np
from dolfinx import fem

from cryofem.base import BoolArray, FloatArray
from cryofem.forms.elements import ColumnSpace
from cryofem.forms.laws import Constants, draught_ratio
from cryofem.meshes.columns import ColumnMesh
from cryofem.meshes.footprints import Cuts
from cryofem.models.land_ice.geometry.sea import Sea


class Flotation:
    """By Archimedes' principle.

    Elevations are above the mesh's tilted plane.
    """

    def __init__(self, mesh: ColumnMesh, constants: Constants, sea: Sea) -> None:
        self._mesh, self.sea = mesh, sea
        self.draught_ratio = draught_ratio(constants)

    @property
    def sea_surface(self) -> FloatArray:
        return self.sea.surface

    def excess(self, thickness: FloatArray) -> FloatArray:
        """The thickness beyond that which would just float; negative where it is less."""
        return thickness - (self.sea_surface - self._mesh.bed) / self.draught_ratio

    def height_above(self, thickness: FloatArray) -> FloatArray:
        """The `excess`, but on land the thickness itself."""
        return self.excess(thickness) - np.maximum(self.excess(0 * thickness), 0)

    def footing(self, thickness: FloatArray) -> FloatArray:
        """The `excess` as the bed feels it; negative where the ice floats."""
        return self.excess(thickness)

    def base(self, thickness: FloatArray) -> FloatArray:
        return np.maximum(self._mesh.bed, self.sea_surface - self.draught_ratio * thickness)

    def settle(self, _thickness: FloatArray, /) -> None:
        """Forget the past, for new ice of this thickness."""

    def follow(self, _rise: FloatArray | float, _gain: FloatArray | float, /) -> None:
        """Outside the flow's own step, the mesh's bed has risen and the ice has thickened."""

    def release(self, _thickness: FloatArray, _where: BoolArray, /) -> None:
        """Let the ice at these vertices, where no stress is known, float by its weight alone."""

    def state(self) -> dict[str, FloatArray]:
        """The arrays at the vertices that place the base, apart from the thickness."""
        return {}

    def grounded_fractions(self, thickness: FloatArray) -> FloatArray:
        """The share of each local cell where the linear `footing` is not negative."""
        return Cuts(self.footing(thickness)[self._mesh.nodes(1).cell_nodes]).shares

    def on_bed(self, thickness: FloatArray) -> BoolArray:
        """The local cells whose corners all touch the bed."""
        touches = self.base(thickness) == self._mesh.bed
        return np.all(touches[self._mesh.nodes(1).cell_nodes], axis=1)


class Contact(Flotation):
    """By the normal stress, which Stokes solves for. The base is a free surface of its own.

    Attributes:
        head: The indicator χ̃/(ρ_w g) of `forms._contact`, in m.
        gap: Between the bed and the base, in m.
    """

    def __init__(self, mesh: ColumnMesh, constants: Constants, sea: Sea) -> None:
        super().__init__(mesh, constants, sea)
        self.head = fem.Function(ColumnSpace(mesh, 1, 0), name="contact_head")
        self.bed = fem.Function(self.head.function_space)
        self.gap = np.zeros_like(mesh.bed)
        self.settle(mesh.thickness)

    @property
    def clearance(self) -> FloatArray:
        """The head, except that a base never rises above the sea: ice on land stays in contact."""
        return np.minimum(self.head.x.array, self.sea_surface - self._mesh.bed)

    def footing(self, _thickness: FloatArray) -> FloatArray:
        return -self.clearance / self.draught_ratio

    def base(self, _thickness: FloatArray) -> FloatArray:
        return self._mesh.bed + self.gap

    def state(self) -> dict[str, FloatArray]:
        return {"contact_head": self.head.x.array, "gap": self.gap}

    def settle(self, thickness: FloatArray, /) -> None:
        self.placement = self._mesh.placement
        self.bed.x.array[:] = self._mesh.bed + self.sea.plane
        self.release(self._mesh.meshed_thickness(thickness), np.ones(len(thickness), dtype=bool))

    def follow(self, rise: FloatArray | float, gain: FloatArray | float, /) -> None:
        """The pressure on the base grows by the new weight, and a floating base sinks with it."""
        self.bed.x.array[:] = self._mesh.bed + self.sea.plane
        self.head.x.array[:] -= (change := rise + self.draught_ratio * gain)
        self.gap[:] = np.where(change != 0, np.maximum(self.clearance, 0), self.gap)

    def release(self, thickness: FloatArray, where: BoolArray, /) -> None:
        self.head.x.array[where] = -self.draught_ratio * self.excess(thickness)[where]
        self.gap[where] = np.maximum(self.clearance, 0)[where]
