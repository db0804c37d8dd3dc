"""A user's terms in the enthalpy's equation, in J/yr."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type
from ufl.core.expr import Expr

from cryofem.base import BoolArray, FloatArray, IntArray, SolverError
from cryofem.forms.elements import ColumnSpace, Profile
from cryofem.forms.laws import constant
from cryofem.kernels import ColumnHeat, ColumnSampler, HeatProblem, IceProperties
from cryofem.models.core import AddedTerms, State, TermFunction
from cryofem.models.land_ice.flow.common import Law
from cryofem.models.land_ice.thermal.reference import ReferenceHeat, lumped_measures

OFFERED = "temperature", "melting_point", "state"
_TOLERANCE = 1e-7  # of the heat that the sink takes from all the ice
_FRESH_ITERATIONS, _MOST_ITERATIONS = 8, 100


class HeatTerms:
    """The column kernel follows a heat source that takes no derivative. SUPG tests it too.

    Args:
        inputs: Those that are `OFFERED`, but for the state.
    """

    def __init__(
        self,
        function: TermFunction,
        enthalpy: fem.Function,
        density: float,
        inputs: Mapping[str, Any],
    ) -> None:
        self._terms, self._inputs = AddedTerms(function, "Enthalpy", OFFERED), dict(inputs)
        self._enthalpy, self._density, space = enthalpy, density, enthalpy.function_space
        self._test, self._measures = ufl.TestFunction(space), lumped_measures(space)
        self._function = function

    def join(self, state: State) -> Law:
        """Returns their fields and constants, for checkpoints."""
        self._inputs["state"], mesh = state, self._enthalpy.function_space.extruded
        return Law(self._function, self._form, [self._enthalpy], mesh)

    def solver(
        self, ice: IceProperties, rule: Profile, *, reference: bool
    ) -> "ReferenceHeat | _WithSource":
        per_mass = constant(1 / self._density, self._enthalpy) * expand_derivatives(self._form())
        parts = per_mass.integrals()
        if not reference:
            if not (obstacle := next(filter(None, map(self._obstacle, parts)), None)):
                ones = {self._test: ufl.as_ufl(1.0)}
                sink = sum(ufl.replace(part.integrand(), ones) for part in parts)
                return _WithSource(self._terms.name, ufl.as_ufl(sink), self._enthalpy, ice, rule)
            self._terms.announce_reference_path(obstacle)

        def added(upwinded: Expr) -> ufl.Form:
            return ufl.Form([self._stabilised(part, upwinded) for part in parts])

        return ReferenceHeat(self._enthalpy, ice, added)

    def _form(self) -> ufl.Form:
        return self._terms.form(self._enthalpy, self._test, self._measures, self._inputs)

    def _is_over_the_volume(self, part: ufl.Integral) -> bool:
        return bool(part.subdomain_id() == self._measures.volume.subdomain_id())

    def _stabilised(self, part: ufl.Integral, upwinded: Expr) -> ufl.Integral:
        derived = (ufl.algorithms.extract_arguments(g) for g in extract_type(part, classes.Grad))
        if any(derived) or not self._is_over_the_volume(part):
            return part
        return part.reconstruct(ufl.replace(part.integrand(), {self._test: upwinded}))

    def _obstacle(self, part: ufl.Integral) -> str | None:
        """Why the kernel cannot follow it."""
        if not self._is_over_the_volume(part):
            return "has an integral over a face"
        if extract_type(part, classes.Grad):
            return "takes a derivative"
        shapes = {type(found) for found in extract_type(part, classes.GeometricQuantity)}
        spaces = [field.function_space for field in extract_coefficients(part)]
        if shapes - {classes.SpatialCoordinate} or not all(
            isinstance(s, ColumnSpace) for s in spaces
        ):
            return "has a factor that may jump between cells"
        return None


class _WithSource:
    """Newton's method around the column kernel, for a `sink` in J/(kg yr).

    It ends once the linearised sink misses next to none of the true one's heat. A node whose phase
    keeps changing from one iteration to the next is held, as within the kernel.
    """

    def __init__(
        self, name: str, sink: Expr, enthalpy: fem.Function, ice: IceProperties, rule: Profile
    ) -> None:
        space, self._name, self._weights = enthalpy.function_space, name, rule.weights
        self._mesh, self._to_rule = space.extruded, space.profile.interpolation_to(rule)
        self._kernel = ColumnHeat(
            self._mesh.dual, space.profile, len(rule.heights), ice, damped=True
        )
        ones = fem.Function(space)
        ones.x.array[:] = 1
        sink = sink + constant(0.0, enthalpy) * enthalpy  # so that neither is an empty form
        slope = expand_derivatives(ufl.derivative(sink, enthalpy, ones))
        self._samplers = [ColumnSampler(each, self._mesh, rule.heights) for each in (sink, slope)]

    def solve(self, problem: HeatProblem, enthalpy: FloatArray, order: IntArray) -> FloatArray:
        nodes = self._mesh.nodes(1)
        wanted, own = np.isin(np.arange(nodes.size), order), slice(nodes.owned)
        sink, slope = self._sample(wanted)
        first, switches = sink, np.zeros(enthalpy.shape, dtype=np.int8)
        for iteration in range(_MOST_ITERATIONS):
            is_fresh = iteration < _FRESH_ITERATIONS
            offset, thickness = (
                sink - slope * (enthalpy @ self._to_rule),
                problem.thickness[:, None],
            )
            heating = problem.heating - (thickness * offset)[own]
            step = replace(problem, heating=heating, damping=thickness * slope)
            conducted = self._kernel.solve(step, enthalpy, order, None if is_fresh else switches)
            expected = offset + slope * (enthalpy @ self._to_rule)
            sink, slope = self._sample(wanted)
            missed, whole = (
                nodes.integrate(problem.thickness * (np.abs(heat) @ self._weights))
                for heat in (sink - expected, np.abs(sink) + np.abs(first))
            )
            if missed <= _TOLERANCE * whole:
                return conducted
        raise SolverError(f"{self._name}: no solution after {_MOST_ITERATIONS} iterations")

    def _sample(self, wanted: BoolArray) -> tuple[FloatArray, FloatArray]:
        """The sink and its derivative by the enthalpy, at the Gauss points."""
        sink, slope = (sample(wanted) for sample in self._samplers)
        if self._mesh.nodes(1).anywhere(~np.isfinite(sink + slope)):
            raise SolverError(f"{self._name} is infinite or NaN")
        return sink, slope
