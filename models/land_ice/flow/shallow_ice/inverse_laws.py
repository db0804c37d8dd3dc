"""The speed or strain rate at which a law gives a stress, as shallow ice needs it."""

import math
from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import BoolArray, FloatArray, SolverError
from cryofem.forms.elements import ColumnSpace
from cryofem.kernels import ColumnSampler
from cryofem.meshes.columns import ColumnMesh
from cryofem.models.land_ice.flow.common import invert

UNRESISTED = 1e9  # m/yr: the speed where no speed gives the stress

_SLOWEST, _TYPICAL = 1e-12, 10.0  # m/yr
_NEWTON_STEPS, _BISECTIONS = 20, 40
_NEGLIGIBLE_RATE = 1e-9  # 1/yr
_STRESS_TOLERANCE = 1e-3


class SlidingSpeed:
    """Solves τ(u) = τ_b at each vertex, by Newton's method for ln u within a bracket.

    One step solves a power law. A law that levels off, as Coulomb's does, needs more.
    """

    def __init__(self, stress_at: Callable[[Expr], Expr], mesh: ColumnMesh) -> None:
        self._speed = fem.Function(ColumnSpace(mesh, 1, 0))
        self._sample = ColumnSampler(stress_at(self._speed), mesh, np.zeros(1), layers=1)

    def __call__(self, stress: FloatArray, wanted: BoolArray) -> FloatArray:
        """In m/yr, for a positive stress in Pa; zero where it is not wanted."""

        def excess(logarithm: FloatArray) -> FloatArray:
            self._speed.x.array[:] = np.exp(logarithm)
            return np.log(np.fmax(self._sample(is_open)[:, 0], 1e-30) / stress)

        least, most = math.log(_SLOWEST), math.log(UNRESISTED)
        x, is_open = np.full(len(stress), math.log(_TYPICAL)), wanted.copy()
        below, above = np.full_like(x, least - 1), np.full_like(x, most + 1)
        for iteration in range(_NEWTON_STEPS + _BISECTIONS):
            miss = excess(x)
            is_open &= (np.abs(miss) > 1e-11) & np.where(miss < 0, x < most, x > least)
            if not is_open.any():
                break
            below, above = np.where(miss < 0, x, below), np.where(miss < 0, above, x)
            newton = x - miss / np.fmax((excess(x + 0.01) - miss) / 0.01, 1e-6)
            newton = np.clip(newton, least, most)
            is_safe = (below < newton) & (newton < above) & (iteration < _NEWTON_STEPS)
            following = np.where(is_safe, newton, np.clip((below + above) / 2, least, most))
            x = np.where(is_open, following, x)
        return np.where(wanted, np.where(x < most, np.exp(x), UNRESISTED), 0.0)


class ShearRate:
    """Solves τ(ε) = τ in UFL, by a fixed number of Newton steps.

    Attributes:
        value: The effective strain rate in 1/yr.
    """

    def __init__(
        self,
        stress_at: Callable[[Expr], Expr],
        stress: Expr,
        mesh: ColumnMesh,
        heights: FloatArray,
    ) -> None:
        self._mesh, self.value = mesh, invert(stress_at, stress, 1e-3, 1e12, refinements=3)
        miss = abs(stress_at(self.value) / stress - 1)
        counted = ufl.conditional(self.value < _NEGLIGIBLE_RATE, 0, miss)
        self._sample_miss = ColumnSampler(counted, mesh, heights)

    def require_solved(self, law: object) -> None:
        """At the present stress, at the `heights` of each layer. Collective."""
        is_missed = self._sample_miss(self._mesh.thickness > 0) > _STRESS_TOLERANCE
        if self._mesh.comm.allreduce(int(is_missed.sum())):
            raise SolverError(
                f"ShallowIce: no strain rate is found at which the flow law {type(law).__name__} "
                "bears the ice's shear stress. A law whose stress levels off needs BlatterPattyn "
                "or Stokes"
            )
