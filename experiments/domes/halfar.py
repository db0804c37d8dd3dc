"""The case `halfar`: an isothermal dome that spreads under its own weight (Halfar 1983)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from cryofem.base import FloatArray
from cryofem.experiments.domes.shared import at_the_divide, centred, report
from cryofem.experiments.framework.cases import Case, Check, Outcome, Run
from cryofem.experiments.framework.settings import Unit
from cryofem.experiments.land_ice import (
    Flow,
    LandIce,
    create_sheet,
    evolve,
    extrude,
    require_flow_memory,
)
from cryofem.forms.laws import Constants, specific_weight
from cryofem.meshes.footprints import rectangle

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS_IN_RADIUS = 30


class Settings(LandIce):
    flow: Flow = Flow(model="sia")
    dome_height: Annotated[float, Unit("m")] = Field(
        3600.0, ge=10, le=2e4, description="At the start."
    )
    dome_radius: Annotated[float, Unit("m")] = Field(
        750e3, ge=100, le=1e7, description="At the start."
    )
    side: Annotated[float, Unit("m")] | None = Field(
        None, gt=0, description="Of the square footprint; by default it holds the final dome."
    )

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        self.require_isothermal()
        self.fill("mesh.resolution", self.dome_radius / _CELLS_IN_RADIUS)
        self.fill("mesh.layers", 4)
        self.fill("time.duration", 25e3)
        self.fill("side", self.dome_radius * max(3, 2.2 * self.exact.spread(self.duration)))
        return self

    @property
    def exact(self) -> "Halfar":
        flow = self.flow
        return Halfar(self.dome_height, self.dome_radius, flow.constant_rate, flow.glen_exponent)


@dataclass(frozen=True)
class Halfar:
    """The exact solution, with t counted from when the dome has this height and radius."""

    height: float
    radius: float
    rate_factor: float
    n: float = 3.0

    def spread(self, elapsed: float) -> float:
        """The radius over the first one."""
        n, constants = self.n, Constants()
        gamma = 2 * self.rate_factor * specific_weight(constants) ** n / (n + 2)
        age = ((2 * n + 1) / (n + 1)) ** n * self.radius ** (n + 1) / self.height ** (2 * n + 1)
        age /= (5 * n + 3) * gamma
        return float((1 + elapsed / age) ** (1 / (5 * n + 3)))

    def thickness(self, distance: FloatArray, elapsed: float) -> FloatArray:
        n, spread = self.n, self.spread(elapsed)
        inside = np.maximum(1 - (distance / (spread * self.radius)) ** (1 + 1 / n), 0)
        return self.height / spread**2 * inside ** (n / (2 * n + 1))


def _run(settings: Settings, run: Run) -> Outcome:
    flow, resolution, duration = settings.flow, settings.mesh.cell_size, settings.duration
    exact = settings.exact
    side = 2 * resolution * np.ceil((settings.side or 0) / (2 * resolution) - 1e-9)
    require_flow_memory(run.comm, settings, 2 * (side / resolution) * (side / resolution), 2)
    with run.timed("mesh"):
        footprint = centred(rectangle(side, side, resolution, comm=run.comm))
        start = {"base": 0, "thickness": lambda x: exact.thickness(np.hypot(*x), 0)}
        sheet = create_sheet(extrude(footprint, settings, comm=run.comm, **start), settings)
    finished = evolve(sheet, settings, run, lambda: at_the_divide(sheet))

    x = np.linspace(0, side / 2, 400)
    ours, truth = sheet.thickness(np.column_stack([x, 0 * x])), exact.thickness(x, duration)

    def draw(axes: "Axes") -> None:
        axes.plot(x / 1e3, exact.thickness(x, 0), ":", color="0.5", label="start")
        axes.plot(x / 1e3, truth, color="0.2", label="Halfar (1983)")
        axes.plot(x / 1e3, ours, "--", label="cryofem")
        axes.set(xlabel="x (km)", ylabel="thickness (m)")
        axes.legend()

    report(run, finished, f"Halfar's dome after {duration:g} yr", draw)
    is_default = (
        resolution <= settings.dome_radius / _CELLS_IN_RADIUS and settings.has_default_steps
    )
    binding = is_default and flow.model == "sia" and settings.initial is None
    binding &= side > 2.1 * settings.dome_radius * exact.spread(duration)
    check = Check(
        "dome height (m)",
        ours[0],
        truth[0],
        "Halfar (1983)",
        0.01,
        binding,
        relative=True,
        kind="exact",
    )
    return Outcome(finished.results, [check], finished.rows)


CASE = Case("halfar", "A spreading dome, against the exact shallow-ice solution.", Settings, _run)
