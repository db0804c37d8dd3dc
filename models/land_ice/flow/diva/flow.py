"""DIVA as a flow model: its velocity is the depth mean, and its columns have a profile."""

from ufl.core.expr import Expr

from cryofem.base import FloatArray
from cryofem.models.land_ice.flow.diva.balance import DepthIntegrated
from cryofem.models.land_ice.flow.marine import Floating, Implicit
from cryofem.models.land_ice.flow.viscous import ExtraTerms, ViscousFlow
from cryofem.solvers import SolverOptions


class DivaFlow(ViscousFlow):
    def __init__(
        self,
        balance: DepthIntegrated,
        base: Floating,
        extra_terms: ExtraTerms | None,
        options: SolverOptions | None,
    ) -> None:
        self._columns, self._floating = balance, base
        super().__init__(balance, base, Implicit(balance, base), extra_terms, options)

    def profiles(self, sigma: FloatArray, /) -> FloatArray:
        self._floating.place_line(self.mesh.thickness)
        self.equations.solve_columns()
        return self._columns.profiles(sigma)

    @property
    def strain_heating(self) -> Expr:
        return self._columns.heating(self.equations.rate)
