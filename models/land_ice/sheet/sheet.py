"""An ice sheet's totals, stored arrays and snapshot."""

from collections.abc import Iterable, Sequence

import numpy as np
from ufl.core.expr import Expr

from cryofem.base import Field, Snapshot
from cryofem.models.core import BuiltIn, Laws, Model, Process
from cryofem.models.land_ice.flow.common import Flow
from cryofem.models.land_ice.geometry import RATE, InColumns, bed_field, column_snapshot
from cryofem.models.land_ice.mass import ThicknessTerms
from cryofem.models.land_ice.sheet.marine_totals import marine_totals
from cryofem.models.land_ice.state import SheetStore
from cryofem.models.land_ice.thermal import EnthalpyColumns

_STILL = 1e-6  # m: a bed that differs less from the first has not moved


class Sheet(Model[SheetStore]):
    """What an `IceSheet` is the front of."""

    time_unit, first_step = "yr", 0.1

    def __init__(
        self,
        flow: Flow,
        heat: EnthalpyColumns | None,
        thickness_terms: ThicknessTerms | None,
        leading: Sequence[BuiltIn[SheetStore]],
        closing: Sequence[BuiltIn[SheetStore]],
    ) -> None:
        self.flow, self.heat = flow, heat
        super().__init__(SheetStore(flow.mesh, flow.survey, flow.boundary.free), leading, closing)
        flow.follow_state = self.settle
        terms = {"thickness_terms": thickness_terms, "enthalpy_terms": heat.terms if heat else None}
        self._added_laws = {name: each.join(self.state) for name, each in terms.items() if each}
        if heat is not None:
            heat.is_reference = flow.options.reference

    def add(self, processes: Iterable[Process]) -> None:
        mirrors = len(self.store.mirrors)
        self.store.taken |= self.flow.parameters.keys()
        super().add(processes)
        if len(self.store.mirrors) > mirrors:
            self.flow.read_laws()

    def advance(self, time: float, step: float, /) -> float:
        if self.heat is not None:
            _ = self.heat.solver  # so that a faulty term is refused before the flow is solved
        return super().advance(time, step)

    @property
    def order(self) -> int:
        return self.store.trend.order

    def diagnostics(self) -> dict[str, float]:
        self.settle()
        store = self.store
        km3 = 1e3 ** (store.mesh.dimension + 1)
        totals = {
            "volume_km3": store.mesh.volume / km3,
            "area_km2": 1e3 * store.integrate(store.cover.ice_share) / km3,
        }
        areas = store.survey.areas(store.thickness)
        rest = {f"{kind}_area_km2": 1e3 * area / km3 for kind, area in areas.items()}
        values = self._with_processes(totals, rest | store.budget.diagnostics(km3))
        if "grounded" in areas:
            for name, total in marine_totals(self.flow, store.thickness).items():
                values.setdefault(name, total)  # a user's process may have taken the name
        return values

    def setup_arrays(self) -> dict[str, np.ndarray]:
        heat_capacity = np.array(self.flow.ice.constants.heat_capacity)
        bed = self.store.vertices.gather(self.store.first_bed)
        return {**self.flow.setup_arrays(), "bed": bed, "heat_capacity": heat_capacity}

    def laws(self) -> Laws:
        """Without the fields that the state holds."""
        temperature = [] if self.heat is None else [self.heat.temperature]

        def held() -> list[Expr]:
            return [*temperature, *self.flow.unknowns, *self.store.mirrors.values()]

        added = {name: (law.kind, law.parameters(held)) for name, law in self._added_laws.items()}
        return {**self.flow.laws(lambda: [*temperature, *self.store.mirrors.values()]), **added}

    def snapshot(self) -> Snapshot:
        store = self.store
        fields = {"thickness_rate": Field(store.rate, RATE, "change of thickness in the last step")}
        if self.users or store.vertices.anywhere(abs(store.mesh.bed - store.first_bed) > _STILL):
            fields["bed"] = bed_field(store.bed)
        parts: list[InColumns] = [self.flow] if self.heat is None else [self.flow, self.heat]
        return column_snapshot(parts, fields | store.added)
