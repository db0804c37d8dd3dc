"""DIVA as a flow model: its velocity is the depth mean, and its columns have a profile."""

from ufl.core.expr import Expr

from cryofem.base import FloatArray
from cryofem.models.land_ice.flow.common import ColumnSpeeds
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

    def column_speeds(self) -> ColumnSpeeds:
        at, area = self.equations.exact(), self._columns.bed_area
        assert at.response.surface_speed is not None
        speeds = at.response.surface_speed * area, at.speed * area
        return ColumnSpeeds(*speeds, at.measures.bed, lambda: self._columns.integrals()[1])

    @property
    def strain_heating(self) -> Expr:
        return self._columns.heating(self.equations.rate)
