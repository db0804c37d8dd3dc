"""The cases `eismint2` (Payne et al. 2000) and `dome`, its variant in Cuzzone et al. (2018)."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cryofem.experiments.domes.climates import CLIMATES, GEOTHERMAL_FLUX, Climate
from cryofem.experiments.domes.cuzzone_published import DURATION, RESOLUTION, value_checks
from cryofem.experiments.domes.eismint2_published import eismint2_checks
from cryofem.experiments.domes.shared import DIVIDE, at_the_divide, centred, report
from cryofem.experiments.domes.steady import steady_checks
from cryofem.experiments.framework.cases import Case, Outcome, Run
from cryofem.experiments.framework.settings import Years
from cryofem.experiments.land_ice import (
    Finished,
    Flow,
    LandIce,
    Mesh,
    Thermal,
    create_sheet,
    evolve,
    extrude,
    require_flow_memory,
)
from cryofem.files.writing import write_table
from cryofem.forms.laws import Constants, LinearFriction
from cryofem.meshes.footprints import Footprint, polygon, rectangle
from cryofem.models.land_ice.sheet import IceSheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDE = 1500e3
_DOME_RADIUS = 660e3
_EISMINT_DURATION = 200e3
_SIGMA = np.linspace(0, 1, 101)


class Eismint2(LandIce):
    mesh: Mesh = Mesh(resolution=25e3, layers=8, exponent=1.2)
    flow: Flow = Flow(model="sia", rate_factor="paterson-budd", horizontal_degree=1)
    thermal: Thermal = Thermal(model="cold")
    experiment: Literal["A", "B", "C", "D", "F", "G"] = Field(
        "A",
        description="A: growth from no ice. From its end, B: warmer; C, D: less snow. "
        "F: as A, but colder; G: as A, with sliding.",
    )
    spin_up: Years | None = Field(
        None, ge=0, description="Of A, before the start: 200 kyr for B to D without `initial`."
    )

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        follows_a = self.experiment in "BCD" and self.initial is None
        self.fill("spin_up", _EISMINT_DURATION * follows_a)
        self.fill("time.duration", _EISMINT_DURATION)
        return self

    @property
    def is_published(self) -> bool:
        """The published set-up, on the default mesh or a finer one."""
        default = Eismint2()
        return (
            self.mesh.cell_size <= default.mesh.cell_size
            and self.mesh.layer_count >= default.mesh.layer_count
            and self.thermal.degree >= default.thermal.degree
            and (self.mesh.exponent, self.mesh.minimum_thickness) == (1.2, 1.0)
            and (self.flow, self.thermal.model) == (default.flow, "cold")
            and self.duration == _EISMINT_DURATION
            and self.has_default_steps
        )


class Dome(LandIce):
    mesh: Mesh = Mesh(resolution=RESOLUTION, layers=4, exponent=1.2)
    flow: Flow = Flow(
        model="sia",
        rate_factor="cuffey-paterson",
        pressure_correction=False,
        horizontal_degree=1,
        vertical_degree=1,
    )
    thermal: Thermal = Thermal(model="polythermal")

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        self.fill("time.duration", DURATION)
        return self

    @property
    def is_published(self) -> bool:
        """The paper's set-up, with any vertical element."""
        default = Dome()
        return (
            self.mesh.cell_size <= default.mesh.cell_size
            and (self.mesh.exponent, self.mesh.minimum_thickness) == (1.2, 1.0)
            and self.flow == default.flow
            and self.thermal.model_copy(update={"degree": 2}) == default.thermal
            and self.initial is None
            and self.has_default_steps
        )


def _run_eismint2(settings: Eismint2, run: Run) -> Outcome:
    resolution, spin_up = settings.mesh.cell_size, settings.spin_up or 0.0
    require_flow_memory(run.comm, settings, 2 * (_SIDE / resolution) * (_SIDE / resolution), 2)
    footprint = centred(rectangle(_SIDE, _SIDE, resolution, comm=run.comm))
    title = f"EISMINT2 {settings.experiment}"
    _, finished = _grow(footprint, settings, run, title, settings.experiment, Constants(), spin_up)
    before = min(finished.rows, key=lambda row: abs(row["time_yr"] - settings.time.start))
    checks = eismint2_checks(settings.experiment, before, finished.rows[-1], settings.is_published)
    if spin_up and settings.experiment in "BCD":
        ends_of_a = eismint2_checks("A", before, before, settings.is_published)
        checks += [replace(check, name=f"{check.name} after the spin-up") for check in ends_of_a]
    return Outcome(finished.results, checks, finished.rows)


def _run_dome(settings: Dome, run: Run) -> Outcome:
    resolution = settings.mesh.cell_size
    require_flow_memory(run.comm, settings, 7.3 * _DOME_RADIUS**2 / resolution / resolution, 2)
    angles = np.linspace(0, 2 * np.pi, max(int(2 * np.pi * _DOME_RADIUS / resolution) + 2, 9))[:-1]
    outline = _DOME_RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])
    footprint = polygon(outline, resolution, comm=run.comm)
    title = f"Dome: {settings.mesh.layers} layers of degree {settings.thermal.degree}"
    constants = Constants(heat_capacity=2093.0)
    sheet, finished = _grow(footprint, settings, run, title, "A", constants)
    last, checks = finished.rows[-1], []
    if settings.duration >= DURATION and sheet.thermal is not None:
        degree, levels = settings.thermal.degree, settings.mesh.layer_count + 1
        is_resolved = degree >= 2 and levels >= 5
        checks = steady_checks(
            sheet.thermal, last, constants, settings.is_published and is_resolved
        )
        checks += value_checks((degree, levels), last)
    return Outcome(finished.results, checks, finished.rows)


def _grow(
    footprint: Footprint,
    settings: LandIce,
    run: Run,
    title: str,
    experiment: str,
    constants: Constants,
    spin_up: float = 0.0,
) -> tuple[IceSheet, Finished]:
    def climate(time: float) -> Climate:
        return CLIMATES["A" if spin_up and time < settings.time.start + 1e-6 else experiment]

    with run.timed("mesh"):
        sheet = create_sheet(
            extrude(footprint, settings, base=0, thickness=0, comm=run.comm),
            settings,
            mass_balance=lambda x, time: climate(time).mass_balance(x),
            surface_temperature=lambda x, time: climate(time).temperature(x),
            geothermal_flux=GEOTHERMAL_FLUX,
            remove_melt=False,
            friction=LinearFriction(1000.0) if experiment == "G" else None,
            constants=constants,
        )
    finished = evolve(sheet, settings, run, lambda: at_the_divide(sheet), spin_up)
    thermal = sheet.thermal
    temperature = None if thermal is None else thermal.temperature_profile(DIVIDE, _SIGMA)
    if temperature is not None:
        table = {"sigma": _SIGMA, "temperature_K": temperature}
        write_table(run.comm, run.directory / "divide.csv", table)

    def draw(axes: "Axes") -> None:
        if temperature is None:
            axes.set_visible(False)
        else:
            axes.plot(temperature, _SIGMA * finished.rows[-1]["divide_thickness_m"])
            axes.set(xlabel="temperature at the divide (K)", ylabel="height (m)")

    report(run, finished, title, draw)
    return sheet, finished


EISMINT2 = Case(
    "eismint2", "Thermomechanical ice sheets of Payne et al. (2000).", Eismint2, _run_eismint2
)
DOME = Case(
    "dome",
    "EISMINT2 A as Cuzzone et al. (2018) ran it. Their N layers are mesh.layers = N - 1.",
    Dome,
    _run_dome,
)
