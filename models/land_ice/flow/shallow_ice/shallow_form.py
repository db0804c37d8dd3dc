"""The shallow-ice flux on the reference path."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from cryofem.base import FloatArray
from cryofem.forms import Mobility, shallow_ice
from cryofem.meshes.columns import ColumnMesh
from cryofem.models.land_ice.flow.common import FluxForm
from cryofem.models.land_ice.flow.shallow_ice.shallow_flux import ShallowFlux
from cryofem.solvers import OwnRows


class ShallowForm(FluxForm[ShallowFlux]):
    """`powers` are the p and n of each part of the flux."""

    def __init__(
        self,
        mesh: ColumnMesh,
        entering_thickness: FloatArray,
        powers: Sequence[tuple[float, float]],
    ) -> None:
        super().__init__(mesh, entering_thickness)
        volumes, thickness = self.volumes, self.thickness
        self._bed, tilt = fem.Function(volumes.space), fem.Constant(mesh.domain, mesh.tilt)
        self._rim = {name: fem.Function(volumes.space) for name in ("side", "fall", "steepness")}
        self._on_faces = [Mobility(volumes.on_faces(self.dual.conductance), *p) for p in powers]
        self._on_rim = [Mobility(fem.Function(volumes.space), *p) for p in powers]
        parts = [
            shallow_ice.flux(mobility, thickness, bed=self._bed, tilt=tilt, volumes=volumes)
            for mobility in self._on_faces
        ]
        free = sum(shallow_ice.outflow(m, thickness, **self._rim) for m in self._on_rim)
        self.through_faces, self.outflow = sum(parts), self.outflow + free
        self._parts = [(OwnRows(form), places) for form, places in map(volumes.each_face, parts)]
        self._free = OwnRows(free * ufl.TestFunction(volumes.space) * volumes.area)

    def follow(self, flux: ShallowFlux, ground: FloatArray, /) -> None:
        self._bed.x.array[:], rim = ground, flux.rim
        given = rim.lengths / self.dual.areas[rim.vertices], *rim.descent
        for field, values in zip(self._rim.values(), given, strict=True):
            field.x.array[rim.vertices] = values
        for part, mobility in enumerate(flux.mobilities):
            self.volumes.fill(
                self._on_faces[part].coefficient, flux.coefficients[part][self.dual.edge]
            )
            self._on_rim[part].coefficient.x.array[:] = mobility.coefficient
        self._set_leaving(rim.given)

    def evaluate(self, thickness: FloatArray) -> tuple[list[FloatArray], FloatArray]:
        """In m³/yr: each part through the halves, and all over the free sides at the vertices."""
        self.thickness.x.array[:] = thickness
        return [rows.vector()[places] for rows, places in self._parts], self._free.vector()


class FluxOfForm(ShallowFlux):
    """Its velocity, transport and heat are those of the form's fluxes."""

    def __init__(self, form: ShallowForm, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._form = form

    def settle(self, thickness: FloatArray, ground: FloatArray, /) -> None:
        self._form.follow(self, ground)
        self._parts, outflow = self._form.evaluate(thickness)
        self._halves, self._thickness = np.arange(len(self.dual.edge)), thickness
        self._drop, rim = self._drops(thickness + ground), self.rim.vertices
        self.leaving[rim] = outflow[rim] / np.where(thickness[rim] > 0, thickness[rim], 1)
