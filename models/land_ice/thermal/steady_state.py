"""The joint steady state of the flow and the enthalpy, on a fixed geometry."""

import logging
import math
from collections.abc import Callable

import numpy as np

from cryofem.base import SolverError
from cryofem.models.land_ice.flow.common import Flow
from cryofem.models.land_ice.thermal.columns import EnthalpyColumns
from cryofem.models.land_ice.thermal.processes import melt_as_ice

_log = logging.getLogger("cryofem")


def equilibrate(
    flow: Flow,
    heat: EnthalpyColumns,
    *,
    solve: Callable[[], object],
    removes_melt: bool,
    time: float,
    tolerance: float,
    max_iterations: int,
    callback: Callable[[], object] | None,
) -> int:
    """By turns, with Aitken's relaxation. Returns their number."""
    owned, thickness = heat.space.nodes.owned, flow.mesh.thickness
    relaxation, former, change = 1.0, None, math.inf
    for iteration in range(1, max_iterations + 1):
        solve()
        flux = flow.present_flux()
        transport, sources = flux.transport(heat.rule), flux.heat(heat.rule)
        rise = heat.rise(transport, np.zeros(owned), removes_melt * melt_as_ice(heat)[:owned])
        before, is_shelf = heat.values.copy(), flow.survey.floats(thickness)
        heat.advance(transport, sources, rise, thickness, time, math.inf, is_shelf)
        update = heat.values - before
        change = heat.mean_kelvin(update, power=1)
        _log.info("  steady state %d: the temperature changes by %.2g K", iteration, change)
        if change < tolerance:
            solve()
            return iteration
        if former is not None:
            new, old, gap = (heat.mean_kelvin(v) ** 2 for v in (update, former, update - former))
            relaxation = min(max(relaxation * (old - new + gap) / (2 * gap), 0.1), 1.0)
        heat.values[:] = before + relaxation * update
        former = update
        if callback is not None:
            callback()
    raise SolverError(
        f"no thermal steady state after {max_iterations} iterations (the last changed the "
        f"temperature by {change:.2g} K). Allow more, or run through time instead"
    )
