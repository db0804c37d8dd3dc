"""The compiled mEVP subcycles on a strip of the grid."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from cryofem.base import FloatArray
from cryofem.forms.elements import gauss, vertical_basis
from cryofem.forms.seaice import (
    NodalTerm,
    fixed_terms,
    gauss_square,
    modal_basis,
    nodal_basis,
    velocity_update,
)
from cryofem.kernels import LANES, aligned_zeros, c_table, defines, load, pointers
from cryofem.kernels.seaice import layout
from cryofem.kernels.seaice.laws import inline_function
from cryofem.kernels.seaice.problem import MevpProblem
from cryofem.meshes.grids import GridNodes, determinants, weighted_slopes

_DEEPEST_SWEEP = 10  # subcycles


class Mevp:
    """Changes the problem's velocity and stress, with any `term` added to the residual."""

    def __init__(self, problem: MevpProblem, term: NodalTerm | None = None) -> None:
        nodes, coriolis, tracer_functions = (
            problem.nodes,
            problem.coriolis,
            problem.tracer_functions,
        )
        grid, degree = nodes.grid, nodes.degree
        self.velocity, self.stress = problem.velocity, problem.stress
        self._parameters = term.parameters if term else []
        self._grid = grid
        self._depth = min(_DEEPEST_SWEEP, (grid.shape[0] // grid.comm.size + 1) // 2)
        points, weights = gauss_square(degree + 1)
        absent = modal_basis(len(points), points)[:, problem.stress_functions :]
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
        own, added = 7 + (coriolis is not None), _size(self._parameters)
        sizes |= {"SCALED": int(grid.is_scaled), "FIXED": (fixed := own + added), "ADDED": added}
        sizes |= {"HAS_TERM": int(term is not None)}
        source = (
            defines(sizes | {"UNIFORM": int(grid.is_uniform), "PERIODIC": int(grid.periodic_x)})
            + '#include "seaice/grid.h"\n'
            + "".join(c_table(name, table) for name, table in tables.items())
            + problem.rheology_code
            + _laws(problem, term)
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
        self._added = self._given[own:]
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
        for lines, values in zip(self._added, self._parameter_values(), strict=True):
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

    def _parameter_values(self) -> Iterator[FloatArray]:
        shape = self.velocity.shape[1], self.velocity.shape[2] * self._grid.shape[1] + 1
        for parameter in self._parameters:
            if isinstance(parameter, ufl.Constant):
                yield from (np.broadcast_to(value, shape) for value in np.ravel(parameter.value))
            else:
                yield from parameter.read().reshape(-1, *shape)


def require_compilable(term: NodalTerm) -> None:
    """Raises an InputError that names what the kernel cannot take."""

    def law(*given: Expr) -> list[Expr]:
        return list(_at_node(term, ufl.as_vector(given[:2]), given[2:])["added"])

    inline_function("term", 2 + _size(term.parameters), law)


def _scale_terms(nodes: GridNodes, points: FloatArray) -> list[FloatArray]:
    """At the points, 1/k² and J ∇k/k³; then the map's scale k at the cells' nodes."""
    grid, scales = nodes.grid, nodes.in_cells(nodes.scales)
    scale, by_xi, by_eta = (
        scales @ nodal_basis(nodes.degree, points, *order).T for order in ((0, 0), (1, 0), (0, 1))
    )
    by_x, by_y = weighted_slopes(grid.shapes, points, by_xi, by_eta)
    return [scale**-2, by_x / scale**3, by_y / scale**3, scales]


def _size(parameters: Sequence[Expr]) -> int:
    return sum(math.prod(parameter.ufl_shape) for parameter in parameters)


def _at_node(term: NodalTerm, velocity: Expr, given: Sequence[Expr]) -> dict[str, Expr]:
    """Its arguments for `velocity_update`, with the `given` scalars for its parameters."""
    scalars = iter(given)

    def take(shape: Sequence[int]) -> Expr:
        return ufl.as_tensor([take(shape[1:]) for _ in range(shape[0])]) if shape else next(scalars)

    inputs = {term.velocity: velocity} | {p: take(p.ufl_shape) for p in term.parameters}
    parts = {"added": term.residual, "stiffness": term.stiffness}
    return {name: ufl.replace(part, inputs) for name, part in parts.items() if part is not None}


def _laws(problem: MevpProblem, term: NodalTerm | None) -> str:
    constants = problem.constants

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
            velocity=(present := ufl.as_vector(given[0:2])),
            force=ufl.as_vector(given[2:4]),
            mass=given[4],
            drag=given[5],
            momentum=ufl.as_vector(given[6:8]),
            ocean=ufl.as_vector(given[8:10]),
            step=given[10],
            beta=given[11],
            coriolis=float(constants.coriolis) if problem.coriolis is None else given[12],
            **(_at_node(term, present, given[13:]) if term else {}),
        )

    inputs = 13 + _size(term.parameters if term else [])
    return inline_function("fixed_law", 7, fixed) + inline_function(
        "velocity_law", inputs, velocity
    )
