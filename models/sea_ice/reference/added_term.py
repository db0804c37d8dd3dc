"""A user's form, sorted into what a node can evaluate by itself and what DOLFINx must assemble.

Its rule of quadrature has the nodes for points. An integrand without a derivative therefore gives
the same force either way, as with the lumped mass in (23) of Richter et al. (2023).
"""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import extract_coefficients, extract_type
from ufl.core.expr import Expr

from cryofem.base import FloatArray, InputError
from cryofem.forms.seaice import NUDGE, GridFunction, NodalTerm, plain
from cryofem.kernels.seaice import require_compilable
from cryofem.meshes.grids import GridNodes
from cryofem.models.sea_ice.reference.assembly import (
    NodalForce,
    compiled,
    lumped_areas,
    nodal_function,
)


class AddedTerm:
    """All of it is collective.

    Args:
        integrands: `plain` ones, over the ground, linear in the test function of the `velocity`.
        scale: The map's.

    Attributes:
        nodal: The whole term at a node. One of its parameters holds the assembled integrals.
        obstacle: Why the tuned path cannot follow, or "".
        has_moving_integrals: Whether it needs `follow_velocity` in each subcycle.
    """

    def __init__(
        self,
        name: str,
        integrands: Sequence[Expr],
        nodes: GridNodes,
        velocity: GridFunction,
        scale: GridFunction,
    ) -> None:
        self.name, self.velocity, self._nodes, self._scale = name, velocity, nodes, scale
        points = nodes.points.copy()
        nodes.make_periodic(points)
        position = {
            ufl.SpatialCoordinate(nodes.grid.domain): nodal_function(nodes, 2, values=points)
        }
        test = ufl.TestFunction(velocity.function_space)

        self._load, self.obstacle = nodal_function(nodes, 2), ""
        residual, steady, moving = self._load, [], []
        for integrand in (ufl.replace(given, position) for given in integrands):
            if velocity not in extract_coefficients(integrand):
                steady.append(integrand)
            elif obstacle := _obstacle(integrand, test, velocity):
                self.obstacle = obstacle
                moving.append(integrand)
            else:
                residual += _coefficient(integrand, test)
        self.nodal, self.has_moving_integrals = NodalTerm(residual, velocity), bool(moving)

        self._areas = lumped_areas(nodes, self._integral) if steady or moving else np.ones(1)
        self._steady, self._moving = (self._assembler(parts) for parts in (steady, moving))
        self._held = np.zeros((2, *nodes.shape))
        if moving:
            self._compile_slopes(sum(moving), test)

    def begin_step(self) -> None:
        """Assemble what does not depend on the velocity."""
        if self._steady:
            self._held = self._steady.assemble()
        self._load.write(self._held)

    def follow_velocity(self) -> FloatArray:
        """Assemble the rest. Gives Gershgorin's bound on its stiffness at the nodes, in Pa s/m."""
        assert self._moving
        self._load.write(self._held + self._moving.assemble())
        slopes = fem.assemble_matrix(self._slopes).to_scipy().tocsr()
        slopes.data = np.nan_to_num(np.abs(slopes.data))  # a norm has no slope at zero
        rows = np.asarray(slopes.sum(axis=1)).reshape(-1, 2).max(axis=1)
        return self._nodes.sum(rows[self._cell_nodes]) / self._areas

    def _integral(self, integrand: Expr) -> ufl.Form:
        rule = {"quadrature_rule": "GLL", "quadrature_degree": 2 * self._nodes.degree - 1}
        return integrand / self._scale**2 * ufl.dx(self._nodes.grid.domain, metadata=rule)

    def _assembler(self, integrands: Sequence[Expr]) -> NodalForce | None:
        if not integrands:
            return None
        return NodalForce(self._nodes, self._integral(sum(integrands)), self.velocity, self._areas)

    def _compile_slopes(self, integrand: Expr, test: Expr) -> None:
        """Each cell's own Jacobian, so that the bound does not depend on the strips."""
        nodes, grid, u = self._nodes, self._nodes.grid, self.velocity
        broken = fem.functionspace(grid.domain, ("DQ", nodes.degree, (2,)))
        slope = plain(ufl.derivative(integrand, u, ufl.TrialFunction(broken)))
        slope = plain(ufl.replace(slope, {test: ufl.TestFunction(broken), u: u + NUDGE}))
        if isinstance(slope, classes.Zero):
            nothing = fem.Constant(grid.domain, 0.0)
            slope = nothing * ufl.dot(ufl.TrialFunction(broken), ufl.TestFunction(broken))
        self._slopes = compiled(grid.comm, fem.form, self._integral(slope))
        by_place = np.lexsort(np.rint(nodes.degree * broken.element.interpolation_points.T))
        cells = broken.dofmap.list[np.argsort(grid.domain.topology.original_cell_index)]
        self._cell_nodes = cells[:, by_place].reshape(*grid.local_shape, -1)


def _coefficient(integrand: Expr, test: Expr) -> Expr:
    """The vector r of an integrand r · φ."""
    units = ufl.as_vector([1, 0]), ufl.as_vector([0, 1])
    return ufl.as_vector([ufl.replace(integrand, {test: unit}) for unit in units])


def _obstacle(integrand: Expr, test: Expr, velocity: GridFunction) -> str:
    """What keeps a node from evaluating it alone, in compiled code."""
    if extract_type(integrand, classes.Grad):
        return "it depends on the velocity and has a derivative"
    is_foreign = not all(isinstance(f, GridFunction) for f in extract_coefficients(integrand))
    if is_foreign or extract_type(integrand, classes.GeometricQuantity):
        return "it depends on the velocity and on a field that is not from state.field"
    try:
        require_compilable(NodalTerm(_coefficient(integrand, test), velocity))
    except InputError as error:
        return str(error)
    return ""
