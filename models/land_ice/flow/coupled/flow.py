"""Stokes around the grounding lines, and a depth-integrated model beyond it, as one system."""

import logging
from dataclasses import replace
from functools import cached_property

from mpi4py import MPI
import numpy as np
import ufl

from cryofem.base import BoolArray, Field, FloatArray, SolverError
from cryofem.forms.elements import columns
from cryofem.meshes.columns import MapValues, Nodes
from cryofem.models.land_ice.flow.coupled.interface import Coupling, Interface
from cryofem.models.land_ice.flow.coupled.shelf_part import DivaPart, ShelfPart
from cryofem.models.land_ice.flow.marine import Implicit, InContact
from cryofem.models.land_ice.flow.viscous import ExtraTerms, FullStokes, ViscousFlow
from cryofem.models.land_ice.geometry import Body, Fields
from cryofem.solvers import Convergence, Extent, Newton, Problem, SolverOptions, Tie

_LEAST_SPEED = 1.0  # m/yr, against which a variation with depth is judged
_MOST_MOVES, _PROFILE_TOLERANCE = 100, 0.01


class CoupledFlow(ViscousFlow):
    """The interface follows the grounding line.

    Attributes:
        shelf_cells: For every cell of the footprint, whether the depth-integrated model has it.
    """

    def __init__(
        self,
        balance: FullStokes,
        base: InContact,
        coupling: Coupling,
        frozen: MapValues | None,
        extra_terms: ExtraTerms | None,
        options: SolverOptions | None,
    ) -> None:
        mesh = balance.ice.mesh
        self._coupling, self._contact, self._turns = coupling, base, 1
        self._frozen, self._part = frozen, ShelfPart if coupling.inland is None else DivaPart
        self._stokes_part, self._shelf_part = object(), object()
        self._interface = Interface(mesh.nodes(1), coupling)
        self.shelf_cells = np.zeros(len(mesh.footprint.cells), dtype=bool)
        super().__init__(balance, base, Implicit(balance, base), extra_terms, options)

    def results(self) -> dict[str, float]:
        return {
            "shelf_fraction": float(self.shelf_cells.mean()),
            "coupling_iterations": self._turns,
        }

    def prepare(self) -> None:
        super().prepare()
        self._divide(self._wanted_cells())

    def fields(self, nodes: Nodes, sigma: FloatArray, /) -> Fields:
        stokes = Field(
            self._in_stokes.astype(float), "1", "1 in the columns of Stokes, 0 in the others"
        )
        return super().fields(nodes, sigma) | {"stokes": stokes}

    @cached_property
    def _shelf(self) -> ShelfPart:
        return self._part(self, (self._shelf_part, self._ice_part), self._front_parts, self._frozen)

    @property
    def _parts(self) -> tuple[object, ...]:
        return self._stokes_part, self._ice_part

    def _wanted_cells(self) -> BoolArray:
        variation = np.zeros(0)
        if self._coupling.tolerance is not None:
            velocity = columns(self.velocity)[..., :-1]
            mean = self.space.profile.weights @ velocity
            spread = np.linalg.norm(velocity - mean[:, None], axis=2).max(axis=1)
            ratio = spread / (np.linalg.norm(mean, axis=1) + _LEAST_SPEED)
            variation = self.mesh.nodes(1).interpolate(self.space.nodes, ratio)
        footing = self.survey.flotation.footing(self.mesh.thickness)
        return self._interface.shelf_cells(footing, variation)

    def _divide(self, shelf_cells: BoolArray) -> None:
        if not np.array_equal(shelf_cells, self.shelf_cells):
            self.shelf_cells = shelf_cells
            self._confine(self.body)

    def _confine(self, body: Body) -> None:
        super()._confine(body)
        mesh, nodes = self.mesh, self.space.nodes
        is_shelf = self.shelf_cells[mesh.partition.cell_ids]
        stokes, shelf = body.cells & ~is_shelf, body.cells & is_shelf
        mesh.restrict(self._stokes_part, stokes)
        mesh.restrict(self._shelf_part, shelf)
        self._in_shelf, self._in_stokes = nodes.in_cells(shelf), nodes.in_cells(stokes)
        self._only_in_shelf = self._in_shelf & ~self._in_stokes
        self.base.bear_on(stokes)
        fixed = self.boundary.fixed.reshape(columns(self.velocity).shape)[..., :-1]
        self._tie = Tie(2, self._part.fixed(fixed))
        self._extent = Extent([stokes, stokes, shelf, stokes], self._tie)

    def solve(self, log_level: int = logging.DEBUG, /) -> Convergence:
        """It is repeated until the interface, and DIVA's profiles there, suit the velocity.

        With a tolerance, Stokes gains cells until its own velocity asks for no more.
        """
        convergence = super().solve(log_level)
        for _ in range(_MOST_MOVES):
            wanted = self._wanted_cells() & self.shelf_cells
            stays = self._coupling.tolerance is None or np.array_equal(wanted, self.shelf_cells)
            if stays and self._change_of_the_profiles() < _PROFILE_TOLERANCE:
                return convergence
            self._divide(wanted)
            convergence += self.iterate(self.newton, log_level)
        raise SolverError("Coupled: the interface does not settle. Raise the coupling's tolerance")

    def _change_of_the_profiles(self) -> float:
        if self._tie.profiles is None or (profiles := self._shelf.profiles()) is None:
            return 0.0
        changes = np.abs(profiles - self._tie.profiles)[self._in_shelf & self._in_stokes]
        return float(self.comm.allreduce(changes.max(initial=0), op=MPI.MAX))

    def iterate(self, newton: Newton, log_level: int) -> Convergence:
        convergence = super().iterate(newton, log_level)
        self._spread_shelf_velocity(self._only_in_shelf)
        self._fill_vertical_velocity()
        return convergence

    def _impose(self) -> None:
        super()._impose()
        self._shelf.take_velocity()
        self._tie.profiles = self._shelf.profiles()

    def _converge(self, newton: Newton, log_level: int, *, is_moving: bool) -> Convergence:
        self._spread_shelf_velocity(self._in_shelf)
        return super()._converge(newton, log_level, is_moving=is_moving)

    def _spread_shelf_velocity(self, nodes: BoolArray) -> None:
        mean, profiles = columns(self._shelf.velocity)[nodes], self._tie.profiles
        ratios = 1.0 if profiles is None else profiles[nodes, :, None]
        columns(self.velocity)[nodes, :, :-1] = mean * ratios

    def _fill_vertical_velocity(self) -> None:
        """By incompressibility above a base at rest: for the output, and for Stokes to start."""
        nodes, shelf = self.space.nodes, columns(self._shelf.velocity)[:, 0]
        elevation = self.mesh.elevation(nodes, self.space.sigma)
        slopes = nodes.gradient(np.column_stack([shelf, elevation[:, 0]]))
        at_base = np.sum(shelf * (slopes[:, -1] + self.mesh.tilt), axis=1, keepdims=True)
        spreading = np.einsum("ndd->n", slopes[:, :-1])[:, None]
        vertical = at_base - spreading * (elevation - elevation[:, :1])
        columns(self.velocity)[self._only_in_shelf, :, -1] = vertical[self._only_in_shelf]

    def problem(self) -> Problem:
        stokes = super().problem()
        shelf, nothing = self._shelf.problem(stokes.extent), ufl.Form([])

        def with_shelf[T](items: list[T], item: T) -> list[T]:
            return [*items[:2], item, *items[2:]]

        jacobian = [[*row, nothing] for row in stokes.jacobian]
        return replace(
            stokes,
            unknowns=with_shelf([*stokes.unknowns], shelf.unknowns[0]),
            residuals=with_shelf([*stokes.residuals], shelf.residuals[0]),
            eliminate=shelf.eliminate,
            jacobian=with_shelf(jacobian, [nothing, nothing, shelf.jacobian[0][0]]),
        )

    def pressure(self) -> FloatArray:
        pressure = super().pressure()
        assert pressure is not None
        return np.where(self._only_in_shelf[:, None], np.nan, pressure)

    @property
    def unknown_count(self) -> int:
        in_stokes, own = (
            ~self._contact.floats_freely[: self.mesh.nodes(1).owned],
            self.space.nodes.owned,
        )
        velocities = self._only_in_shelf[:own].sum() * self.mesh.dimension
        velocities += self._in_stokes[:own].sum() * self.space.column_size
        others = in_stokes.sum() * (self.unknowns[1].function_space.levels + 1)
        return int(self.comm.allreduce(velocities + others))
