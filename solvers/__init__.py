"""Newton's method, Krylov solvers and the column multigrid.

Private: the stable names are those in ``cryofem.__all__``.
"""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.solvers.adjoint import Adjoint
    from cryofem.solvers.bounded import BoundedNewton
    from cryofem.solvers.divergence import Divergence
    from cryofem.solvers.newton import Convergence, Newton, SolverOptions
    from cryofem.solvers.optimiser import minimise
    from cryofem.solvers.problem import (
        EVERYWHERE,
        Extent,
        HeadUnknown,
        Problem,
        Shape,
        ThicknessUnknown,
        Tie,
    )
    from cryofem.solvers.reference import ReferenceVector
    from cryofem.solvers.rows import DirectSolver, OwnRows
    from cryofem.solvers.walls import Walls
else:
    __getattr__ = on_first_use(__name__)
