"""Stokes around the grounded ice, and the shallow shelf beyond it."""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
import ufl

from cryofem.base import BoolArray, FloatArray, InputError, SolverError
from cryofem.forms.elements import columns
from cryofem.forms.laws import Constants, FlowLaw, FrictionLaw
from cryofem.meshes.columns import ExtrudedMesh, MapValues
from cryofem.models.land_ice.flow.common import Sides, Step
from cryofem.models.land_ice.flow.coupled.interface import Coupling, Interface
from cryofem.models.land_ice.flow.coupled.shelf_part import ShelfPart
from cryofem.models.land_ice.flow.coupled.turns import Turns
from cryofem.models.land_ice.flow.marine import MarineStokes
from cryofem.models.land_ice.flow.viscous import ExtraTerms
from cryofem.models.land_ice.geometry import Body
from cryofem.solvers import Convergence, Extent, Newton, Problem, SolverOptions

_LEAST_SPEED = 1.0  # m/yr, against which a variation with depth is judged
_MOST_MOVES = 100


class Coupled(MarineStokes):
    """`MarineStokes`, with the shallow-shelf model for floating ice far from the grounding line.

    The interface follows the line. Stokes is neither assembled nor solved for beyond it.

    Args:
        coupling: By default `Coupling()`.

    The other arguments are those of `MarineStokes`.
    """

    def __init__(
        self,
        mesh: ExtrudedMesh,
        flow_law: FlowLaw | None = None,
        *,
        friction: FrictionLaw | None = None,
        frozen: MapValues | None = None,
        sides: Sides = "free",
        element: Literal["taylor-hood", "stabilised"] = "taylor-hood",
        subgrid: bool = True,
        nitsche: float = 1.0,
        coupling: Coupling | None = None,
        constants: Constants | None = None,
        extra_terms: ExtraTerms | None = None,
        solver: SolverOptions | None = None,
    ) -> None:
        self._coupling = Coupling() if coupling is None else coupling
        if not isinstance(self._coupling, Coupling):
            raise InputError(f"coupling must be a Coupling, not a {type(coupling).__name__}")
        self._part, self._shelf_part = object(), object()
        self._interface = Interface(mesh._nodes(1), self._coupling)
        self._shelf_cells = np.zeros(len(mesh.footprint.cells), dtype=bool)
        self._coupling_iterations = 1
        super().__init__(
            mesh,
            flow_law,
            friction=friction,
            frozen=frozen,
            sides=sides,
            element=element,
            subgrid=subgrid,
            nitsche=nitsche,
            constants=constants,
            extra_terms=extra_terms,
            solver=solver,
        )
        self._shelf = ShelfPart(self, self._shelf_part)

    @property
    def shelf_fraction(self) -> float:
        """The share of the footprint's cells that the shallow-shelf model has."""
        return float(self._shelf_cells.mean())

    def _fix_contact(self) -> None:
        super()._fix_contact()
        self._divide(self._wanted_cells())

    def _wanted_cells(self) -> BoolArray:
        variation = np.zeros(0)
        if self._coupling.tolerance is not None:
            velocity = columns(self.velocity)[..., :-1]
            mean = self._space.profile.weights @ velocity
            spread = np.linalg.norm(velocity - mean[:, None], axis=2).max(axis=1)
            ratio = spread / (np.linalg.norm(mean, axis=1) + _LEAST_SPEED)
            variation = self.mesh._nodes(1).interpolate(self._space.nodes, ratio)
        footing = self._flotation.footing(self.mesh._thickness)
        return self._interface.shelf_cells(footing, variation)

    def _divide(self, shelf_cells: BoolArray) -> None:
        if not np.array_equal(shelf_cells, self._shelf_cells):
            self._shelf_cells = shelf_cells
            self._confine(self._body)

    def _confine(self, body: Body) -> None:
        super()._confine(body)
        mesh, nodes = self.mesh, self._space.nodes
        is_shelf = self._shelf_cells[mesh._partition.cell_ids]
        stokes, shelf = body.cells & ~is_shelf, body.cells & is_shelf
        mesh._restrict(self._part, stokes)
        mesh._restrict(self._shelf_part, shelf)
        self._in_shelf, self._in_stokes = nodes.in_cells(shelf), nodes.in_cells(stokes)
        self._only_in_shelf = self._in_shelf & ~self._in_stokes
        self._bear_on(stokes)
        self._extent = Extent([stokes, stokes, shelf, stokes], uniform=2)

    def _solve(self, log_level: int) -> Convergence:
        """With a tolerance, Stokes gains cells until its own velocity asks for no more."""
        convergence = super()._solve(log_level)
        for _ in range(_MOST_MOVES):
            wanted = self._wanted_cells() & self._shelf_cells
            if self._coupling.tolerance is None or np.array_equal(wanted, self._shelf_cells):
                return convergence
            self._divide(wanted)
            convergence += self._iterate(self._newton, log_level)
        raise SolverError("Coupled: the interface does not settle. Raise the coupling's tolerance")

    def _start_step(self, step: Step, /) -> None:
        takes_turns = self._coupling.stokes_iterations is not None
        super()._start_step(replace(step, anticipate=False) if takes_turns else step)

    def _iterate(self, newton: Newton, log_level: int) -> Convergence:
        if self._coupling.stokes_iterations is None or self._body.is_empty or self._starts_adrift:
            convergence = super()._iterate(newton, log_level)
        else:
            is_moving = self._is_moving
            with self._undoing_a_failure():
                self._impose()
                convergence, self._coupling_iterations = self._turns(log_level, is_moving=is_moving)
        self._spread_shelf_velocity(self._only_in_shelf)
        self._fill_vertical_velocity()
        return convergence

    @cached_property
    def _turns(self) -> Turns:
        return Turns(self)

    def _impose(self) -> None:
        super()._impose()
        self._shelf.take_velocity()
        if self._coupling.stokes_iterations is None:
            self._spread_shelf_velocity(self._in_shelf)

    def _spread_shelf_velocity(self, nodes: BoolArray) -> None:
        columns(self.velocity)[nodes, :, :-1] = columns(self._shelf.velocity)[nodes]

    def _fill_vertical_velocity(self) -> None:
        """By incompressibility above a base at rest: for the output, and for Stokes to start."""
        nodes, shelf = self._space.nodes, columns(self._shelf.velocity)[:, 0]
        elevation = self.mesh._elevation(nodes, self._space.sigma)
        slopes = nodes.gradient(np.column_stack([shelf, elevation[:, 0]]))
        at_base = np.sum(shelf * (slopes[:, -1] + self.mesh._tilt), axis=1, keepdims=True)
        spreading = np.einsum("ndd->n", slopes[:, :-1])[:, None]
        vertical = at_base - spreading * (elevation - elevation[:, :1])
        columns(self.velocity)[self._only_in_shelf, :, -1] = vertical[self._only_in_shelf]

    def _problem(self) -> Problem:
        stokes = super()._problem()
        if self._coupling.stokes_iterations is not None:
            return replace(stokes, extent=lambda: self._turns.extents()[0])
        shelf, nothing = self._shelf._problem(), ufl.Form([])

        def with_shelf[T](items: list[T], item: T) -> list[T]:
            return [*items[:2], item, *items[2:]]

        jacobian = [[*row, nothing] for row in stokes.jacobian]
        return replace(
            stokes,
            unknowns=with_shelf([*stokes.unknowns], shelf.unknowns[0]),
            residuals=with_shelf([*stokes.residuals], shelf.residuals[0]),
            jacobian=with_shelf(jacobian, [nothing, nothing, shelf.jacobian[0][0]]),
        )

    def _pressure(self) -> FloatArray:
        return np.where(self._only_in_shelf[:, None], np.nan, super()._pressure())

    @property
    def _unknown_count(self) -> int:
        in_stokes, own = ~self._floats_freely[: self.mesh._nodes(1).owned], self._space.nodes.owned
        velocities = self._only_in_shelf[:own].sum() * self.mesh._dimension
        velocities += self._in_stokes[:own].sum() * self._space.column_size
        others = in_stokes.sum() * (self._pressure_field.function_space.levels + 1)
        return int(self._comm.allreduce(velocities + others))
