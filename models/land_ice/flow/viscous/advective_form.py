"""The advective flux on the reference path."""

import numpy as np

from cryofem.base import FloatArray
from cryofem.forms import thickness
from cryofem.meshes.columns import ColumnMesh
from cryofem.models.land_ice.flow.common import FluxForm
from cryofem.models.land_ice.flow.viscous.advective_flux import AdvectiveFlux


class AdvectiveForm(FluxForm[AdvectiveFlux]):
    def __init__(self, mesh: ColumnMesh, entering_thickness: FloatArray) -> None:
        super().__init__(mesh, entering_thickness)
        like = {"velocity": self.dual.normal, "normal": self.dual.normal}
        like |= dict.fromkeys(("direction", "limiter"), self.dual.conductance)
        self._fields = {name: self.volumes.on_faces(values) for name, values in like.items()}
        self.through_faces = thickness.advective_flux(
            self.thickness, volumes=self.volumes, **self._fields
        )

    def follow(self, flux: AdvectiveFlux, _ground: FloatArray, /) -> None:
        dual = self.dual
        values = {
            "velocity": flux.mean_velocity[dual.cell],
            "normal": flux.normals,
            "direction": np.where(flux.upstream == dual.tail, 1.0, -1.0)[dual.edge],
            "limiter": flux.ratio[dual.edge],
        }
        for name, field in self._fields.items():
            self.volumes.fill(field, values[name])
        self._set_leaving(flux.leaving)
