"""The case `enthalpy-slab`: experiments A and B of Kleiner et al. (2015)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cryofem.base import SECONDS_PER_YEAR, FloatArray, behind
from cryofem.experiments.framework.cases import Case, Check, Outcome, Run
from cryofem.experiments.framework.figures import draw_series, save_figure
from cryofem.experiments.framework.recording import Recording, Row, write_fields
from cryofem.experiments.framework.settings import Checkpoints, Section, Time
from cryofem.forms.laws import Constants, specific_weight
from cryofem.meshes.columns import ExtrudedMesh
from cryofem.meshes.footprints import interval
from cryofem.models.land_ice.thermal import Enthalpy, PrescribedSlab

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SOURCE = "Kleiner et al. (2015)"
_WARMING, _COOLING = 100e3, 150e3
_REFREEZING_AFTER, _TRANSITION_HEIGHT, _BASAL_WATER = 4684.7, 18.95, 2.07
_THICKNESS = {"A": 1000.0, "B": 200.0}
_DEFAULTS = {"A": (10, 300e3), "B": (100, 10e3)}


class Layers(Section):
    layers: int | None = Field(None, ge=1, le=250, description="Number of element layers.")


class Degree(Section):
    degree: int = Field(2, ge=1, le=8, description="Vertical degree of the enthalpy.")


class Solver(Section):
    reference: bool = Field(False, description="Run from the UFL form through DOLFINx, slowly.")


class Settings(Section):
    experiment: Literal["A", "B"] = Field(
        "A", description="A: a base that thaws and refreezes. B: a steady temperate layer."
    )
    mesh: Layers = Layers()
    thermal: Degree = Degree()
    time: Time = Time(max_step=100.0, output_interval=100.0)
    solver: Solver = Solver()
    checkpoint: Checkpoints = Checkpoints()

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        self.fill("mesh.layers", _DEFAULTS[self.experiment][0])
        self.fill("time.duration", _DEFAULTS[self.experiment][1])
        return self


def _set_up(settings: Settings, run: Run) -> PrescribedSlab:
    thickness, start = _THICKNESS[settings.experiment], settings.time.start
    footprint = interval(3 * thickness, thickness, periodic=True, comm=run.comm)
    mesh = ExtrudedMesh(
        footprint, settings.mesh.layers or 1, base=0, thickness=thickness, comm=run.comm
    )
    if settings.experiment == "A":
        thermal = Enthalpy(
            mesh,
            surface_temperature=lambda _, t: 268.15 if _WARMING < t - start <= _COOLING else 243.15,
            geothermal_flux=0.042,
            degree=settings.thermal.degree,
            max_basal_water=np.inf,
            constants=Constants(latent_heat=3.34e5, melting_slope=7.9e-8),
            start=start,
        )
        return PrescribedSlab(behind(thermal), lambda _: 0, lambda _: 0)
    constants = Constants(melting_slope=0.0)
    thermal = Enthalpy(
        mesh,
        surface_temperature=270.15,
        geothermal_flux=0.0,
        degree=settings.thermal.degree,
        max_water_fraction=1.0,
        temperate_diffusivity=1e-5,
        constants=constants,
    )
    behind(thermal).values[:] = behind(thermal).laws.cold_enthalpy(271.65)
    stress = specific_weight(constants) * np.sin(np.radians(4)) * thickness
    heating = 2 * 5.3e-24 * SECONDS_PER_YEAR * stress**4
    return PrescribedSlab(behind(thermal), lambda _: -0.2, lambda sigma: heating * (1 - sigma) ** 4)


def _run(settings: Settings, run: Run) -> Outcome:
    slab, time = _set_up(settings, run), settings.time
    slab.thermal.is_reference, duration = settings.solver.reference, time.duration or 0.0
    recording = Recording(time.simulation(slab), settings, run, slab.snapshot)
    stops = [t for t in (_WARMING, _COOLING) if t < duration and settings.experiment == "A"]
    recording.run(
        [*stops, duration], time.output_interval, settings.checkpoint.interval, time.frames
    )
    write_fields(run.directory / "fields.nc", recording.snapshot())

    thermal, rows = slab.thermal, recording.rows
    heights = thermal.space.sigma * _THICKNESS[settings.experiment]
    temperature, _, water = (thermal.space.nodes.gather(v)[0] for v in thermal.phases())
    layers, full_duration = _DEFAULTS[settings.experiment]
    is_resolved = (settings.mesh.layers or 1) >= layers and settings.thermal.degree >= 2
    binding = (
        is_resolved and duration >= full_duration and (time.step or time.max_step or np.inf) <= 100
    )
    if settings.experiment == "A":
        found = {"refreezing_after_yr": _refreezing_after(rows, time.start)}
        binding &= (time.output_interval or np.inf) <= 100
        name, value = "time from the cooling to refreezing (yr)", found["refreezing_after_yr"]
        checks = [
            Check(
                name, value, _REFREEZING_AFTER, _SOURCE, 0.02, binding, relative=True, kind="exact"
            )
        ]
    else:
        found = {"transition_height_m": (transition := _transition(heights, water))}
        checks = [
            Check(
                "height of the transition (m)",
                transition,
                _TRANSITION_HEIGHT,
                _SOURCE,
                1,
                binding,
                kind="exact",
            ),
            Check(
                "water at the base (%)",
                100 * water[0],
                _BASAL_WATER,
                _SOURCE,
                0.1,
                binding,
                kind="exact",
            ),
        ]

    def draw(figure: "Figure") -> None:
        figure.set_layout_engine("constrained")
        left, right = figure.subplots(1, 2)
        if settings.experiment == "A":
            draw_series(left, rows, "basal_temperature_K", "basal temperature (K)")
            draw_series(right, rows, "basal_melt_rate_m_per_yr", "basal melt (m/yr of water)")
            published = [time.start + _COOLING + _REFREEZING_AFTER], [0.0]
        else:
            left.plot(temperature, heights)
            left.set(xlabel="temperature (K)", ylabel="height (m)")
            right.plot(100 * water, heights)
            right.set(xlabel="water (%)", ylabel="height (m)", ylim=(-1, 50))
            published = [0, _BASAL_WATER], [_TRANSITION_HEIGHT, 0]
        right.plot(*published, "o", color="0.25", label=f"exact, {_SOURCE}")
        right.legend()
        figure.suptitle(f"Enthalpy benchmark {settings.experiment}")

    save_figure(run.comm, run.directory / "report.png", (11, 4.5), draw)
    return Outcome(rows[-1] | found, checks, rows)


def _refreezing_after(rows: Sequence[Row], start: float) -> float:
    """When the melt rate first changes sign after the cooling; NaN if it has not."""
    times = np.array([row["time_yr"] for row in rows]) - start - _COOLING
    melt = np.array([row["basal_melt_rate_m_per_yr"] for row in rows])
    for i in np.flatnonzero((times[1:] > 0) & (melt[:-1] > 0) & (melt[1:] <= 0))[:1]:
        return float(np.interp(0, melt[[i + 1, i]], times[[i + 1, i]]))
    return np.nan


def _transition(heights: FloatArray, water: FloatArray) -> float:
    """Halfway between the highest node with water and the next."""
    wet = np.flatnonzero(water > 0)
    return float(heights[wet[-1] : wet[-1] + 2].mean()) if len(wet) else 0.0


CASE = Case("enthalpy-slab", f"The enthalpy benchmarks of {_SOURCE}.", Settings, _run)
