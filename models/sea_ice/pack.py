"""The totals and the snapshot of sea ice."""

from dataclasses import replace

import numpy as np

from cryofem.base import Field, Snapshot
from cryofem.forms.seaice import SeaIceConstants
from cryofem.models.core import Model
from cryofem.models.sea_ice.dynamics import Drift, Subcycling
from cryofem.models.sea_ice.pack_store import ICE_EDGE, PackStore
from cryofem.models.sea_ice.snapshot import DESCRIPTIONS, describe, on_triangles

_THINNEST_DRAWN = 0.01  # m


class Pack(Model[PackStore]):
    """What a `SeaIce` is the front of."""

    time_unit, first_step, usual_step = "s", 120.0, 120.0

    def __init__(self, store: PackStore, momentum: Subcycling, constants: SeaIceConstants) -> None:
        self.momentum, self._constants = momentum, constants
        super().__init__(store, [Drift(), momentum])

    def diagnostics(self) -> dict[str, float]:
        self.settle()
        store, tracers = self.store, self.store.tracers
        thickness, concentration = store.means("thickness"), store.means("concentration")
        is_ice = concentration >= ICE_EDGE
        extent = tracers.integrate(is_ice.astype(float)) or 1
        fastest = store.nodes.in_cells(np.hypot(*store.velocity)).max(axis=2)
        totals = {
            "volume_km3": tracers.integrate(thickness) / 1e9,
            "mean_concentration": tracers.integrate(concentration)
            / tracers.integrate(np.ones_like(thickness)),
            "min_concentration": tracers.span(concentration)[0],
            "max_thickness_m": tracers.span(thickness)[1],
            "mean_speed_m_per_s": tracers.integrate(is_ice * store.means("speed")) / extent,
            "max_speed_m_per_s": tracers.span(is_ice * fastest)[1],
            "mean_shear_per_s": tracers.integrate(is_ice * store.means("shear")) / extent,
        }
        has_budget = self.users or store.budget.is_used
        return self._with_processes(totals, store.budget.diagnostics(1e9) if has_budget else {})

    def setup_arrays(self) -> dict[str, np.ndarray]:
        return self.store.grid.setup_arrays()

    def cell_field(self, name: str) -> Field:
        """The means over the whole grid, on every rank; NaN on land."""
        store = self.store
        means = np.where(store.grid.is_sea, store.grid.gather(store.means(name)), np.nan)
        return (
            replace(store.added[name], values=means)
            if name in store.added
            else describe(name, means)
        )

    def cell_fields(self) -> dict[str, Field]:
        names = {**DESCRIPTIONS, **self.store.tracers.modes, **self.store.added}
        return {name: self.cell_field(name) for name in names}

    def snapshot(self) -> Snapshot:
        """Discontinuous fields are averaged at the nodes, within the range of the cell means."""
        store, nodes, tracers = self.store, self.store.nodes, self.store.tracers
        maps = {
            name: nodes.average(store.at(name, nodes.reference))
            for name in ("speed", *tracers.modes, "velocity_x", "velocity_y", "shear", "divergence")
        }
        for name in tracers.modes:
            maps[name] = np.clip(maps[name], *tracers.span(tracers.means(name)))
        fields = {name: describe(name, values) for name, values in maps.items()}
        for name, field in store.added.items():
            in_cells = store.means(name)[..., None] * np.ones(len(nodes.reference))
            fields[name] = replace(field, values=nodes.average(in_cells))
        draught = self._constants.ice_density / self._constants.seawater_density
        return on_triangles(nodes, fields, np.maximum(maps["thickness"], _THINNEST_DRAWN), draught)
