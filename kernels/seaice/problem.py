"""What the tuned and the reference subcycles share."""

import ufl
from ufl.core.expr import Expr

from cryofem.base import FloatArray, InputError
from cryofem.forms.seaice import Rheology, SeaIceConstants, bounded_strength
from cryofem.kernels import aligned_zeros
from cryofem.kernels.seaice import layout
from cryofem.kernels.seaice.laws import PLANE, inline_function
from cryofem.meshes.grids import GridNodes


class MevpProblem:
    """The spaces, the laws and the unknowns. Both paths refuse the same rheologies.

    Attributes:
        coriolis: At the nodes, in place of that of the `constants`.
        velocity: A `nodal_array` for each component, in m/s.
        stress: σ11, σ12, σ22 at the Gauss points in N/m, shape (rows, blocks, 3, points, 8 cells).
    """

    def __init__(
        self,
        nodes: GridNodes,
        stress_functions: int,
        tracer_functions: int,
        rheology: Rheology,
        constants: SeaIceConstants,
        coriolis: FloatArray | None = None,
    ) -> None:
        self.nodes, self.rheology, self.constants = nodes, rheology, constants
        self.stress_functions, self.tracer_functions = stress_functions, tracer_functions
        self.coriolis, self.rheology_code = coriolis, _in_c(rheology)
        _require_symmetry(rheology)
        grid, points = nodes.grid, len(nodes.reference)
        self.velocity = layout.nodal_array(grid, nodes.degree, 2)
        self.stress = aligned_zeros(
            grid.local_shape[0], layout.blocks(grid), 3, points, layout.BLOCK
        )


def _in_c(rheology: Rheology) -> str:
    def stress(xx: Expr, xy: Expr, yy: Expr, strength: Expr) -> list[Expr]:
        tensor = rheology.stress(ufl.as_matrix([[xx, xy], [xy, yy]]), strength)
        if getattr(tensor, "ufl_shape", None) != (2, 2):
            raise InputError("the rheology's stress must be a 2 × 2 UFL tensor")
        return [tensor[0, 0], tensor[0, 1], tensor[1, 1]]

    strength = inline_function("strength_law", 2, lambda *at: [bounded_strength(rheology, *at)])
    return strength + inline_function("stress_law", 4, stress)


def _require_symmetry(rheology: Rheology) -> None:
    """One shear stress is kept, and the other would be dropped."""
    given = ufl.Constant(PLANE, (4,))
    tensor = rheology.stress(ufl.as_matrix([[given[0], given[1]], [given[1], given[2]]]), given[3])
    values = {given: (2e-7, 3e-7, -5e-7, 1e4)}
    try:
        upper, lower = (shear((0.0, 0.0), values) for shear in (tensor[0, 1], tensor[1, 0]))
    except (ArithmeticError, ValueError):  # Python raises in a branch that the law discards
        return
    if abs(upper - lower) > 1e-9 * (abs(upper) + abs(lower)):
        raise InputError("the rheology's stress must be symmetric")
