"""Sea ice that drifts and deforms under wind and ocean (Richter et al. 2023)."""

import logging
import math
import time as clock
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from cryofem.base import FloatArray, InputError, SolverError
from cryofem.forms.seaice import (
    STABLE_STRESS_FUNCTIONS,
    Rheology,
    SeaIceConstants,
    ViscousPlastic,
    coriolis_parameter,
    gauss_square,
    nodal_basis,
)
from cryofem.kernels.seaice import Mevp, layout
from cryofem.meshes.grids import GridNodes, SeaIceGrid, weighted_slopes
from cryofem.meshes.projections import degrees_at
from cryofem.models.core import Stored
from cryofem.models.sea_ice.inputs import CellValues, VectorForcing, at_nodes
from cryofem.models.sea_ice.tracers import UNBOUNDED, Tracers

_log = logging.getLogger("cryofem")
_TRACE_OF_ICE = 1e-4  # the least thickness (m) and concentration that a node's balance sees
ICE_EDGE = 0.15  # the concentration below which the sea counts as open
_RUNAWAY_SPEED = 100.0  # m/s


@dataclass(frozen=True, kw_only=True)
class MevpOptions:
    """The subcycles of each step, and how slowly they relax the stress (α) and the velocity (β).

    Their number is fixed: as is usual for mEVP, they approach the implicit solution and stop.
    """

    subcycles: int = 100
    alpha: float = 1500.0
    beta: float = 1500.0

    def __post_init__(self) -> None:
        for name, value, least in (
            ("subcycles", self.subcycles, 1),
            ("alpha", self.alpha, 1),
            ("beta", self.beta, 0),
        ):
            if not least <= value < math.inf:
                raise InputError(f"{name} must be at least {least}, not {value}")


class SeaIce:
    """Continuous velocity; discontinuous stress, thickness and concentration. Units are SI.

    Coasts, and sides that are not periodic, are no-slip. The ice starts at rest. Give it to a
    `Simulation`, whose step is 120 s unless you choose another.

    Args:
        thickness, concentration: The ice volume per area (m) and the ice-covered share, at the
            start. Each is a number, an array over the cells, or a function of ``x`` of shape
            (2, points).
        wind, ocean: Two components in m/s, or a function of ``x`` and the time that gives them.
        tracers: Further amounts per area to carry, by name.
        velocity_degree: 1 or 2.
        tracer_degree: 0, 1 or 2.
        stress_functions: In each cell; by default the stable 3 for degree 1 and 8 for degree 2.
        rheology: By default `ViscousPlastic()`.
    """

    _time_unit = "s"
    _first_step = _usual_step = 120.0

    def __init__(
        self,
        grid: SeaIceGrid,
        *,
        thickness: CellValues,
        concentration: CellValues,
        wind: VectorForcing = (0.0, 0.0),
        ocean: VectorForcing = (0.0, 0.0),
        tracers: Mapping[str, CellValues] | None = None,
        velocity_degree: int = 2,
        tracer_degree: int = 2,
        stress_functions: int | None = None,
        rheology: Rheology | None = None,
        constants: SeaIceConstants | None = None,
        solver: MevpOptions | None = None,
    ) -> None:
        rheology = ViscousPlastic() if rheology is None else rheology
        if not isinstance(rheology, Rheology):
            raise InputError(
                "rheology must have the methods strength and stress, as ViscousPlastic has"
            )
        functions = _stress_functions(velocity_degree, stress_functions)
        given = {
            "thickness": (thickness, (0.0, math.inf)),
            "concentration": (concentration, (0.0, 1.0)),
        }
        for name, values in (tracers or {}).items():
            if not name.isidentifier() or name in (*given, *_DERIVED):
                raise InputError(f"'{name}' cannot name a tracer: it is taken, or is not one word")
            given[name] = values, UNBOUNDED
        self.grid = grid
        self._comm, self._setup_arrays = grid.comm, grid._arrays
        self._wind, self._ocean, self._options = wind, ocean, solver or MevpOptions()
        self._nodes = GridNodes(grid, velocity_degree)
        self._tracers = Tracers(self._nodes, tracer_degree, given)
        self._constants = constants or SeaIceConstants()
        self._mevp = Mevp(
            self._nodes,
            functions,
            self._tracers.functions,
            rheology,
            self._constants,
            _coriolis(self._nodes) if grid.crs and self._constants._follows_latitude else None,
        )
        self._subcycle_seconds, self._subcycles = 0.0, 0

    def cell_means(self, name: str) -> FloatArray:
        """Over the whole grid, on every rank; NaN on land.

        `name` is a tracer's, or velocity_x, velocity_y, speed (m/s), shear or divergence (1/s).
        """
        return np.where(self.grid._is_sea, self.grid._gather(self._means(name)), np.nan)

    def diagnostics(self) -> dict[str, float]:
        """Over the sea; speed and shear count only cells with at least 15 % ice."""
        tracers = self._tracers
        thickness, concentration = self._means("thickness"), self._means("concentration")
        is_ice = concentration >= ICE_EDGE
        extent = tracers.integrate(is_ice.astype(float)) or 1
        fastest = self._nodes.in_cells(np.hypot(*self._velocity)).max(axis=2)
        return {
            "volume_km3": tracers.integrate(thickness) / 1e9,
            "mean_concentration": tracers.integrate(concentration)
            / tracers.integrate(np.ones_like(thickness)),
            "min_concentration": tracers.span(concentration)[0],
            "max_thickness_m": tracers.span(thickness)[1],
            "mean_speed_m_per_s": tracers.integrate(is_ice * self._means("speed")) / extent,
            "max_speed_m_per_s": tracers.span(is_ice * fastest)[1],
            "mean_shear_per_s": tracers.integrate(is_ice * self._means("shear")) / extent,
        }

    @property
    def _velocity(self) -> FloatArray:
        """Shape (2, node rows, node columns)."""
        return layout.load_nodal(self.grid, self._mevp.velocity)

    def _means(self, name: str) -> FloatArray:
        if name in self._tracers.modes:
            return self._tracers.means(name)
        total, area = np.zeros((2, *self.grid._local_shape))
        velocity = [self._nodes.in_cells(component) for component in self._velocity]
        for point, weight in zip(*gauss_square(self._nodes.degree + 1), strict=True):
            share = weight * self.grid._area_densities(point[None])
            total += (share * self._derived(name, velocity, point[None]))[..., 0]
            area += share[..., 0]
        return total / area

    def _at(self, name: str, reference: FloatArray) -> FloatArray:
        """At points of this rank's cells, shape (rows, columns, points)."""
        if name in self._tracers.modes:
            return self._tracers.at(name, reference)
        return self._derived(name, [self._nodes.in_cells(c) for c in self._velocity], reference)

    def _derived(self, name: str, velocity: list[FloatArray], reference: FloatArray) -> FloatArray:
        if name not in _DERIVED:
            known = ", ".join([*self._tracers.modes, *_DERIVED])
            raise InputError(f"there is no field '{name}'; choose from: {known}")

        grid, nodes = self.grid, self._nodes

        def values(field: FloatArray, *order: int) -> FloatArray:
            return field @ nodal_basis(nodes.degree, reference, *order).T

        if name not in ("shear", "divergence"):
            u, v = map(values, velocity)
            return {"velocity_x": u, "velocity_y": v}.get(name, np.hypot(u, v))

        def slopes(field: FloatArray) -> tuple[FloatArray, FloatArray]:
            by_xi, by_eta = values(field, 1, 0), values(field, 0, 1)
            return weighted_slopes(grid._distinct_shapes, reference, by_xi, by_eta)

        # The shear is that of k v, and the divergence is k² div(v/k).
        scales = nodes.in_cells(nodes.scales) ** (1 if name == "shear" else -1)
        (ux, uy), (vx, vy) = (slopes(scales * component) for component in velocity)
        if name == "shear":
            return np.hypot(ux - vy, uy + vx) / grid._determinants(reference)
        return (ux + vy) / grid._area_densities(reference)

    def _advance(self, time: float, step: float) -> float:
        nodes, options, transport = self._nodes, self._options, self._tracers.transport

        def nodal() -> Iterator[FloatArray]:  # one at a time, to spare memory
            yield self._at_nodes("thickness")
            yield np.minimum(self._at_nodes("concentration"), 1)
            yield from at_nodes(self._wind, nodes, time + step, "wind")
            yield from at_nodes(self._ocean, nodes, time + step, "ocean")

        self._tracers.set_velocity(self._mevp.velocity)
        transport.advance(step)
        relaxation = {"step": step, "alpha": options.alpha, "beta": options.beta}
        self._mevp.begin_step(transport.storage, nodal(), **relaxation)
        start = clock.perf_counter()
        self._mevp.subcycle(options.subcycles)
        self._subcycle_seconds += clock.perf_counter() - start
        self._subcycles += options.subcycles
        if self._comm.allreduce(int(not np.abs(self._mevp.velocity).max() < _RUNAWAY_SPEED)):
            raise SolverError(
                "the ice's speed grows without bound: raise solver.alpha and solver.beta"
            )
        return 0.0

    def _at_nodes(self, name: str) -> FloatArray:
        """The average of the cells' values there, each at least half its cell's mean.

        At the ice's edge, a cell would otherwise push with all its strength on a node of no mass.
        """
        values = self._tracers.at(name, self._nodes.reference)
        np.maximum(values, self._tracers.means(name)[..., None] / 2, out=values)
        return np.maximum(self._nodes.average(values), _TRACE_OF_ICE)

    def _state(self) -> dict[str, Stored]:
        nodes, rows = self._nodes, np.arange(self.grid.shape[0])[self.grid._rows]
        return {
            **self._tracers.state(),
            "velocity": Stored(self._mevp.velocity.swapaxes(0, 1), nodes.ids, nodes.owned),
            "stress": Stored(self._mevp.stress, rows, len(rows)),
        }

    def _state_changed(self) -> None:
        self._tracers.transport.join_columns()


_DERIVED = ("velocity_x", "velocity_y", "speed", "shear", "divergence")


def _coriolis(nodes: GridNodes) -> FloatArray:
    assert nodes.grid.crs
    latitudes = degrees_at(np.moveaxis(nodes.points, 0, -1), nodes.grid.crs)[..., 1]
    return coriolis_parameter(latitudes)


def _stress_functions(velocity_degree: int, chosen: int | None) -> int:
    if velocity_degree not in STABLE_STRESS_FUNCTIONS:
        raise InputError(f"velocity_degree must be 1 or 2, not {velocity_degree!r}")
    stable = STABLE_STRESS_FUNCTIONS[velocity_degree]
    allowed = [count for count in (1, 3, 6, 8) if count <= stable]
    if chosen is not None and chosen not in allowed:
        raise InputError(
            f"stress_functions must be one of {allowed} at this degree, not {chosen!r}"
        )
    if chosen not in (None, stable):
        _log.warning(
            "%d stress functions are too few for a velocity of degree %d: expect oscillations from "
            "cell to cell. The stable choice is %d.",
            *(chosen, velocity_degree, stable),
        )
    return chosen or stable
