"""The case `ross`."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from cryofem.base import SECONDS_PER_YEAR, FloatArray, InputError, Snapshot, behind, on_root
from cryofem.experiments.framework.cases import Case, Check, Outcome, Run
from cryofem.experiments.framework.figures import draw_map, save_figure
from cryofem.experiments.framework.recording import Keeper
from cryofem.experiments.framework.settings import Time, Unit
from cryofem.experiments.land_ice import (
    Flow,
    Inversion,
    LandIce,
    Mesh,
    Solver,
    calibrate_parameter,
    create_flow,
    extrude,
    require_flow_memory,
    solve_once,
)
from cryofem.experiments.ross.data import SPACING, Ross, Velocities, read_ross
from cryofem.experiments.ross.setup import (
    coast_velocity,
    interpolated,
    shelf_footprint,
    stations_on,
)
from cryofem.files.reading.text import blaming
from cryofem.files.writing import read_summary, write_table
from cryofem.forms.elements import map_field
from cryofem.forms.laws import Constants
from cryofem.meshes.footprints import Footprint
from cryofem.meshes.remeshing import UNIT_TRIANGLE_AREA
from cryofem.models.land_ice.flow import FlowModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RATE_FACTOR = 1.9e8**-3 * SECONDS_PER_YEAR  # from the published hardness, in Pa s^(1/3)
_STATION_ERROR, _PUBLISHED_STATIONS = 30.0, 156  # m/yr
_SOURCE = "the five models of MacAyeal et al. (1996), Table 1, as given in PISM's manual"
_WORST_CHI_SQUARED, _MAX_SPEEDS = 12_518.0, (1379.0, 1663.0)


class Settings(LandIce):
    data: Path = Field(
        description="The folder with 111by147Grid.dat, kbc.dat, inlets.dat and riggs_clean.dat."
    )
    mesh: Mesh = Mesh(resolution=SPACING, layers=1)
    flow: Flow = Flow(model="ssa", horizontal_degree=1, rate_factor=_RATE_FACTOR)
    ice_density: Annotated[float, Unit("kg m^-3")] = Field(
        Constants().ice_density, ge=800, le=1000, description="The speed is sensitive to it."
    )
    invert: bool = Field(False, description="Fit the rate factor to the gridded speed.")
    inversion: Inversion = Inversion()

    @model_validator(mode="after")
    def _require_one_shelf_solve(self) -> Self:
        self.require_isothermal()
        if self.flow.model != "ssa":
            raise ValueError("flow.model: this case is for ssa")
        if self.flow.glen_exponent != 3 and self.flow.rate_factor == _RATE_FACTOR:
            raise ValueError("a glen_exponent other than 3 needs its own rate_factor")
        if self.time != Time() or self.initial is not None:
            raise ValueError("time and initial have no effect: the shelf does not evolve")
        if not self.invert and dict(self.inversion) != dict(Inversion()):
            raise ValueError("the inversion settings have no effect without invert=true")
        return self

    @property
    def is_published(self) -> bool:
        """Whether this is the intercomparison's hardness, at its resolution or finer."""
        return (
            math.isclose(self.flow.constant_rate, _RATE_FACTOR, rel_tol=1e-3)
            and self.ice_density == Constants().ice_density
            and self.mesh.cell_size <= SPACING
            and self.mesh.minimum_thickness <= Mesh().minimum_thickness
            and self.solver.tolerance <= Solver().tolerance
        )


def _run(settings: Settings, run: Run) -> Outcome:
    if run.restart and on_root(run.comm, lambda: read_summary(run.folder).get("finished", True)):
        raise InputError("--restart: the shelf does not evolve, so there is nothing to continue")
    with blaming("data"):
        ross = on_root(run.comm, lambda: read_ross(settings.data))
    cells = ross.is_shelf.sum() * (SPACING / settings.mesh.cell_size) ** 2 / UNIT_TRIANGLE_AREA
    require_flow_memory(run.comm, settings, cells, 2, floating=True)
    with run.timed("mesh"):
        footprint = shelf_footprint(ross, settings.mesh.cell_size, run.comm)
        stations = stations_on(footprint, ross.stations)
        flow = _shelf(footprint, ross, settings, run)
    modelled = {}

    def uniform(keeper: Keeper) -> dict[str, object]:
        with run.timed("uniform rate factor"):
            flow.solve()
        velocity = flow.surface_velocity(stations.points)[:, :2]
        keeper.notes["uniform_velocity"] = velocity.tolist()
        return {f"uniform_{name}": value for name, value in misfits(velocity, stations).items()}

    def calibrate(keeper: Keeper) -> None:
        keeper.once("uniform rate factor", lambda: uniform(keeper))
        modelled["uniform"] = np.array(keeper.notes["uniform_velocity"])
        speed = partial(interpolated, ross.speed)
        calibrate_parameter(flow, "rate_factor", speed, settings.inversion, run, keeper)

    finished = solve_once(flow, settings, run, calibrate if settings.invert else None)
    results: dict[str, object] = {"stations": len(stations.points)}
    velocity = flow.surface_velocity(stations.points)[:, :2]
    modelled["inverted" if settings.invert else "uniform"] = velocity
    _write_stations(run, stations, velocity)
    draw = partial(_draw, whole=finished.whole, stations=stations, modelled=modelled)
    save_figure(run.comm, run.directory / "report.png", (6.5 * (1 + len(modelled)), 5), draw)
    found = misfits(velocity, stations)
    checks = [] if settings.invert else _checks(found["chi_squared"], flow, settings)
    return Outcome(finished.results | results | found, checks)


def _checks(chi_squared: float, flow: FlowModel, settings: Settings) -> list[Check]:
    """The speed does not bind: it depends on the densities, which the source does not give."""
    worst, binding = _WORST_CHI_SQUARED, settings.is_published
    theirs: dict[str, Any] = {"kind": "published", "limit_source": "the spread of those models"}
    return [
        Check("χ² at the stations", chi_squared, (0.0, worst), _SOURCE, binding=binding, **theirs),
        Check(
            "greatest speed (m/yr)",
            flow.max_surface_speed,
            _MAX_SPEEDS,
            _SOURCE,
            binding=False,
            caveat="It depends strongly on the density of the ice, which our source does not give.",
            **theirs,
        ),
    ]


def _shelf(footprint: Footprint, ross: Ross, settings: Settings, run: Run) -> FlowModel:
    """All of it floats, as in the intercomparison, whatever the seabed."""
    thickness, deep = partial(interpolated, ross.thickness), -2 * ross.thickness.max()
    mesh = extrude(footprint, settings, base=deep, thickness=thickness, comm=run.comm)
    rate_factor = map_field(mesh, settings.flow.constant_rate)
    sides = {"coast": partial(coast_velocity, ross.inflow)}
    constants = Constants(ice_density=settings.ice_density)
    flow = create_flow(mesh, settings, rate_factor=rate_factor, sides=sides, constants=constants)
    if settings.invert:
        behind(flow).parameters["rate_factor"] = (
            rate_factor,
            f"Pa-{settings.flow.glen_exponent:g} yr-1",
        )
    return flow


def misfits(velocity: FloatArray, stations: Velocities) -> dict[str, float]:
    """χ² = (156/N) Σ |u − u_obs|² / (30 m/yr)² over N stations, and the RMS of |u − u_obs|."""
    mean_square = float(np.mean(np.sum((velocity - stations.values) ** 2, axis=1)))
    return {
        "chi_squared": _PUBLISHED_STATIONS * mean_square / _STATION_ERROR**2,
        "station_rms_misfit_m_per_yr": math.sqrt(mean_square),
    }


def _write_stations(run: Run, stations: Velocities, velocity: FloatArray) -> None:
    names = ["x_m", "y_m", *(f"{kind}{c}_m_per_yr" for kind in ("observed_", "") for c in "uv")]
    columns = np.hstack([stations.points, stations.values, velocity]).T
    write_table(run.comm, run.directory / "stations.csv", dict(zip(names, columns, strict=True)))


def _draw(
    figure: "Figure", whole: Snapshot, stations: Velocities, modelled: dict[str, FloatArray]
) -> None:
    figure.set_layout_engine("constrained")
    *maps, scatter = figure.subplots(1, 1 + len(modelled))
    for axes, name in zip(maps, ("surface_speed", "rate_factor"), strict=False):
        draw_map(axes, whole, name)
    maps[0].plot(*stations.points.T / 1e3, "o", markersize=3, color="w", markeredgecolor="0.2")
    observed = np.linalg.norm(stations.values, axis=1)
    scatter.axline((0, 0), slope=1, color="0.6", linewidth=1)
    for name, velocity in modelled.items():
        label = f"{name} rate factor, χ² = {misfits(velocity, stations)['chi_squared']:.0f}"
        scatter.plot(observed, np.linalg.norm(velocity, axis=1), "o", markersize=4, label=label)
    scatter.set(xlabel="observed speed (m/yr)", ylabel="modelled speed (m/yr)")
    scatter.legend()
    figure.suptitle(f"The Ross Ice Shelf against {len(observed)} RIGGS stations")


CASE = Case(
    "ross", "The Ross Ice Shelf against the RIGGS stations (MacAyeal et al. 1996).", Settings, _run
)
