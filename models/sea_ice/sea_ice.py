"""Sea ice that drifts and deforms under wind and ocean (Richter et al. 2023)."""

import logging
import math
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from cryofem.base import FloatArray, Front, InputError, behind
from cryofem.forms.seaice import (
    STABLE_STRESS_FUNCTIONS,
    Rheology,
    SeaIceConstants,
    ViscousPlastic,
    coriolis_parameter,
    follows_latitude,
)
from cryofem.kernels.seaice import Mevp, MevpProblem
from cryofem.meshes.grids import GridNodes, SeaIceGrid
from cryofem.meshes.projections import degrees_at
from cryofem.models.core import AddedTerms, Process, State, TermFunction
from cryofem.models.sea_ice.dynamics import MevpOptions, Subcycling
from cryofem.models.sea_ice.inputs import CellValues, VectorForcing
from cryofem.models.sea_ice.pack import Pack
from cryofem.models.sea_ice.pack_store import DERIVED, PackStore
from cryofem.models.sea_ice.reference import ReferenceMevp
from cryofem.models.sea_ice.tracers import UNBOUNDED, Tracers

_log = logging.getLogger("cryofem")


class SeaIce(Front[Pack]):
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
        processes: Physics of your own. Each step calls them in this order, after the dynamics.
        extra_terms: A function of the velocity, its test function and the measures, whose form is
            added to the momentum's residual, in N. A drag is ``c * dot(u, v) * measures.area``.
            If it has a further parameter `state`, it can read ``state.field(name)``.
    """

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
        processes: Iterable[Process] = (),
        extra_terms: TermFunction | None = None,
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
            if not name.isidentifier() or name in (*given, *DERIVED):
                raise InputError(f"'{name}' cannot name a tracer: it is taken, or is not one word")
            given[name] = values, UNBOUNDED
        nodes, constants = GridNodes(behind(grid), velocity_degree), constants or SeaIceConstants()
        solver = solver or MevpOptions()
        carried = Tracers(nodes, tracer_degree, given, reference=solver.reference)
        coriolis = _coriolis(nodes) if grid.crs and follows_latitude(constants) else None
        problem = MevpProblem(nodes, functions, carried.functions, rheology, constants, coriolis)
        mevp = ReferenceMevp(problem) if solver.reference else Mevp(problem)
        momentum = Subcycling(problem, wind, ocean, solver)
        self._inner = Pack(PackStore(nodes, carried, mevp), momentum, constants)
        self.grid = grid
        self._inner.add(processes)
        if extra_terms is not None:
            momentum.expect_term(self._inner.store, AddedTerms(extra_terms, "SeaIce", ("state",)))

    @cached_property
    def state(self) -> State:
        """What the processes see."""
        return self._inner.state

    def add_process(self, process: Process) -> None:
        """After those that it has. The process declares its fields from the present state."""
        self._inner.add([process])

    def cell_means(self, name: str) -> FloatArray:
        """Over the whole grid, on every rank; NaN on land.

        `name` is a tracer's or an added field's, or velocity_x, velocity_y, speed (m/s), shear or
        divergence (1/s).
        """
        self._inner.settle()
        return self._inner.cell_field(name).values

    def diagnostics(self) -> dict[str, float]:
        """Over the sea; speed and shear count only cells with at least 15 % ice."""
        return self._inner.diagnostics()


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
