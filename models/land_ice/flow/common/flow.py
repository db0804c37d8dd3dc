"""What every ice-flow model offers: geometry in; velocity, heating and basal traction out."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI
import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import BoolArray, Field, FloatArray, InputError, Snapshot, SolverError
from cryofem.forms.elements import ColumnSpace, Profile, columns
from cryofem.meshes.columns import Nodes
from cryofem.models.core import Laws, Stateful, Stored
from cryofem.models.land_ice.flow.common.boundary import Boundary
from cryofem.models.land_ice.flow.common.flux import FluxForm, MassFlux
from cryofem.models.land_ice.flow.common.ice import Ice
from cryofem.models.land_ice.flow.common.law_parameters import NOT_READY, laws_of
from cryofem.models.land_ice.flow.common.nodal import resample
from cryofem.models.land_ice.flow.common.step import Carriage, Step
from cryofem.models.land_ice.geometry import (
    RATE,
    Cover,
    Fields,
    Survey,
    column_snapshot,
    interpolated,
    place_of_greatest,
)
from cryofem.solvers import Convergence, Newton, SolverOptions

_log = logging.getLogger("cryofem")
_FASTEST_GLACIER = 5e4  # m/yr, in a surge
_IMPOSSIBLE_SPEED = 1e6  # m/yr


@dataclass(frozen=True)
class ColumnSpeeds:
    """The speeds at the surface and in the mean, as UFL for this measure of the map.

    Attributes:
        integrals: Gives that of the mean over the cells around each node.
    """

    surface: Expr
    mean: Expr
    measure: object
    integrals: Callable[[], FloatArray]


class Flow(Stateful, ABC):
    """What a `StressBalance` is the front of.

    Attributes:
        unknowns: The velocity, and any others.
        body: The ice on which the equations are posed.
        parameters: The fields that an inversion fits, with their units.
        given_laws: By the names of their arguments.
        heating: Gives the strain heating that the enthalpy receives.
        follow_state: Brings the mesh up to date with the state of its ice sheet, if it has one.
        options: Their `reference` holds for the thickness and the enthalpy too.
    """

    options: SolverOptions

    def __init__(
        self, ice: Ice, unknowns: list[fem.Function], boundary: Boundary, survey: Survey
    ) -> None:
        self.ice, self.mesh, self.boundary, self.survey = ice, ice.mesh, boundary, survey
        self.unknowns, self.velocity = unknowns, unknowns[0]
        self.body, self.given_laws = survey.body, laws_of(ice)
        self.parameters: dict[str, tuple[fem.Function, str]] = {}
        self.heating: Callable[[], Expr] = lambda: self.strain_heating
        self.follow_state: Callable[[], None] = lambda: None
        self._has_warned_of_speed = False

    @abstractmethod
    def solve(self, log_level: int = logging.DEBUG, /) -> Convergence:
        """Find the velocity for the mesh's present shape. Raises SolverError if that fails."""

    @property
    @abstractmethod
    def strain_heating(self) -> Expr: ...

    @property
    @abstractmethod
    def basal_traction(self) -> Expr: ...

    def read_laws(self) -> None:
        """At once if they are ready. One that waits for a field of a state is read later."""
        with suppress(*NOT_READY):
            self._read_laws()

    @abstractmethod
    def _read_laws(self) -> None: ...

    @abstractmethod
    def carry(self, step: Step, /) -> Carriage: ...

    @abstractmethod
    def mass_flux(self) -> MassFlux: ...

    @property
    @abstractmethod
    def flux_form(self) -> FluxForm[Any]: ...

    def profiles(self, _sigma: FloatArray, /) -> FloatArray | None:
        """For a depth-mean velocity, the ratio to it at each node and height. Collective."""
        return None

    def column_speeds(self) -> ColumnSpeeds | None:
        """What those `profiles` at the surface are made of."""
        return None

    def follow_cover(self) -> None:
        """Fit the equations and the velocity to the ice as it lies now."""

    def catch_up(self) -> None:
        """For an output: find the velocity, if the steps do not."""

    def invertible_solver(self) -> Newton:
        """That whose adjoint gives the velocity's derivative by a field."""
        raise InputError(
            f"{self.ice.name} cannot be inverted; use ShallowShelf, Diva, BlatterPattyn or Stokes"
        )

    def results(self) -> dict[str, float]:
        """What it has to say of its last solve, beside what all models do."""
        return {}

    @property
    def comm(self) -> MPI.Comm:
        return self.mesh.comm

    @property
    def space(self) -> ColumnSpace:
        return self.velocity.function_space

    @property
    def max_surface_speed(self) -> float:
        return float(self.comm.allreduce(self.surface_speeds().max(initial=0), op=MPI.MAX))

    @property
    def is_moving(self) -> bool:
        return bool(self.comm.allreduce(bool(self.velocity.x.array.any()), op=MPI.LOR))

    @property
    def unknown_count(self) -> int:
        spaces = [unknown.function_space for unknown in self.unknowns]
        return int(sum(space.nodes.distribution.total * space.column_size for space in spaces))

    @cached_property
    def inflow_thickness(self) -> FloatArray:
        """At the vertices: that at its first use where a side's velocity is given, else zero."""
        is_inflow = self.mesh.nodes(1).interpolate(self.space.nodes, 1.0 * self.boundary.inflow)
        return self.mesh.thickness * is_inflow.round()

    def cover(self) -> Cover:
        return self.survey.cover(self.mesh.thickness)

    def surface_speeds(self) -> FloatArray:
        horizontal = columns(self.velocity)[:, -1, : self.mesh.dimension]
        is_moved = self._has_ice() & self.body.nodes(self.space.nodes)
        speeds = np.linalg.norm(horizontal, axis=1) * is_moved
        return (
            speeds if (profiles := self.profiles(np.ones(1))) is None else speeds * profiles[:, 0]
        )

    def present_flux(self) -> MassFlux:
        """Evaluated for the mesh as it stands."""
        self.follow_cover()
        mesh, flux = self.mesh, self.mass_flux()
        flux.settle(mesh.thickness, mesh.surface.array - mesh.thickness)
        return flux

    def settle(self) -> None:
        self.follow_state()

    def setup_arrays(self) -> dict[str, np.ndarray]:
        return self.mesh.setup_arrays()

    def stored(self) -> dict[str, Stored]:
        arrays = {u.name: (columns(u), u.function_space.nodes) for u in self.unknowns}
        maps = {"thickness": self.mesh.thickness, **self.survey.flotation.state()}
        maps |= {name: field.x.array for name, (field, _) in self.parameters.items()}
        arrays |= {name: (values, self.mesh.geometry_nodes) for name, values in maps.items()}
        units = {
            f"{name}_units": Stored(np.array(list(text.encode()), dtype=float))
            for name, (_, text) in self.parameters.items()
        }
        return units | {
            name: Stored(values, n.ids, n.owned) for name, (values, n) in arrays.items()
        }

    def laws(self, without: Callable[[], Iterable[Expr]] = list) -> Laws:
        return {name: (law.kind, law.parameters(without)) for name, law in self.given_laws.items()}

    def snapshot(self) -> Snapshot:
        return column_snapshot([self], {})

    def fields(self, nodes: Nodes, sigma: FloatArray, /) -> Fields:
        velocity = self.full_velocity(sigma) * self._has_ice()[:, None, None]
        if self.mesh.dimension == 1:
            velocity = np.insert(velocity, 1, 0, axis=2)
        speed = np.linalg.norm(velocity[..., :2], axis=2)
        maps = self.survey.fields(self.mesh.thickness) | {
            name: Field(field.x.array, units, f"inverted {name.replace('_', ' ')}")
            for name, (field, units) in self.parameters.items()
        }
        return {
            "surface_speed": Field(speed[:, -1], RATE, "horizontal speed at the surface"),
            "basal_speed": Field(speed[:, 0], RATE, "horizontal speed at the base"),
            "velocity": Field(velocity, RATE, "ice velocity"),
            "speed": Field(np.linalg.norm(velocity, axis=2), RATE, "ice speed"),
            **interpolated(maps, self.mesh.geometry_nodes, nodes),
        }

    def full_velocity(self, sigma: FloatArray | None = None) -> FloatArray:
        """With the vertical component, shape (nodes, levels, dimension + 1).

        Ice that has crossed a front has the front's velocity.
        """
        if sigma is None:
            sigma = self.space.sigma if self.space.vertical_degree else self.mesh.interfaces
        velocity = np.array(self._with_vertical(sigma), order="C")
        rows = velocity.reshape(len(velocity), velocity.shape[1] * velocity.shape[2])
        self.body.spread_outwards(self.space.nodes, rows)
        return velocity

    def _with_vertical(self, sigma: FloatArray) -> FloatArray:
        """Where it is not solved for, w = u · ∇z − div ∫ H u dσ along each level.

        On flat faces the divergence is the one that the thickness's equation uses.
        """
        mesh, space = self.mesh, self.space
        velocity = resample(columns(self.velocity), space, space.nodes, sigma)
        if (profiles := self.profiles(sigma)) is not None:
            velocity *= profiles[..., None]
        if space.width > mesh.dimension:
            return velocity
        nodes, vertices = space.nodes, mesh.nodes(1)
        elevation = mesh.elevation(nodes, sigma)
        if mesh.geometry_nodes is vertices:
            rule = self._column_rule
            spreading = self.present_flux().transport(rule).spreading
            below = vertices.distribution.with_ghosts(spreading @ rule.integration(sigma).T)
            divergence = nodes.interpolate(vertices, below)
        else:
            thickness = np.diff(mesh.elevation(nodes, np.array([0.0, 1.0])))[..., None]
            flux = thickness * (space.profile.integration(sigma) @ columns(self.velocity))
            divergence = np.einsum("nldd->nl", nodes.gradient(flux))
        along_level = np.sum(velocity * (nodes.gradient(elevation) + mesh.tilt), axis=2)
        return np.dstack([velocity, along_level - divergence])

    def _has_ice(self) -> BoolArray:
        """At the velocity's nodes, whether there is more ice than the mesh's film."""
        mesh, nodes = self.mesh, self.space.nodes
        thickness = nodes.interpolate(mesh.geometry_nodes, mesh.thickness)
        return thickness >= mesh.minimum_thickness * (1 - 1e-12)

    def _check_speed(self) -> None:
        """Refuse a speed that no ice can have, and warn once of one that no glacier has had."""
        fastest = self.max_surface_speed
        if fastest < (_IMPOSSIBLE_SPEED if self._has_warned_of_speed else _FASTEST_GLACIER):
            return
        place = place_of_greatest(self.mesh, self.cover(), self.space.nodes, self.surface_speeds())
        finding = f"the ice moves at {fastest:.2g} m/yr at {place}"
        if not fastest < _IMPOSSIBLE_SPEED:
            raise SolverError(f"{finding}, which no ice can")
        self._has_warned_of_speed = True
        _log.warning("%s, faster than any glacier: check the geometry and the laws there", finding)

    @cached_property
    def _column_rule(self) -> Profile:
        return Profile.at_gauss_points(self.mesh.interfaces, self.ice.vertical_points(self.space))
