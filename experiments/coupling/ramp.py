"""The case `ramp`: an ice shelf that thins linearly."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cryofem.base import BoolArray, FloatArray, Snapshot
from cryofem.experiments.framework.cases import Case, Check, Outcome, Run
from cryofem.experiments.framework.figures import draw_field, save_figure
from cryofem.experiments.framework.settings import Unit
from cryofem.experiments.land_ice import (
    LandIce,
    Mesh,
    coupled_work,
    create_sheet,
    evolve,
    extrude,
    require_flow_memory,
)
from cryofem.forms.laws import Constants
from cryofem.meshes.footprints import interval, rectangle
from cryofem.models.land_ice.flow.common import Side

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Length = Annotated[float, Unit("m")]

_CONSTANTS = Constants(ice_density=900, seawater_density=1000, gravity=9.81)


class Settings(LandIce):
    mesh: Mesh = Mesh(layers=2)
    dimension: int = Field(2, ge=2, le=3, description="2 for a flowline, or 3.")
    length: Length = Field(200e3, gt=0, description="From the inflow to the front.")
    width: Length = Field(20e3, gt=0, description="Between the walls, in 3D.")
    walls: Literal["free-slip", "no-slip"] = Field("free-slip", description="In 3D.")
    inflow_speed: Annotated[float, Unit("m/yr")] = Field(100.0, ge=0, description="At x = 0.")
    inflow_thickness: Length = Field(400.0, gt=0, le=5e3, description="At x = 0.")
    front_thickness: Length = Field(200.0, gt=0, le=5e3, description="At the front.")
    interface: float = Field(
        0.5, ge=0, le=1, description="Where coupled turns to the shelf model, as a share of length."
    )
    bulge: Length = Field(0.0, description="In 3D, moves the interface's middle seaward.")

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        self.require_isothermal()
        self.flow.require_floating_ice()
        if self.dimension == 2 and (self.walls != "free-slip" or self.bulge):
            raise ValueError("walls and bulge have no effect without dimension=3")
        self.fill("mesh.resolution", self.length / (100 if self.dimension == 2 else 80))
        return self

    def thickness(self, x: FloatArray) -> FloatArray:
        return np.interp(x[0], [0, self.length], [self.inflow_thickness, self.front_thickness])

    def is_shelf(self, x: FloatArray) -> BoolArray:
        bulge = self.bulge * np.sin(np.pi * x[-1] / self.width)
        return np.asarray(x[0] >= (self.interface - 1e-9) * self.length + bulge)

    def exact_speed(self, x: float) -> float:
        """Of the shallow shelf between free walls: u₀ + ∫ A (ρ g (1 − ρ/ρ_w) H/4)ⁿ dx."""
        from scipy.integrate import quad

        density, power = _CONSTANTS.ice_density, self.flow.glen_exponent
        load = density * _CONSTANTS.gravity * (1 - density / _CONSTANTS.seawater_density) / 4
        integral, _ = quad(lambda at: (load * self.thickness(np.array([at]))) ** power, 0, x)
        return float(self.inflow_speed + self.flow.constant_rate * integral)


def _run(settings: Settings, run: Run) -> Outcome:
    length, size, is_3d = settings.length, settings.mesh.cell_size, settings.dimension == 3
    cells = length / size * (2 * settings.width / size if is_3d else 1)
    require_flow_memory(run.comm, settings, cells, settings.dimension - 1, floating=True)

    def moving_at(speed: float) -> Side:
        return lambda _: [speed, *[0.0] * is_3d, *[None] * settings.flow.has_stokes]

    sides = {"left": moving_at(settings.inflow_speed)}
    with run.timed("mesh"):
        if is_3d:
            footprint = rectangle(length, settings.width, size, comm=run.comm)
            sides |= dict.fromkeys(
                ["front", "back"], "free-slip" if settings.walls == "free-slip" else moving_at(0.0)
            )
        else:
            footprint = interval(length, size, comm=run.comm)
        deep = -2 * max(settings.inflow_thickness, settings.front_thickness) - 1e3
        work = coupled_work(settings, settings.is_shelf)
        mesh = extrude(
            footprint, settings, base=deep, thickness=settings.thickness, comm=run.comm, **work
        )
        within: dict[str, Any] = {"within": settings.is_shelf} if work else {}
        sheet = create_sheet(
            mesh, settings, floating=True, sides=sides, constants=_CONSTANTS, **within
        )
    finished = evolve(sheet, settings, run)
    x = np.linspace(0, length, 101)
    axis = np.column_stack([x, np.full_like(x, settings.width / 2)])[:, : 1 + is_3d]
    speed = sheet.flow.surface_velocity(axis)[:, 0]
    draw = partial(_draw, settings=settings, whole=finished.whole, x=x, speed=speed)
    save_figure(run.comm, run.directory / "report.png", (11, 7), draw)
    results = {"middle_speed_m_per_yr": float(speed[50]), "front_speed_m_per_yr": float(speed[-1])}
    checks = []
    if settings.walls == "free-slip" and settings.duration == 0 and settings.initial is None:
        source, exact = "the exact shallow shelf", settings.exact_speed(length / 2)
        binding = settings.flow.model == "ssa" and size <= length / 80
        name = "speed at half the length (m/yr)"
        checks.append(
            Check(name, float(speed[50]), exact, source, 5e-4, binding, relative=True, kind="exact")
        )
    return Outcome(finished.results | results, checks, finished.rows)


def _draw(
    figure: "Figure", settings: Settings, whole: Snapshot, x: FloatArray, speed: FloatArray
) -> None:
    figure.set_layout_engine("constrained")
    field, profile = figure.subplots(2)
    draw_field(field, whole, "speed")
    profile.plot(x / 1e3, speed, label="at the surface")
    exact = [settings.exact_speed(at) for at in x[::5]]
    profile.plot(x[::5] / 1e3, exact, "o", color="0.25", label="exact shallow shelf, free walls")
    profile.set(xlabel="x (km)", ylabel="speed (m/yr)")
    profile.legend()
    figure.suptitle(f"Ice-shelf ramp in {settings.dimension}D, {settings.flow.name}")


CASE = Case("ramp", "An ice shelf that thins linearly (van Dongen et al. 2018).", Settings, _run)
