"""A PETSc linear solver with options of its own, on plain arrays."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from cryofem.base import FloatArray, InputError, SolverError

type PetscOptions = Mapping[str, str | float | bool | None]

MUMPS: PetscOptions = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,
}
_REPORTS = re.compile(r"monitor|view|converged_(reason|rate)")
_REASONS = {v: k for k, v in vars(PETSc.KSP.ConvergedReason).items() if isinstance(v, int)}
_serial_numbers = itertools.count()


def _with_bare_flags(options: PetscOptions) -> PetscOptions:
    """A monitor or a view takes a file's name, and would take "true" or "false" for one."""
    flags = {name: str(value).lower() for name, value in options.items() if _REPORTS.search(name)}
    return {
        name: None if flags.get(name) == "true" else value
        for name, value in options.items()
        if flags.get(name) != "false"
    }


class _Shell:
    """A function of owned values, as a PETSc matrix or preconditioner."""

    def __init__(self, function: Callable[[FloatArray], FloatArray]) -> None:
        self._function = function

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._function(x.array_r)

    apply = mult


def shell_matrix(
    comm: MPI.Comm, rows: int, multiply: Callable[[FloatArray], FloatArray]
) -> PETSc.Mat:
    matrix = PETSc.Mat().createPython(((rows, None), (rows, None)), _Shell(multiply), comm)
    matrix.setUp()
    return matrix


class Krylov:
    """A KSP that raises SolverError unless it converges.

    Args:
        defaults: Our options. They do not include the tolerance, which each solve is given.
        options: The user's, which win. One that PETSc does not take up is an InputError.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        defaults: PetscOptions,
        options: PetscOptions | None = None,
        precondition: Callable[[FloatArray], FloatArray] | None = None,
    ) -> None:
        self._matrix, self._precondition = matrix, precondition
        self._defaults, self._options = defaults, _with_bare_flags(options or {})
        self._create()

    def _create(self) -> None:
        # In parallel, PETSc frees dropped objects only when all ranks ask together.
        PETSc.garbage_cleanup(self._matrix.comm)
        self._ksp = PETSc.KSP().create(self._matrix.comm)
        self._ksp.setOptionsPrefix(f"cryofem{next(_serial_numbers)}_")
        self._ksp.setOperators(self._matrix)
        if self._precondition is not None:
            self._ksp.pc.setType("python")
            self._ksp.pc.setPythonContext(_Shell(self._precondition))
        self._solution, self._right_side = self._matrix.createVecs()
        self._is_configured = self._has_failed = False

    @property
    def iterations(self) -> int:
        return int(self._ksp.getIterationNumber())

    def solve(self, right_side: FloatArray, tolerance: float = 1e-10) -> FloatArray:
        if self._has_failed:  # which leaves the preconditioner failed and the vectors locked
            self._create()
        self._has_failed = True
        if "ksp_rtol" not in self._options:
            self._ksp.setTolerances(rtol=tolerance)
        self._right_side.array_w[:] = right_side
        try:
            with nullcontext() if self._is_configured else self._configuration():
                self._ksp.solve(self._right_side, self._solution)
        except PETSc.Error as error:
            if error.__cause__ is not None:  # raised in one of our callbacks
                raise error.__cause__ from None
            cause = str(error).strip().rsplit("] ", 1)[-1]
            if self._options and not self._is_configured:
                raise InputError(f"PETSc refuses the options {self._options}: {cause}") from None
            raise SolverError(f"PETSc failed: {cause}") from None
        if (reason := self._ksp.getConvergedReason()) <= 0:
            raise SolverError(
                f"the linear solver stopped after {self.iterations} iterations ({_REASONS[reason]})"
            )
        self._has_failed = False
        return np.array(self._solution.array_r)

    @contextmanager
    def _configuration(self) -> Iterator[None]:
        """Around the first solve, because PETSc reads some options only then."""
        database, prefix = PETSc.Options(), self._ksp.getOptionsPrefix()
        settings = {**self._defaults, **self._options}
        for name, value in settings.items():
            database[prefix + name] = value
        try:
            self._ksp.setFromOptions()
            yield
            unused = [name for name in self._options if not database.used(prefix + name)]
        finally:
            for name in settings:
                del database[prefix + name]
        if unused:
            raise InputError(
                f"PETSc does not use the option '{unused[0]}' here. The options are those of the "
                "linear solver (ksp_*, pc_*, mat_*); Newton's method has settings of its own"
            )
        self._is_configured = True
