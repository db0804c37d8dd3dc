"""Flow, thickness and enthalpy, coupled."""

import logging
import math

import numpy as np
from numpy.typing import ArrayLike

from cryofem.meshes._arrays import BoolArray, FloatArray
from cryofem.meshes._errors import InputError, SolverError
from cryofem.models._simulation import Stored
from cryofem.models.evolution._enthalpy import Enthalpy
from cryofem.models.evolution._forcing import Forcing, evaluate
from cryofem.models.evolution._thickness import ThicknessSolver
from cryofem.models.flow._stress_balance import StressBalance

_log = logging.getLogger("cryofem")
_BUDGET = ("initial", "greatest", "surface_gain", "basal_melt", "outflow", "calving")
_LEAST_THICKNESS_SCALE = 100.0  # m
_THAWED = 0.01  # K below the melting point


class IceSheet:
    """A glacier or ice sheet whose thickness, and perhaps enthalpy, evolve on a fixed bed.

    A step solves the flow, then the thickness, then the enthalpy. Give it to a `Simulation`.

    Args:
        mass_balance: At the surface, in m/yr of ice: a number, or a function of ``x`` and the time
            in yr. ``x`` has the map coordinates and then the surface's elevation as its rows.
        remove_melt: Whether basal melt thins the ice.
        calve: Whether ice that would float is lost; the margin then cannot enter the sea.
        fssa: Whether Stokes anticipates the surface's motion, which allows much longer steps.
    """

    _time_unit = "yr"
    _first_step, _usual_step = 0.1, None

    def __init__(
        self,
        flow: StressBalance,
        thermal: Enthalpy | None = None,
        *,
        mass_balance: Forcing = 0.0,
        remove_melt: bool = True,
        calve: bool = False,
        fssa: bool = True,
    ) -> None:
        self.flow, self.thermal, self.mesh = flow, thermal, flow.mesh
        mesh = self.mesh
        mesh._require_flat_faces("an evolving thickness")
        if thermal is not None and (thermal.mesh, thermal._constants) != (mesh, flow._constants):
            raise InputError("the flow and the enthalpy must have the same mesh and constants")
        self._mass_balance, self._remove_melt = mass_balance, remove_melt
        self._calve, self._fssa = calve, fssa
        self._nodes = mesh._nodes(1)
        self._own = slice(self._nodes.owned)
        self._plane = self._nodes.points @ mesh._tilt
        self._thickness = mesh._thickness.copy()
        self._bed = mesh._surface.array - self._thickness
        self._inflow_thickness = (
            self._thickness
            * self._nodes.interpolate(
                flow._space.nodes, flow._boundary.inflow.astype(float)
            ).round()
        )
        self._rate = np.zeros_like(self._thickness)
        self._budget = np.zeros(len(_BUDGET))
        self._solver = ThicknessSolver(mesh._dual)
        self._comm, self._mesh_arrays = mesh.comm, mesh._arrays
        self._start_with(self._thickness)

    def thickness(self, points: ArrayLike) -> FloatArray:
        """In m at map points, a row for each, on every rank."""
        positions = np.array(points, dtype=float).reshape(-1, self.mesh._dimension)
        return self._nodes.evaluate(self._thickness, positions)

    def diagnostics(self) -> dict[str, float]:
        """Totals, on every rank. On a flowline, volumes and areas are per km of width.

        The four terms of the mass budget are summed since the start. Its error is relative to
        the largest of them and of the volumes so far.
        """
        km3 = 1e3 ** (self.mesh._dimension + 1)
        volume, (initial, _, gain, *losses) = self.mesh.volume, self._budget
        is_ice = self._thickness >= self.mesh._minimum_thickness
        area = self._nodes.integrate(is_ice.astype(float))
        values = {"volume_km3": volume / km3, "area_km2": 1e3 * area / km3}
        if self.thermal is not None:
            is_thawed = is_ice & (self.thermal._phases()[1][:, 0] < _THAWED)
            values["melt_fraction"] = self._nodes.integrate(is_thawed.astype(float)) / (area or 1)
        terms = zip(_BUDGET[2:], self._budget[2:], strict=True)
        values |= {f"{name}_km3": float(total / km3) for name, total in terms}
        scale = max(volume, np.abs(self._budget).max()) or 1
        values["mass_budget_error"] = float(abs(volume - initial - gain + sum(losses)) / scale)
        return values

    def equilibrate(
        self, *, time: float = 0.0, tolerance: float = 1e-3, max_iterations: int = 200
    ) -> int:
        """Bring flow and enthalpy to their joint steady state on the present geometry.

        It ends when an iteration changes the temperature by less than `tolerance` (K, the mean
        over the ice), and returns the number of iterations.
        """
        thermal = self.thermal
        if thermal is None:
            raise InputError("there is no enthalpy to bring to a steady state")
        relaxation, former, change = 1.0, None, math.inf
        for iteration in range(1, max_iterations + 1):
            self.flow.solve()
            flux = self.flow._present_flux()
            transport, heat = flux.transport(thermal._rule), flux.heat(thermal._rule)
            rise = thermal._rise(transport, np.zeros(self._nodes.owned), self._melting())
            before = thermal._values.copy()
            thermal._advance(transport, heat, rise, self._thickness, time, math.inf)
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
        raise SolverError(
            f"no thermal steady state after {max_iterations} iterations (the last changed the "
            f"temperature by {change:.2g} K). Allow more, or run through time instead"
        )

    def _start_with(self, thickness: FloatArray) -> None:
        self._thickness[:] = thickness
        self._state_changed()
        self._budget[0] = self.mesh.volume

    def _advance(self, time: float, step: float) -> float:
        own, previous = self._own, self._thickness.copy()
        surface_gain = evaluate(self._mass_balance, self.mesh, time + step / 2, "mass_balance")
        self.flow._start_step(step if self._fssa else 0.0, surface_gain)
        flux, melting, is_afloat = self.flow._mass_flux(), self._melting(), self._is_afloat
        ground = np.where(is_afloat, self._sea_surface, self._bed)
        result = self._solver.step(
            flux,
            previous=previous[own],
            guess=(previous + step * self._rate)[own],
            ground=ground,
            gain=np.where(is_afloat[own] & (previous[own] == 0), 0, surface_gain[own] - melting),
            inflow_thickness=self._inflow_thickness[own],
            held=flux.drained | is_afloat[own],
            step=step,
        )
        self._thickness[:] = result.thickness
        rate = (self._thickness - previous) / step

        # Ablation that finds no ice comes off the surface's share first.
        applied = step * np.where(is_afloat & (previous == 0), 0, surface_gain)[own]
        unmet = np.minimum(result.unmet, np.maximum(-applied, 0))
        calving = np.where(is_afloat[own], result.removed, 0)
        melt, outflow = (
            step * melting - result.unmet + unmet,
            result.outflow + result.removed - calving,
        )
        amounts = np.array([applied + unmet, melt, outflow, calving]) @ self._nodes.areas[own]
        self._budget[1] = max(self._budget[1], self.mesh.volume)
        self._budget[2:] += self.mesh.comm.allreduce(amounts)

        error = self._thickness_error(step / 2 * (rate - self._rate))
        self._rate[:] = rate
        if self.thermal is None:
            self._state_changed()
            return error
        transport, heat = flux.transport(self.thermal._rule), flux.heat(self.thermal._rule)
        rise = self.thermal._rise(transport, rate[own], melting)
        self._state_changed()
        return max(error, self.thermal._advance(transport, heat, rise, previous, time + step, step))

    def _thickness_error(self, error: FloatArray) -> float:
        """The root mean square over the ice, relative to the mean thickness."""
        is_ice = (self._thickness > 0).astype(float)
        area = self._nodes.integrate(is_ice) or 1
        mean = max(self._nodes.integrate(self._thickness) / area, _LEAST_THICKNESS_SCALE)
        return math.sqrt(self._nodes.integrate(is_ice * error**2) / area) / mean

    def _melting(self) -> FloatArray:
        """The basal melt that thins the ice, in m/yr of ice at the owned vertices."""
        if self.thermal is None or not self._remove_melt:
            return np.zeros(self._nodes.owned)
        constants = self.flow._constants
        return self.thermal._melt_rate[self._own] * constants.water_density / constants.ice_density

    @property
    def _sea_surface(self) -> FloatArray:
        return self.flow._constants.sea_level - self._plane

    @property
    def _is_afloat(self) -> BoolArray:
        constants = self.flow._constants
        draught = self._thickness * constants.ice_density / constants.seawater_density
        return self._calve & (self._bed + draught < self._sea_surface)

    @property
    def _ground(self) -> FloatArray:
        """The bed, or the sea's surface where the ice has calved."""
        return np.where(self._is_afloat & (self._thickness == 0), self._sea_surface, self._bed)

    def _state(self) -> dict[str, Stored]:
        nodes = self._nodes
        return {
            **self.flow._state(),
            **(self.thermal._state() if self.thermal else {}),
            "thickness": Stored(self._thickness, nodes.ids, nodes.owned),
            "thickness_rate": Stored(self._rate, nodes.ids, nodes.owned),
            "mass_budget": Stored(self._budget),
        }

    def _state_changed(self) -> None:
        self.mesh._set_extent(self._ground + self._thickness, self._thickness)
