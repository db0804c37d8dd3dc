"""Inexact Newton iteration with a line search on the energy."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cryofem.base import FloatArray, InputError, SolverError
from cryofem.solvers.divergence import Divergence
from cryofem.solvers.krylov import PetscOptions
from cryofem.solvers.problem import Discretisation, Problem

_log = logging.getLogger("cryofem")
_NEGLIGIBLE_SPEED = 1e-6  # m/yr
_RUNAWAY_SPEED = 1e8  # m/yr: only round-off holds ice that moves this fast
_WILD_CHANGE, _MOST_WILD_STEPS = 0.5, 4  # steps that grow, and change the velocity by so much
_LINEAR_TOLERANCE = 1e-2
_LOOSE_TOLERANCE = 0.1  # far from the solution, where contact makes Krylov iterations costly
_LINE_SEARCH_TRIALS = 12
_PATIENCE, _POOR_CONTRACTION = 5, 0.7
_NEAR, _GOOD_CONTRACTION = 3e-3, 0.3


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """How a stress balance is solved.

    Attributes:
        tolerance: Newton's method stops once a step changes the velocity by this fraction.
        max_iterations: It fails after this many steps.
        reference: Assemble with DOLFINx and solve with MUMPS, in place of the tuned path. The
            thickness and the enthalpy of its `IceSheet` then run from their forms too.
        petsc: Options for PETSc's linear solver, such as ``{"ksp_monitor": None}``. A name's
            leading dash is dropped.
    """

    tolerance: float = 1e-5
    max_iterations: int = 60
    reference: bool = False
    petsc: PetscOptions = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not 0 < self.tolerance < 1:
            raise InputError(f"tolerance must lie between 0 and 1, not {self.tolerance}")
        if self.max_iterations < 1:
            raise InputError(f"max_iterations must be at least 1, not {self.max_iterations}")
        undashed = {name.lstrip("-"): value for name, value in self.petsc.items()}
        if undashed.get("pc_type") == "cholesky":
            raise InputError("pc_type=cholesky: the Jacobian is not symmetric, so use pc_type=lu")
        object.__setattr__(self, "petsc", undashed)


@dataclass(frozen=True)
class Convergence:
    """What a solve took. `krylov_iterations` is the sum over all Newton iterations."""

    newton_iterations: int
    krylov_iterations: int

    def __add__(self, other: "Convergence") -> "Convergence":
        return Convergence(
            self.newton_iterations + other.newton_iterations,
            self.krylov_iterations + other.krylov_iterations,
        )


class Newton:
    """Without an energy to search on, the iteration takes full steps, and needs a good start.

    Near the solution it then keeps its Jacobian for as long as that contracts the steps well.

    Attributes:
        load: Added to the first rows of the residual.
    """

    def __init__(
        self, problem: Problem, options: SolverOptions, *, has_energy: bool = True
    ) -> None:
        self.problem, self.options, self._has_energy = problem, options, has_energy
        space = problem.unknowns[0].function_space
        self._comm = space.nodes.comm
        self._is_velocity = np.zeros(len(problem.get()))
        for unknown, part in zip(problem.unknowns, problem.split(self._is_velocity), strict=True):
            part[:] = bool(unknown.ufl_shape)
        self.load = np.zeros(0)
        self._points = space.nodes.distribution.total * space.levels
        self._equations = _discretise(problem, options)

    def linear_step(self) -> int:
        """One full step, as for a linear problem. Returns its Krylov iterations."""
        step, iterations = self._direction(self._residual())
        self.problem.set(self.problem.get() + step)
        return iterations

    def solve(
        self,
        before_step: Callable[[], None],
        log_level: int,
        *,
        tolerance: float = 0.0,
        stop_after: int | None = None,
    ) -> Convergence:
        """Iterate from the present values. `before_step` is called before they change.

        A caller that goes on from the result may allow a wider `tolerance`, or `stop_after` so many
        iterations.
        """
        residual, krylov_iterations = self._residual(), 0
        change, is_stale, wild_steps = np.inf, True, 0
        for iteration in range(1, self.options.max_iterations + 1):
            is_rough = self.problem.head_place and 10 * self.options.tolerance < change < np.inf
            accuracy = _LOOSE_TOLERANCE if is_rough else _LINEAR_TOLERANCE
            step, iterations = self._direction(residual, accuracy, linearise=is_stale)
            krylov_iterations += iterations
            values = self.problem.get()
            speed = self.mean_speed(values + step)
            if not speed < _RUNAWAY_SPEED:
                raise self._failure(f"the velocity grows without bound ({speed:.0e} m/yr)", step)
            former, change = change, self.mean_speed(step) / (speed + _NEGLIGIBLE_SPEED)
            is_stale = self._has_energy or change > min(_NEAR, _GOOD_CONTRACTION * former)
            _log.log(
                log_level, "  Newton %2d: change %.1e, %d Krylov", iteration, change, iterations
            )
            wild_steps += iteration > 1 and change > max(former, _WILD_CHANGE)
            if wild_steps > _MOST_WILD_STEPS:
                raise self._failure(f"Newton's method diverges after {iteration} iterations", step)
            if (
                iteration >= _PATIENCE
                and change > _POOR_CONTRACTION * former
                and self.problem.shape
            ):
                self.problem.shape.calm()
            before_step()
            if change < max(self.options.tolerance, tolerance):
                self.problem.set(values + step)
                return Convergence(iteration, krylov_iterations)
            if self._has_energy:
                residual = self._search(values, step)
            else:
                self.problem.set(values + step)
                residual = self._residual()
            if iteration == stop_after:
                return Convergence(iteration, krylov_iterations)
        raise self._failure(
            f"Newton's method did not converge in {self.options.max_iterations} iterations "
            f"(the last changed the velocity by {change:.1e}; "
            f"the tolerance is {self.options.tolerance:g})",
            step,
        )

    def solve_linear(self, right_side: FloatArray) -> FloatArray:
        """Inexactly, with the last Jacobian. Prescribed values stay zero."""
        self.problem.constrain(right_side)
        return self._direction(-right_side, linearise=False)[0]

    def reactions(self) -> FloatArray:
        """The residual, also in the rows of prescribed values."""
        return self._equations.residual()

    def _residual(self) -> FloatArray:
        residual = self._equations.residual()
        residual[: len(self.load)] += self.load
        self.problem.constrain(residual)
        return residual

    def _direction(
        self, residual: FloatArray, accuracy: float = _LINEAR_TOLERANCE, *, linearise: bool = True
    ) -> tuple[FloatArray, int]:
        if not np.isfinite(self._comm.allreduce(residual.sum())):
            raise self._failure("the equations gave a value that is not finite", residual)
        if linearise:
            self._equations.linearise()
        try:
            step, iterations = self._equations.solve(-residual, accuracy)
        except SolverError as failure:
            raise self._failure(str(failure), residual) from None
        if iterations == 0 and self._comm.allreduce(np.count_nonzero(residual)):
            raise SolverError("the linear solver stopped before its first iteration")
        self.problem.constrain(step)
        return step, iterations

    def _search(self, values: FloatArray, step: FloatArray) -> FloatArray:
        """Move to near the least energy along the step, and return the residual there.

        With the pressure's step taken in full the energy is convex along the velocity's, so its
        slope, step · residual, has one root.
        """
        direction = step * self._is_velocity
        origin = values + (step - direction)

        def slope_at(length: float) -> tuple[float, FloatArray]:
            self.problem.set(origin + length * direction)
            residual = self._residual()
            return self._dot(direction, residual), residual

        initial, _ = slope_at(0.0)
        lower, upper, length = (0.0, initial), (np.inf, np.inf), 1.0
        for _ in range(_LINE_SEARCH_TRIALS):
            slope, residual = slope_at(length)
            if initial >= 0 or 0.5 * initial <= slope <= -0.2 * initial:
                break
            lower, upper = ((length, slope), upper) if slope < 0 else (lower, (length, slope))
            length = _next_length(lower, upper)
        _log.debug("    step length %.2f", length)
        return residual

    def _failure(self, cause: str, values: FloatArray) -> Divergence:
        return Divergence(cause, np.abs(self.problem.split(values)[0]).max(axis=1))

    def _dot(self, a: FloatArray, b: FloatArray) -> float:
        return float(self._comm.allreduce((a * self._is_velocity) @ b))

    def mean_speed(self, values: FloatArray) -> float:
        return float(np.sqrt(self._dot(values, values) / self._points))


def _next_length(lower: tuple[float, float], upper: tuple[float, float]) -> float:
    """From the nearest (length, slope) on each side of the root."""
    if np.isinf(upper[0]):
        return 2 * lower[0]
    fraction = lower[1] / (lower[1] - upper[1]) if np.isfinite(upper[1]) else 0.0
    return lower[0] + min(max(fraction, 0.1), 0.9) * (upper[0] - lower[0])


def _discretise(problem: Problem, options: SolverOptions) -> Discretisation:
    has_own_conditions = problem.extent().held is not None or (options.reference and problem.walls)
    if problem.shape is not None or has_own_conditions:
        from cryofem.solvers.shaped import ShapedDiscretisation

        return ShapedDiscretisation(problem, options.petsc, reference=options.reference)
    if options.reference:
        from cryofem.solvers.reference import ReferenceDiscretisation

        return ReferenceDiscretisation(problem, options.petsc)
    from cryofem.solvers.tuned import TunedDiscretisation

    return TunedDiscretisation(problem, options.petsc)
