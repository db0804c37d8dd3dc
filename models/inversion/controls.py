"""A field that an inversion changes: where it may, and what its roughness costs."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import ufl
from dolfinx import fem

from cryofem.base import BoolArray, FloatArray, InputError
from cryofem.models.land_ice.flow.common import Flow

type FreeOn = Literal["shelves", "everywhere"]


class NoShelves(InputError):
    """A field is to be fitted on the shelves, but no ice floats."""


@dataclass(frozen=True)
class Control:
    """`is_free` tells at which of this rank's vertices the field may change."""

    field: fem.Function
    is_free: BoolArray

    @classmethod
    def of(cls, flow: Flow, field: fem.Function, free_on: FreeOn = "everywhere") -> "Control":
        """The open water is free with the shelves, so that their values go on beyond the front."""
        residuals = flow.invertible_solver().problem.residuals
        flow.mesh.require_flat_faces("an inversion")
        used = [ufl.algorithms.extract_coefficients(form) for form in residuals]
        is_map = getattr(getattr(field, "function_space", None), "vertical_degree", None) == 0
        if not (is_map and any(field is other for fields in used for other in fields)):
            raise InputError("field must be a map_field that a law of this flow uses")
        if free_on not in get_args(FreeOn.__value__):
            raise InputError(f'free_on must be "shelves" or "everywhere", not {free_on!r}')
        if free_on == "everywhere":
            return cls(field, np.ones(len(field.x.array), dtype=bool))
        cover = flow.cover()
        if not flow.mesh.nodes(1).anywhere(cover.afloat & cover.ice & cover.body.vertices):
            raise NoShelves(
                'no ice floats, so there are no shelves to fit: set free_on="everywhere"'
            )
        return cls(field, cover.afloat.copy())

    def roughness(self, flow: Flow) -> FloatArray:
        """The derivative of ½ ∫ |∇ ln f|² by the owned ln f, along edges whose ends are free."""
        dual, whole = flow.mesh.dual, np.log(self.field.x.array)
        counts = self.is_free[dual.tail] & self.is_free[dual.head]
        drop = counts * (whole[dual.tail] - whole[dual.head])
        return np.asarray(dual.incidence @ (dual.sum_of_halves @ dual.conductance * drop))


def is_of_flow_law(flow: Flow, field: fem.Function) -> bool:
    return any(found.terminal is field for found in flow.given_laws["flow_law"].parameters())
