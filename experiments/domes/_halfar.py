"""The case `halfar`: an isothermal dome that spreads under its own weight (Halfar 1983)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from cryofem.experiments._case import Case, Check, Outcome, Run
from cryofem.experiments._settings import Unit
from cryofem.experiments.domes._shared import at_the_divide, centred, report
from cryofem.experiments.land_ice._building import create_sheet, extrude, require_flow_memory
from cryofem.experiments.land_ice._running import evolve
from cryofem.experiments.land_ice._settings import Flow, LandIce
from cryofem.forms._constants import Constants
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._shapes import rectangle

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS_IN_RADIUS = 30


class Settings(LandIce):
    flow: Flow = Flow(model="sia")
    dome_height: Annotated[float, Unit("m")] = Field(3600.0, ge=10, description="At the start.")
    dome_radius: Annotated[float, Unit("m")] = Field(750e3, ge=100, description="At the start.")

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        self.require_isothermal()
        self.fill("mesh.resolution", self.dome_radius / _CELLS_IN_RADIUS)
        self.fill("mesh.layers", 4)
        self.fill("time.duration", 25e3)
        return self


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
        gamma = 2 * self.rate_factor * (constants.ice_density * constants.gravity) ** n / (n + 2)
        age = ((2 * n + 1) / (n + 1)) ** n * self.radius ** (n + 1) / self.height ** (2 * n + 1)
        age /= (5 * n + 3) * gamma
        return float((1 + elapsed / age) ** (1 / (5 * n + 3)))

    def thickness(self, distance: FloatArray, elapsed: float) -> FloatArray:
        n, spread = self.n, self.spread(elapsed)
        inside = np.maximum(1 - (distance / (spread * self.radius)) ** (1 + 1 / n), 0)
        return self.height / spread**2 * inside ** (n / (2 * n + 1))


def _run(settings: Settings, run: Run) -> Outcome:
    flow, resolution, duration = settings.flow, settings.mesh.cell_size, settings.duration
    exact = Halfar(
        settings.dome_height, settings.dome_radius, flow.constant_rate, flow.glen_exponent
    )
    # The footprint grows in large jumps, so that a longer --restart usually has the same one.
    reach = settings.dome_radius * 1.5 ** max(
        np.ceil(np.log(1.1 * exact.spread(duration)) / np.log(1.5)), 1
    )
    side = 2 * resolution * np.ceil(reach / resolution)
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
    check = Check(
        "dome height (m)", ours[0], truth[0], "Halfar (1983)", 0.01, binding, relative=True
    )
    return Outcome(finished.results, [check], finished.rows)


CASE = Case("halfar", "A spreading dome, against the exact shallow-ice solution.", Settings, _run)
