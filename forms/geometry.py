"""The shape of the ice as UFL expressions, which follow the mesh when it moves."""

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import behind
from cryofem.forms.elements import ColumnSpace
from cryofem.meshes.columns import ColumnMesh, ExtrudedMesh


def horizontal(vector: Expr) -> Expr:
    """A vector of space without its last, vertical component."""
    return ufl.as_vector([vector[i] for i in range(vector.ufl_shape[0] - 1)])


class Geometry:
    """The shape of the ice as UFL, which follows the mesh when it moves. Lengths are in m.

    Attributes:
        water_level: The `sea_level`, less its `drop` in the hollows that the sea cannot reach.
        bed_normal: The downward unit normal of the bed, from a continuous slope recovered at the
            nodes. Ice held tangent to each flat face in turn would lock at the edges.
    """

    def __init__(self, mesh: ExtrudedMesh | ColumnMesh, sea_level: float = 0.0) -> None:
        mesh = behind(mesh) if isinstance(mesh, ExtrudedMesh) else mesh
        degree, dimension = mesh.geometry_nodes.degree, mesh.dimension
        scalars = ColumnSpace(mesh, degree, 0)
        base, surface = fem.Function(scalars, mesh.base), fem.Function(scalars, mesh.surface)
        slope = fem.Function(ColumnSpace(mesh, degree, 0, dimension), mesh.bed_slope)
        tilt = fem.Constant(mesh.domain, np.array(mesh.tilt))

        self.domain = mesh.domain
        self.sea_level = fem.Constant(mesh.domain, np.float64(sea_level))
        self.drop = fem.Function(scalars)
        self.water_level = self.sea_level - self.drop
        self.position = ufl.SpatialCoordinate(mesh.domain)
        self.elevation = self.position[dimension]
        plane = ufl.dot(tilt, horizontal(self.position))
        self.base = base + plane
        self.surface = surface + plane
        self.thickness = surface - base
        self.depth = self.surface - self.elevation
        self.surface_slope = horizontal(ufl.grad(surface)) + tilt
        self.base_slope = slope
        self.bed_normal = ufl.as_vector([*slope, -1]) / ufl.sqrt(1 + ufl.dot(slope, slope))
