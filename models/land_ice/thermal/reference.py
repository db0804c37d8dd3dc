"""The enthalpy on the reference path: DOLFINx assembles its form, and MUMPS solves."""

from collections.abc import Callable

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import BoolArray, FloatArray, IntArray, SolverError
from cryofem.forms import Geometry
from cryofem.forms import enthalpy as enthalpy_forms
from cryofem.forms.elements import ColumnSpace, columns, point_field, set_points
from cryofem.kernels import HeatProblem, IceProperties
from cryofem.meshes.columns import Measures
from cryofem.models.land_ice.thermal.phases import SLACK, Phases
from cryofem.solvers import DirectSolver, OwnRows

_SETTLED = 1e-4  # J/kg
_FRESH_ROUNDS, _MOST_ROUNDS, _MOST_SWITCHES = 8, 100, 500


def lumped_measures(space: ColumnSpace) -> Measures:
    """Above the vertices, with the Gauss points of the column kernel."""
    return space.extruded.measures(None, 2 * space.vertical_degree + 3)


class ReferenceHeat:
    """Solves what `ColumnHeat` does, by Newton's method for all columns and phases at once.

    Args:
        added: Gives a form to add to the residual, from the test function with SUPG.
    """

    def __init__(
        self,
        enthalpy: fem.Function,
        ice: IceProperties,
        added: Callable[[Expr], ufl.Form] | None = None,
    ) -> None:
        self._space = space = enthalpy.function_space
        self._ice, self._mesh = ice, space.extruded
        measures, geometry = lumped_measures(space), Geometry(self._mesh)
        self._previous, self._potential = fem.Function(space), fem.Function(space)
        self._basal_flux = fem.Function(ColumnSpace(self._mesh, 1, 0))
        self._velocity = point_field(self._mesh, measures.volume, self._mesh.dimension)
        names = "storage", "rise", "heating", "diffusivity", "spacing"
        self._given = given = {name: point_field(self._mesh, measures.volume) for name in names}
        test = ufl.TestFunction(space)
        upwind = enthalpy_forms.upwinding(given["rise"], given["diffusivity"], given["spacing"])
        inside = enthalpy_forms.residual(
            enthalpy,
            test,
            previous=self._previous,
            potential=self._potential,
            velocity=self._velocity,
            upwind=upwind,
            geometry=geometry,
            **{name: given[name] for name in ("storage", "rise", "heating")},
        )
        form = inside * measures.volume
        self._by_potential = OwnRows(ufl.derivative(form, self._potential))
        form += enthalpy_forms.basal_flux(self._basal_flux, test, geometry) * measures.bed
        if added is not None:
            form += added(test + upwind * test.dx(self._mesh.dimension))
        self._residual, self._by_enthalpy = OwnRows(form), OwnRows(ufl.derivative(form, enthalpy))
        self._solver: DirectSolver | None = None

    def solve(self, problem: HeatProblem, enthalpy: FloatArray, solved: IntArray) -> FloatArray:
        """`enthalpy` is the function's values. The columns that are not `solved` stay."""
        ice, space, nodes = self._ice, self._space, self._space.nodes
        melting = ice.melting - ice.melting_gradient * np.outer(problem.thickness, 1 - space.sigma)
        self._take(problem, melting)
        phases = Phases(ice, melting[: nodes.owned], problem.basal_heat)
        is_solved = np.isin(np.arange(nodes.owned), solved)
        enthalpy[:, -1] = problem.surface
        for number in range(_MOST_ROUNDS):
            before = enthalpy.copy()
            phases.read(enthalpy[: nodes.owned], afresh=number < _FRESH_ROUNDS)
            needed = self._until_no_switch(enthalpy, phases, is_solved)
            change = np.abs(enthalpy - before).max(initial=0)
            if nodes.comm.allreduce(change, op=MPI.MAX) < _SETTLED:
                counts = phases.is_held | (space.sigma == 0)
                return np.where(is_solved, np.sum(needed * counts, axis=1), 0)
        raise SolverError(f"enthalpy: Newton's method did not converge in {_MOST_ROUNDS} rounds")

    def _until_no_switch(
        self, enthalpy: FloatArray, phases: Phases, is_solved: BoolArray
    ) -> FloatArray:
        """Returns the heat that each node needs, beside any from the bed."""
        nodes = self._space.nodes
        own = enthalpy[: nodes.owned]
        for _ in range(_MOST_SWITCHES):
            is_held = phases.is_held & is_solved[:, None]
            own[is_held] = phases.held_enthalpy[is_held]
            is_held[:, -1] = is_held[~is_solved] = True
            own -= self._newton_step(self._evaluate(enthalpy, phases), phases, is_held)
            needed = self._evaluate(enthalpy, phases) / nodes.areas[: nodes.owned, None]
            needed[:, 0] += self._basal_flux.x.array[: nodes.owned]
            if not nodes.comm.allreduce(int(phases.switch(own, needed, is_solved))):
                return needed
        raise SolverError("enthalpy: the phases of the nodes did not settle")

    def _evaluate(self, enthalpy: FloatArray, phases: Phases) -> FloatArray:
        nodes = self._space.nodes
        ghosted, own = nodes.distribution.with_ghosts, slice(nodes.owned)
        nodes.distribution.update_ghosts(enthalpy)
        columns(self._potential)[..., 0] = ghosted(phases.potential(enthalpy[own]))
        self._basal_flux.x.array[own] = np.where(phases.is_held[:, 0], 0, phases.basal_flux)
        residual = self._residual.vector().reshape(enthalpy.shape)[own]
        if nodes.anywhere(~np.isfinite(residual)):
            raise SolverError("enthalpy: its equations gave a value that is not finite")
        return residual

    def _newton_step(self, residual: FloatArray, phases: Phases, is_held: BoolArray) -> FloatArray:
        matrix, by_potential = self._by_enthalpy.matrix(), self._by_potential.matrix()
        self._solver = self._solver or DirectSolver(matrix, self._space)
        rows, others = matrix.tocoo().coords
        diffusivity = self._space.nodes.distribution.with_ghosts(phases.diffusivity).ravel()
        entries = matrix.data + by_potential.data * diffusivity[others]
        entries = np.where(is_held.ravel()[rows], rows == others, entries)
        step = self._solver.solve(entries, np.where(is_held, 0, residual).ravel())
        return np.where(is_held, 0, step.reshape(residual.shape))

    def _take(self, problem: HeatProblem, melting: FloatArray) -> None:
        mesh, space, ice = self._mesh, self._space, self._ice
        nodes, degree, ghosted = (
            space.nodes,
            space.vertical_degree,
            space.nodes.distribution.with_ghosts,
        )
        thickness = mesh.meshed_thickness(problem.thickness)[:, None, None]
        columns(self._previous)[..., 0] = problem.previous
        in_layers = np.arange(mesh.layers)[:, None] * degree + np.arange(degree + 1)
        is_temperate = (problem.previous > melting + SLACK)[:, in_layers].any(axis=2)[..., None]
        shape = nodes.size, mesh.layers, degree + 2
        values = {
            "storage": problem.storage[:, None, None] / thickness,
            "rise": ghosted(problem.rise).reshape(shape),
            "heating": ghosted(problem.heating).reshape(shape) / thickness,
            "diffusivity": np.where(is_temperate, ice.temperate_diffusivity, ice.diffusivity),
            "spacing": thickness * np.diff(mesh.interfaces)[:, None] / degree,
        }
        for name, field in self._given.items():
            set_points(field, np.broadcast_to(values[name], shape)[nodes.cell_nodes].swapaxes(1, 2))
        inflow = self._inflow(problem.density).reshape(
            *nodes.cell_nodes.shape, *shape[1:], mesh.dimension
        )
        velocity = inflow / thickness[nodes.cell_nodes][..., None]
        set_points(self._velocity, velocity.swapaxes(1, 2))

    def _inflow(self, density: FloatArray) -> FloatArray:
        """H u at each cell's corners: its share of the edges' inflow per area, times the edges."""
        dual, nodes = self._mesh.dual, self._space.nodes
        shares = (density / np.bincount(dual.edge)[:, None])[dual.edge]
        inflow = np.zeros((*nodes.cell_nodes.shape, density.shape[1], nodes.dimension))
        ends = (dual.head_corner, np.maximum(shares, 0)), (dual.tail_corner, np.minimum(shares, 0))
        for corner, flux in ends:
            np.add.at(inflow, (dual.cell, corner), flux[..., None] * dual.map_span[:, None])
        ground = (nodes.true_areas / nodes.areas)[nodes.cell_nodes]
        areas = ground * nodes.cell_sizes[:, None] / (nodes.dimension + 1)
        return inflow / areas[..., None, None]
