"""The compiled mEVP subcycles on a strip of the grid."""

from collections.abc import Iterable

import numpy as np
import ufl
from ufl.core.expr import Expr

from cryofem.base import FloatArray, InputError
from cryofem.forms.elements import gauss, vertical_basis
from cryofem.forms.seaice import (
    Rheology,
    SeaIceConstants,
    fixed_terms,
    gauss_square,
    modal_basis,
    nodal_basis,
    velocity_update,
)
from cryofem.kernels import LANES, aligned_zeros, c_table, defines, load, pointers
from cryofem.kernels.seaice import layout
from cryofem.kernels.seaice.laws import PLANE, inline_function
from cryofem.meshes.grids import GridNodes, determinants, weighted_slopes

_DEEPEST_SWEEP = 10  # subcycles


class Mevp:
    """Holds the velocity and the stress.

    Args:
        coriolis: At the nodes, in place of that of the `constants`.

    Attributes:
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
        grid, degree = nodes.grid, nodes.degree
        self._grid = grid
        self._depth = min(_DEEPEST_SWEEP, (grid.shape[0] // grid.comm.size + 1) // 2)
        points, weights = gauss_square(degree + 1)
        absent = modal_basis(len(points), points)[:, stress_functions:]
        values, slopes, _ = vertical_basis(degree, gauss(degree + 1)[0])
        tables = {
            "GAUSS": gauss(degree + 1)[0],
            "WEIGHTS": weights,
            "VALUE": values,
            "SLOPE": slopes,
            "ABSENT": absent,
            "TRACER": modal_basis(tracer_functions, points),
        }
        sizes = {"DEGREE": degree, "MISSING": absent.shape[1], "MODES": tracer_functions}
        sizes |= {"SCALED": int(grid.is_scaled), "FIXED": (fixed := 7 + (coriolis is not None))}
        source = (
            defines(sizes | {"UNIFORM": int(grid.is_uniform), "PERIODIC": int(grid.periodic_x)})
            + '#include "seaice/grid.h"\n'
            + "".join(c_table(name, table) for name, table in tables.items())
            + _laws(rheology, constants, has_latitudes=coriolis is not None)
            + '#include "seaice/mevp.c"\n'
        )
        self._library = load(grid.comm, source, lambda: source)

        shapes = grid.distinct_shapes
        on_map = _scale_terms(nodes, points) if grid.is_scaled else []
        densities = determinants(shapes, points) * (on_map[0] if on_map else 1)
        inverse = 1 / densities
        gram = np.einsum("rcq,qm,qn->rcmn", inverse * weights, absent, absent)
        parts = [
            part.reshape(*shapes.shape[:2], -1) for part in (shapes, inverse, np.linalg.inv(gram))
        ]
        rows, batches, pitch = grid.local_shape[0], layout.batches(grid), layout.pitch(grid)
        self.velocity = layout.nodal_array(grid, degree, 2)
        self.stress = aligned_zeros(rows, layout.blocks(grid), 3, len(points), layout.BLOCK)
        self._seams = aligned_zeros(2 * _DEEPEST_SWEEP + 2, 2, degree, pitch)
        self._numbers = np.zeros(3)
        self._arrays = [
            self.velocity,
            self.stress,
            aligned_zeros(rows, batches, len(points), LANES),
            aligned_zeros(nodes.shape[0], degree, batches, fixed, LANES),
            aligned_zeros(2, len(points), pitch),
            self._seams,
            layout.cell_constants(grid, np.dstack(parts + on_map)),
            self._numbers,
        ]
        self._problem = pointers(self._arrays), *grid.local_shape

        self._given = layout.nodal_array(grid, degree, fixed)
        densities = np.broadcast_to(densities, (*grid.local_shape, len(points)))
        areas = nodes.sum(densities * weights @ nodal_basis(degree, points))
        layout.store_nodal(self._given[6], nodes.is_free / areas)
        if coriolis is not None:
            layout.store_nodal(self._given[7], coriolis)

    def begin_step(
        self,
        tracers: FloatArray,
        nodal: Iterable[FloatArray],
        *,
        step: float,
        alpha: float,
        beta: float,
    ) -> None:
        """`tracers` begins with thickness and concentration, as `Transport` holds them.

        `nodal` gives those two at the nodes, then the components of the wind and of the ocean.
        """
        self._numbers[:] = step, beta, 1 / alpha
        for lines, values in zip(self._given[:6], nodal, strict=True):
            layout.store_nodal(lines, values)
        self._library("set_strength", *self._problem, tracers[0], tracers[1])
        self._library("set_fixed", *self._problem, self._given)

    def subcycle(self, count: int) -> None:
        close, seams = self._library.bind("close_seams", *self._problem), list(self._seams[:4])
        ends = [self._library.bind("sweep_ends", *self._problem, s) for s in range(self._depth)]
        for done in range(0, count, self._depth):
            depth = min(self._depth, count - done)
            self._library("sweep", *self._problem, depth)
            for subcycle in range(depth):
                if subcycle:
                    ends[subcycle]()
                self._grid.exchange(*seams)
                close()


def _scale_terms(nodes: GridNodes, points: FloatArray) -> list[FloatArray]:
    """At the points, 1/k² and J ∇k/k³; then the map's scale k at the cells' nodes."""
    grid, scales = nodes.grid, nodes.in_cells(nodes.scales)
    scale, by_xi, by_eta = (
        scales @ nodal_basis(nodes.degree, points, *order).T for order in ((0, 0), (1, 0), (0, 1))
    )
    by_x, by_y = weighted_slopes(grid.shapes, points, by_xi, by_eta)
    return [scale**-2, by_x / scale**3, by_y / scale**3, scales]


def _laws(rheology: Rheology, constants: SeaIceConstants, *, has_latitudes: bool) -> str:
    def stress(xx: Expr, xy: Expr, yy: Expr, strength: Expr) -> list[Expr]:
        tensor = rheology.stress(ufl.as_matrix([[xx, xy], [xy, yy]]), strength)
        if getattr(tensor, "ufl_shape", None) != (2, 2):
            raise InputError("the rheology's stress must be a 2 × 2 UFL tensor")
        return [tensor[0, 0], tensor[0, 1], tensor[1, 1]]

    def fixed(*given: Expr) -> list[Expr]:
        mass, drag, momentum = fixed_terms(
            thickness=given[0],
            concentration=given[1],
            previous=ufl.as_vector(given[2:4]),
            wind=ufl.as_vector(given[4:6]),
            step=given[6],
            constants=constants,
        )
        return [mass, drag, *momentum]

    def velocity(*given: Expr) -> Expr:
        return velocity_update(
            velocity=ufl.as_vector(given[0:2]),
            force=ufl.as_vector(given[2:4]),
            mass=given[4],
            drag=given[5],
            momentum=ufl.as_vector(given[6:8]),
            ocean=ufl.as_vector(given[8:10]),
            step=given[10],
            beta=given[11],
            coriolis=given[12] if has_latitudes else float(constants.coriolis),
        )

    laws = (
        inline_function("strength_law", 2, lambda *given: [rheology.strength(*given)])
        + inline_function("stress_law", 4, stress)
        + inline_function("fixed_law", 7, fixed)
        + inline_function("velocity_law", 13, velocity)
    )
    _require_symmetry(rheology)
    return laws


def _require_symmetry(rheology: Rheology) -> None:
    """The kernel keeps one shear stress, and would drop the other."""
    given = ufl.Constant(PLANE, (4,))
    tensor = rheology.stress(ufl.as_matrix([[given[0], given[1]], [given[1], given[2]]]), given[3])
    values = {given: (2e-7, 3e-7, -5e-7, 1e4)}
    try:
        upper, lower = (shear((0.0, 0.0), values) for shear in (tensor[0, 1], tensor[1, 0]))
    except (ArithmeticError, ValueError):  # Python raises in a branch that the law discards
        return
    if abs(upper - lower) > 1e-9 * (abs(upper) + abs(lower)):
        raise InputError("the rheology's stress must be symmetric")
