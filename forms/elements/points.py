"""Coefficients that have values only at the points of a quadrature rule."""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from cryofem.base import FloatArray
from cryofem.meshes.columns import ColumnMesh


def point_field(mesh: ColumnMesh, measure: ufl.Measure, width: int | None = None) -> fem.Function:
    """A scalar, or a vector of this width, for integrals with that measure."""
    rule = measure.metadata()
    element = basix.ufl.quadrature_element(
        mesh.domain.basix_cell(),
        () if width is None else (width,),
        points=rule["quadrature_points"],
        weights=rule["quadrature_weights"],
    )
    return fem.Function(fem.functionspace(mesh.domain, element))


def set_points(field: fem.Function, values: FloatArray) -> None:
    """From an array whose axes run over the columns, the layers, the points and any components."""
    dofmap = field.function_space.dofmap
    rows = field.x.array.reshape(-1, dofmap.bs)
    rows[dofmap.list.ravel()] = np.reshape(values, (-1, dofmap.bs))
