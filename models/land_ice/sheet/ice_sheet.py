"""Flow, thickness and enthalpy, coupled."""

import logging
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cryofem.base import BoolArray, FloatArray, InputError, SolverError
from cryofem.meshes.footprints import crossings
from cryofem.models.core import MassBudget, Stored, UnaffectedByStep
from cryofem.models.land_ice.flow.common import Step, StressBalance
from cryofem.models.land_ice.forcing import Forcing, sea_level_after, step_mean
from cryofem.models.land_ice.geometry import Cover, advance_front, place_of_greatest
from cryofem.models.land_ice.mass import MarginWatch, ThicknessSolver
from cryofem.models.land_ice.thermal import Enthalpy
from cryofem.solvers import Divergence

_log = logging.getLogger("cryofem")
_LEAST_THICKNESS_SCALE = 100.0  # m
_THAWED = 0.01  # K below the melting point


class IceSheet:
    """A glacier or ice sheet whose thickness, and perhaps enthalpy, evolve on a fixed bed.

    A step solves the flow, then the thickness, then the enthalpy. Give it to a `Simulation`.

    Args:
        mass_balance: At the surface, in m/yr of ice: a number, or a function of ``x`` and the time
            in yr. ``x`` has the map coordinates and then the surface's elevation as its rows.
        shelf_melt: Under floating ice, likewise; the last row of ``x`` is the base's elevation.
        sea_level: A function of the time that gives it in m, if it is not that of the constants.
        update: Called before each step with the time at its end, to set a law's parameters.
        remove_melt: Whether the enthalpy's basal melt thins the ice.
        calve: Whether ice that would float on the ocean is lost; the margin then cannot enter the
            sea. Icebergs are always lost.
        fssa: Whether Stokes and the shallow shelf anticipate the step's end, for longer steps.
    """

    _time_unit = "yr"
    _first_step, _usual_step = 0.1, None

    def __init__(
        self,
        flow: StressBalance,
        thermal: Enthalpy | None = None,
        *,
        mass_balance: Forcing = 0.0,
        shelf_melt: Forcing = 0.0,
        sea_level: Callable[[float], float] | None = None,
        update: Callable[[float], object] | None = None,
        remove_melt: bool = True,
        calve: bool = False,
        fssa: bool = True,
    ) -> None:
        self.flow, self.thermal, self.mesh = flow, thermal, flow.mesh
        mesh = self.mesh
        mesh._require_flat_faces("an evolving thickness")
        if thermal is not None and (thermal.mesh, thermal._constants) != (mesh, flow._constants):
            raise InputError("the flow and the enthalpy must have the same mesh and constants")
        if shelf_melt and not flow._floats:
            raise InputError(f"shelf_melt has no effect: {type(flow).__name__} has no floating ice")
        self._mass_balance, self._remove_melt = mass_balance, remove_melt
        self._shelf_melt, self._sea_level, self._calve, self._fssa = (
            shelf_melt,
            sea_level,
            calve,
            fssa,
        )
        self._update, self._flotation, self._survey = update, flow._flotation, flow._survey
        self._survey.has_fronts = flow._has_fronts and (calve or flow._floats)
        self._survey.forget()
        self._nodes = mesh._nodes(1)
        self._own = slice(self._nodes.owned)
        self._thickness = mesh._thickness.copy()
        self._bed = mesh._bed
        self._inflow_thickness = flow._inflow_thickness
        self._rate = np.zeros_like(self._thickness)
        self._budget = MassBudget(mesh)
        self._solver = ThicknessSolver(mesh._dual)
        self._comm = mesh.comm
        self._state_changed()
        self._margins = MarginWatch(mesh, self._cover, flow._boundary.free)
        self._budget.open()

    def thickness(self, points: ArrayLike) -> FloatArray:
        """In m at map points, a row for each, on every rank."""
        positions = self.mesh._map_points(points)
        return self._nodes.evaluate(self._thickness, positions)

    def grounding_line(self) -> FloatArray:
        """Every map point where one crosses an edge of the mesh, in order of x, on every rank."""
        footprint = self.mesh.footprint
        footing = self._nodes.gather(self._flotation.footing(self._thickness))
        return crossings(footprint, footing[self._nodes.lattice.point_nodes])

    def diagnostics(self) -> dict[str, float]:
        """Totals, on every rank. On a flowline, volumes and areas are per km of width.

        The four terms of the mass budget are summed since the start. Its error is relative to
        the largest of them and of the volumes so far.
        """
        km3 = 1e3 ** (self.mesh._dimension + 1)
        volume = self.mesh.volume
        cover = self._cover
        is_ice, area = cover.ice, self._nodes.integrate(cover.ice_share)
        values = {"volume_km3": volume / km3, "area_km2": 1e3 * area / km3}
        if self.thermal is not None:
            is_thawed = is_ice & (self.thermal._phases()[1][:, 0] < _THAWED)
            values["melt_fraction"] = self._nodes.integrate(is_thawed.astype(float)) / (area or 1)
        if self.flow._floats:
            partition = self._nodes.partition
            grounded = (
                self._flotation.grounded_fractions(self._thickness) * self._nodes.true_cell_sizes
            )
            grounded *= is_ice[self._nodes.cell_nodes].mean(axis=1)
            total = self._comm.allreduce(grounded[: partition.cells.owned].sum())
            values["grounded_area_km2"] = float(1e3 * total / km3)
        return values | self._budget.diagnostics(km3)

    def equilibrate(
        self,
        *,
        time: float = 0.0,
        tolerance: float = 1e-3,
        max_iterations: int = 200,
        callback: Callable[[], object] | None = None,
    ) -> int:
        """Bring flow and enthalpy to their joint steady state on the present geometry.

        It ends when an iteration changes the temperature by less than `tolerance` (K, the mean
        over the ice), and returns the number of iterations. `callback` is called between them.
        """
        thermal = self.thermal
        if thermal is None:
            raise InputError("there is no enthalpy to bring to a steady state")
        self._set_sea_level(time)
        relaxation, former, change = 1.0, None, math.inf
        for iteration in range(1, max_iterations + 1):
            self.flow.solve()
            flux = self.flow._present_flux()
            transport, heat = flux.transport(thermal._rule), flux.heat(thermal._rule)
            rise = thermal._rise(transport, np.zeros(self._nodes.owned), self._melting())
            before = thermal._values.copy()
            thermal._advance(transport, heat, rise, self._thickness, time, math.inf, self._is_shelf)
            update = thermal._values - before
            change = thermal._mean_kelvin(update, power=1)
            _log.info("  steady state %d: the temperature changes by %.2g K", iteration, change)
            if change < tolerance:
                self.flow.solve()
                return iteration
            if former is not None:  # Aitken's relaxation
                new, old, gap = (
                    thermal._mean_kelvin(v) ** 2 for v in (update, former, update - former)
                )
                relaxation = min(max(relaxation * (old - new + gap) / (2 * gap), 0.1), 1.0)
            thermal._values[:] = before + relaxation * update
            former = update
            if callback is not None:
                callback()
        raise SolverError(
            f"no thermal steady state after {max_iterations} iterations (the last changed the "
            f"temperature by {change:.2g} K). Allow more, or run through time instead"
        )

    def _start_at(self, time: float) -> None:
        if self._sea_level is not None:
            self._set_sea_level(time)
            self._start_with(self._thickness)

    def _start_with(self, thickness: FloatArray) -> None:
        self._thickness[:] = thickness
        self._flotation.settle(thickness)
        self._survey.forget()
        self._state_changed()
        self._budget.open()

    def _advance(self, time: float, step: float) -> float:
        if self.mesh._bed is not self._bed:
            raise InputError("the mesh was moved under its IceSheet: make a new one for a new bed")
        self._set_sea_level(time, step)
        if self._update is not None:
            self._update(time + step)
        self._margins.start_step()
        self._calve_ice()
        own, previous, cover = self._own, self._thickness.copy(), self._cover
        calves = cover.ocean & self._calve
        gain = step_mean(self._mass_balance, self.mesh, time, step, "mass_balance")
        gain *= cover.share * ~calves
        melting = self._melting() + self._melting_by_the_sea(cover, time, step)
        melt = self._nodes.distribution.with_ghosts(melting)
        may_anticipate = self._fssa and not (self._calve and self.flow._floats)
        anticipates = self._fssa and self.flow._anticipates
        try:
            self.flow._start_step(Step(step, gain - melt, melt, may_anticipate))
        except SolverError as failure:
            if anticipates or self.flow._floats:
                raise
            raise UnaffectedByStep(str(failure)) from None
        flux = self.flow._mass_flux()
        anticipated = None
        if anticipates:
            rise = gain[own] - melting - self.flow._spreading(flux, previous)
            anticipated = self._nodes.distribution.with_ghosts(
                np.maximum(previous[own] + step * rise, 0)
            )
        try:
            result = self._solver.step(
                flux,
                previous=previous[own],
                guess=(previous + step * self._rate)[own],
                ground=np.where(calves, self._flotation.sea_surface, self._bed),
                gain=gain[own] - melting,
                inflow_thickness=self._inflow_thickness[own],
                held=calves[own],
                step=step,
            )
        except Divergence as failure:
            place = place_of_greatest(self.mesh, cover, self._nodes, failure.sizes)
            raise SolverError(f"{failure}, worst at {place}") from None
        self._thickness[:] = result.thickness
        self._budget.add(result, step * gain[own], step * melting)

        rate = (self._thickness - previous) / step
        error = self._thickness_error(cover, step / 2 * (rate - self._rate))
        if anticipated is not None:
            # A load for ice that never came holds the flow back, however steady the rates look.
            error = max(error, self._thickness_error(cover, anticipated - self._thickness))
        self._rate[:] = rate
        self._margins.note_flow(cover, result.outflow, rate - gain + melt)
        if self.thermal is None:
            self._move_front(cover)
            self._state_changed()
        else:
            transport, heat = flux.transport(self.thermal._rule), flux.heat(self.thermal._rule)
            rise = self.thermal._rise(transport, rate[own], melting)
            self._state_changed()
            forcing = transport, heat, rise, previous, time + step, step, self._is_shelf
            error = max(error, self.thermal._advance(*forcing))
            if self._move_front(cover):
                self._state_changed()
        self._calve_ice()
        return error

    def _step_taken(self, time: float) -> float:
        return self._margins.report(time)

    @property
    def _cover(self) -> Cover:
        return self._survey.cover(self._thickness)

    def _move_front(self, start: Cover) -> bool:
        """Whether there is one."""
        if start.body.is_whole:
            self._survey.partly_filled[:] = 0
            return False
        unfilled, calved = advance_front(self.mesh._dual, start, self._thickness)
        self._survey.partly_filled[:] = unfilled
        self._budget.calve(calved)
        self._flotation.release(self._thickness, ~start.body.vertices)
        return True

    def _calve_ice(self) -> None:
        """Remove the icebergs and, with `calve`, all the ice on the ocean."""
        if not (self._calve or self.flow._floats):
            return
        while True:
            cover = self._cover
            lost = cover.adrift | (self._calve & cover.ocean & (self._thickness > 0))
            if not self._nodes.anywhere(lost):
                break
            if not self._calve:
                self._margins.note_icebergs(cover)
            self._budget.calve(self._thickness * lost)
            self._thickness[lost] = self._rate[lost] = 0
            self._survey.partly_filled[lost] = 1
            self._flotation.release(self._thickness, lost)
            self._state_changed()
        self.flow._follow_cover()

    def _set_sea_level(self, time: float, step: float = 0.0) -> None:
        if self._sea_level is not None:
            level = sea_level_after(self._sea_level, self.mesh, time, step)
            self.flow._geometry.sea_level.value = level

    def _thickness_error(self, start: Cover, error: FloatArray) -> float:
        """The root mean square over the ice, relative to the mean thickness.

        At a front the rates jump whenever a vertex has filled, however short the step.
        """
        is_ice = (self._thickness > 0).astype(float)
        if not start.body.is_whole:
            error = error * (start.body.vertices & ~start.body.at_front)
        area = self._nodes.integrate(is_ice) or 1
        mean = max(self._nodes.integrate(self._thickness) / area, _LEAST_THICKNESS_SCALE)
        return math.sqrt(self._nodes.integrate(is_ice * error**2) / area) / mean

    def _melting(self) -> FloatArray:
        """The basal melt that thins the ice, in m/yr of ice at the owned vertices."""
        if self.thermal is None or not self._remove_melt:
            return np.zeros(self._nodes.owned)
        constants = self.flow._constants
        return self.thermal._melt_rate[self._own] * constants.water_density / constants.ice_density

    def _melting_by_the_sea(self, cover: Cover, time: float, step: float) -> FloatArray:
        """At owned vertices. Only wholly floating cells melt (Seroussi and Morlighem 2018)."""
        if not (self.flow._floats and self._shelf_melt):
            return np.zeros(self._nodes.owned)
        is_free = self._flotation.grounded_fractions(self._thickness) == 0
        share = self._nodes.average(np.repeat(is_free[:, None], self.mesh._dimension + 1, axis=1))
        melt = step_mean(self._shelf_melt, self.mesh, time, step, "shelf_melt", self._ground)
        return (share * melt * cover.share * cover.ocean)[self._own]

    @property
    def _is_shelf(self) -> BoolArray:
        return self.flow._floats & (self._flotation.footing(self._thickness) < 0)

    @property
    def _ground(self) -> FloatArray:
        """The base's elevation: on the bed, afloat, or at the sea's surface where ice calved."""
        if self.flow._floats:
            return self._flotation.base(self._thickness)
        if not self._calve:
            return self._bed
        is_sea = self._cover.ocean & (self._thickness == 0)
        return np.where(is_sea, self._flotation.sea_surface, self._bed)

    def _setup_arrays(self) -> dict[str, np.ndarray]:
        heat_capacity = np.array(self.flow._constants.heat_capacity)
        bed = self._nodes.gather(self._bed)
        return {**self.mesh._arrays(), "bed": bed, "heat_capacity": heat_capacity}

    def _state(self) -> dict[str, Stored]:
        nodes = self._nodes
        return {
            **self.flow._state(),
            **(self.thermal._state() if self.thermal else {}),
            "thickness": Stored(self._thickness, nodes.ids, nodes.owned),
            "thickness_rate": Stored(self._rate, nodes.ids, nodes.owned),
            "mass_budget": Stored(self._budget.totals),
            "sea_level": Stored(self.flow._geometry.sea_level.value),
        }

    def _state_changed(self) -> None:
        self.mesh._set_extent(self._ground + self._thickness, self._thickness)
