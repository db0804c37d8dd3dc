"""The mEVP subcycles from their forms."""

import logging
from collections.abc import Iterable

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import FloatArray
from cryofem.forms.seaice import GridFunction, bounded_strength, gauss_square, modal_basis, momentum
from cryofem.kernels.seaice import MevpProblem, layout
from cryofem.models.sea_ice.reference.added_term import AddedTerm
from cryofem.models.sea_ice.reference.assembly import (
    NodalForce,
    Projection,
    compiled,
    lumped_areas,
    nodal_function,
)

_log = logging.getLogger("cryofem")
_SOME_ICE = 0.15  # the least concentration at which a slower iteration is worth a warning


class ReferenceMevp:
    """Does what `Mevp` does, on the same arrays, and takes any `term`."""

    def __init__(self, problem: MevpProblem, term: AddedTerm | None = None) -> None:
        self._problem, self._term, self._has_warned = problem, term, False
        self._nodes = nodes = problem.nodes
        self.velocity, self.stress = problem.velocity, problem.stress
        grid = nodes.grid

        def modal(functions: int, *shape: int) -> GridFunction:
            return GridFunction.modal(grid.domain, grid.local_shape, functions, *shape)

        self._velocity = term.velocity if term else nodal_function(nodes, 2)
        self._on_map, self._force, self._previous, self._wind, self._ocean, self._next = (
            nodal_function(nodes, 2) for _ in range(6)
        )
        self._thickness, self._concentration, self._beta = (nodal_function(nodes) for _ in range(3))
        self._tracers = [modal(problem.tracer_functions) for _ in range(2)]
        self._strain_rate, self._stress = (modal(problem.stress_functions, 3) for _ in range(2))
        self._step, self._alpha = (fem.Constant(grid.domain, 1.0) for _ in range(2))
        self._least_beta = 0.0
        self._at_points = modal_basis(problem.stress_functions, gauss_square(nodes.degree + 1)[0])
        self._compile_stress()
        self._compile_velocity()

    def begin_step(
        self,
        tracers: FloatArray,
        nodal: Iterable[FloatArray],
        *,
        step: float,
        alpha: float,
        beta: float,
    ) -> None:
        grid, given = self._nodes.grid, list(nodal)
        self._step.value, self._alpha.value, self._least_beta = step, alpha, beta
        for function, stored in zip(self._tracers, tracers, strict=False):
            function.write(stored[1:-1, :, 1 : grid.shape[1] + 1].swapaxes(1, 2))
        self._thickness.write(given[0])
        self._concentration.write(given[1])
        self._wind.write(given[2:4])
        self._ocean.write(given[4:6])
        self._beta.write(beta)
        self._previous.write(layout.load_nodal(grid, self.velocity))

    def subcycle(self, count: int) -> None:
        nodes, grid = self._nodes, self._nodes.grid
        velocity = layout.load_nodal(grid, self.velocity)
        to_modes = np.linalg.pinv(self._at_points).T
        self._stress.write(layout.load_stress(grid, self.stress) @ to_modes)
        with np.errstate(all="ignore"):  # the caller finds a speed that runs away
            for _ in range(count):
                self._velocity.write(velocity)
                self._on_map.write(nodes.scales * velocity)
                self._strain_rate.x.array[:] = self._new_strain_rate.solve()
                self._stress.x.array[:] = self._new_stress.solve()
                self._force.write(self._divergence.assemble())
                if self._term and self._term.has_moving_integrals:
                    self._keep_stable(self._term, self._term.follow_velocity())
                self._next.interpolate(self._new_velocity)
                velocity = np.where(nodes.is_free, self._next.read(), 0)
                if grid.periodic_x:
                    velocity[..., -1] = velocity[..., 0]
            layout.store_stress(self.stress, self._stress.read() @ self._at_points.T)
        layout.store_nodal(self.velocity, velocity)

    def _compile_stress(self) -> None:
        nodes, grid, rheology = self._nodes, self._nodes.grid, self._problem.rheology
        scale = nodal_function(nodes, values=nodes.scales) if grid.is_scaled else None
        dx = ufl.dx(grid.domain, metadata={"quadrature_degree": 2 * nodes.degree + 1})

        def integral(integrand: Expr) -> ufl.Form:
            return (integrand if scale is None else integrand / scale**2) * dx

        space = self._stress.function_space
        trial, test = _symmetric(ufl.TrialFunction(space)), _symmetric(ufl.TestFunction(space))
        stress, mass = _symmetric(self._stress), integral(ufl.inner(trial, test))
        strain_rate = ufl.inner(momentum.strain_rate(self._on_map, scale), test)
        target = rheology.stress(
            _symmetric(self._strain_rate), bounded_strength(rheology, *self._tracers)
        )
        relaxed = momentum.stress_update(stress, target, test, self._alpha)
        self._new_strain_rate = Projection(grid.comm, mass, integral(strain_rate))
        self._new_stress = Projection(grid.comm, mass, integral(relaxed))

        phi = ufl.TestFunction(self._force.function_space)
        divergence = integral(momentum.stress_divergence(stress, phi, scale))
        areas = lumped_areas(nodes, integral)
        self._divergence = NodalForce(nodes, divergence, self._force, areas, nodes.scales)

    def _compile_velocity(self) -> None:
        problem, nodes, term = self._problem, self._nodes, self._term
        mass, drag, impulse = momentum.fixed_terms(
            thickness=self._thickness,
            concentration=self._concentration,
            previous=self._previous,
            wind=self._wind,
            step=self._step,
            constants=problem.constants,
        )
        coriolis = problem.constants.coriolis if problem.coriolis is None else problem.coriolis
        update = momentum.velocity_update(
            velocity=self._velocity,
            force=self._force,
            mass=mass,
            drag=drag,
            momentum=impulse,
            ocean=self._ocean,
            step=self._step,
            beta=self._beta,
            coriolis=nodal_function(nodes, values=coriolis),
            added=term.nodal.residual if term else None,
            stiffness=term.nodal.stiffness if term else None,
        )
        points = self._next.function_space.element.interpolation_points
        self._new_velocity = compiled(nodes.grid.comm, fem.Expression, update, points)

    def _keep_stable(self, term: AddedTerm, stiffness: FloatArray) -> None:
        """Raise β to Δt S/(ρ H) at the nodes where the term's integrals are too stiff for it."""
        mass = self._problem.constants.ice_density * self._thickness.read()
        needed = self._step.value * stiffness / mass * self._nodes.is_free
        self._beta.write(np.maximum(needed, self._least_beta))
        on_ice = needed[self._concentration.read() >= _SOME_ICE].max(initial=0)
        greatest = self._nodes.grid.comm.allreduce(on_ice, op=max)
        if greatest > self._least_beta and not self._has_warned:
            self._has_warned = True
            _log.warning(
                "extra_terms: %s is stiff. To keep it stable, solver.beta rises in places from %g "
                "to %.3g, so the subcycles converge more slowly: take more of them",
                *(term.name, self._least_beta, greatest),
            )


def _symmetric(parts: Expr) -> Expr:
    return ufl.as_matrix([[parts[0], parts[1]], [parts[1], parts[2]]])
