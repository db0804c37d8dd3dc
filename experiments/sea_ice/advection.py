"""The case `seaice-advection`: the two transport tests of Richter et al. (2023)."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal, Self

from mpi4py import MPI
import numpy as np
from pydantic import Field, model_validator

from cryofem.base import FloatArray, behind
from cryofem.experiments.framework.cases import Case, Check, Outcome, Run
from cryofem.experiments.framework.figures import draw_map, gather, save_figure
from cryofem.experiments.framework.recording import Recording, Row, write_fields
from cryofem.experiments.framework.settings import FRAMES, Checkpoints, Section
from cryofem.experiments.sea_ice.benchmark import box_corners
from cryofem.experiments.sea_ice.running import require_grid_memory
from cryofem.experiments.sea_ice.settings import TransportSolver
from cryofem.meshes.grids import GridNodes, SeaIceGrid
from cryofem.models.core import Simulation
from cryofem.models.sea_ice import UNBOUNDED, Advection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SOURCE = "the tests of neXtSIM-DG, Advection_test.cpp of October 2024"
_RING_SOURCE = "the tests of neXtSIM-DG, AdvectionPeriodicBC_test.cpp of October 2024"
_WIDTH, _HEIGHT, _RING_PERIOD = 409600.0, 512000.0, 250e3
# By level: degrees 0, 1 and 2 on the uniform grid, then on the distorted one.
_BUMP_ERRORS = {
    1: (4.828826e-2, 1.342728e-2, 4.027489e-3, 4.846109e-2, 1.563905e-2, 4.920768e-3),
    2: (4.310564e-2, 5.857489e-3, 1.240019e-3, 4.391857e-2, 6.792700e-3, 1.583151e-3),
    3: (3.579399e-2, 2.275681e-3, 2.846013e-4, 3.703804e-2, 2.736992e-3, 3.886960e-4),
    4: (2.693749e-2, 7.356408e-4, 4.545956e-5, 2.833446e-2, 9.210996e-4, 6.716290e-5),
    5: (1.845678e-2, 1.917717e-4, 4.685143e-6, 1.966620e-2, 2.512806e-4, 7.585379e-6),
}
# By level: degrees 0, 1 and 2. Above degree 0 they depend on the limiter, and ours is another.
_RING_ERRORS = {
    1: (1.03385, 1.09497, 0.71704),
    2: (1.14514, 0.83852, 0.46135),
    3: (1.06816, 0.58502, 0.32770),
    4: (0.95252, 0.40006, 0.23425),
}
_RING_TOLERANCES = 0.01, 0.15, 0.15


class Settings(Section):
    experiment: Literal["bump", "ring"] = Field(
        "bump",
        description="One turn of a smooth bump; or of four shapes in a ring, with the limiter.",
    )
    level: int = Field(2, ge=1, le=12, description="Each level halves the cells and the step.")
    tracer_degree: Literal[0, 1, 2] = Field(2, description="Of the discontinuous elements.")
    distorted: bool = Field(False, description="Bend the bump's grid.")
    solver: TransportSolver = TransportSolver()
    frames: int = FRAMES
    checkpoint: Checkpoints = Checkpoints()

    @model_validator(mode="after")
    def _the_ring_is_always_curved(self) -> Self:
        if self.distorted and self.experiment == "ring":
            raise ValueError("distorted is for the bump only")
        return self


def _smooth_bump(squared_radius: FloatArray) -> FloatArray:
    return np.exp(-1 / np.maximum(1 - squared_radius, 1e-9))


def _bump(x: FloatArray) -> FloatArray:
    return _smooth_bump(40 * ((x[0] / _WIDTH - 0.25) ** 2 + (x[1] / _WIDTH - 0.5) ** 2))


def _shapes(x: FloatArray) -> FloatArray:
    left, right, low, high = (
        np.hypot(x[0] - 175e3 * i, x[1] - 175e3 * j) / 50e3
        for i, j in ((-1, 0), (1, 0), (0, -1), (0, 1))
    )
    slot = (np.abs(x[0]) <= 15e3) & (x[1] <= 175e3)
    return (
        np.e * _smooth_bump(left**2) + np.maximum(1 - right, 0) + (low < 1) + ((high < 1) & ~slot)
    )


def set_up(settings: Settings, comm: MPI.Comm) -> Advection:
    """The tracer at the start, in its velocity."""
    scale, degree = 2 ** (settings.level - 1), settings.tracer_degree
    require_grid_memory(comm, 624 * scale**2, "lower the level")
    if settings.experiment == "bump":
        x, y = box_corners(26 * scale, 24 * scale, distorted=settings.distorted)
        nodes = GridNodes(behind(SeaIceGrid(_WIDTH * x, _HEIGHT * y, comm=comm)), 1)
        return Advection(
            nodes,
            degree,
            _bump,
            UNBOUNDED,
            lambda x, _: (np.pi * (2 * x[1] / _WIDTH - 1), np.pi * (1 - 2 * x[0] / _WIDTH)),
            reference=settings.solver.reference,
        )
    turn, outwards = box_corners(4 * scale, 32 * scale, distorted=False)
    corners = (100e3 + 150e3 * outwards) * np.exp(-2j * np.pi * turn)
    nodes = GridNodes(behind(SeaIceGrid(corners.real, corners.imag, periodic="x", comm=comm)), 1)
    rate = 2 * np.pi / _RING_PERIOD
    return Advection(
        nodes,
        degree,
        _shapes,
        (0, 1),
        lambda x, _: (rate * x[1], -rate * x[0]),
        reference=settings.solver.reference,
    )


def _run(settings: Settings, run: Run) -> Outcome:
    model, is_bump = set_up(settings, run.comm), settings.experiment == "bump"
    before = gather(model.snapshot())
    period = _WIDTH if is_bump else _RING_PERIOD
    steps = (200 if is_bump else 50) * 2 ** (settings.level - 1) * (settings.tracer_degree + 1) ** 2
    recording = Recording(Simulation(model, step=period / steps), settings, run, model.snapshot)
    recording.run([period], period / 50, settings.checkpoint.interval, settings.frames)
    error = model.tracers.distance("tracer", _bump if is_bump else _shapes)
    error /= _WIDTH if is_bump else 100e3
    snapshot = recording.snapshot()
    write_fields(run.directory / "fields.nc", snapshot)
    after = gather(snapshot)

    def draw(figure: "Figure") -> None:
        panels = zip(figure.subplots(1, 2), (before, after), ("start", "one turn"), strict=True)
        for axes, whole, title in panels:
            draw_map(axes, whole, "tracer")
            axes.set_title(title)
        figure.suptitle(f"dG({settings.tracer_degree}), level {settings.level}: error {error:.4g}")

    save_figure(run.comm, run.directory / "report.png", (11, 5), draw)
    rows = recording.rows
    checks = _bump_checks(settings, error) if is_bump else _ring_checks(settings, error, rows)
    return Outcome({"l2_error": error, **rows[-1]}, checks, rows)


def _bump_checks(settings: Settings, error: float) -> list[Check]:
    if settings.level not in _BUMP_ERRORS:
        return []
    theirs = _BUMP_ERRORS[settings.level][settings.tracer_degree + 3 * settings.distorted]
    return [Check("l2_error", error, theirs, _SOURCE, 0.01, relative=True, kind="code")]


def _ring_checks(settings: Settings, error: float, rows: list[Row]) -> list[Check]:
    overshoot = max(max(row["most"] - 1, -row["least"], 0) for row in rows)
    bounds, degree = "the bounds of the exact solution", settings.tracer_degree
    checks = [Check("distance outside [0, 1]", overshoot, 0.0, bounds, 1e-14, kind="exact")]
    if settings.level in _RING_ERRORS:
        theirs, tolerance = _RING_ERRORS[settings.level][degree], _RING_TOLERANCES[degree]
        check = Check(
            "l2_error", error, theirs, _RING_SOURCE, tolerance, relative=True, kind="code"
        )
        caveat = "Our error is the smaller, as that code's limiter flattens dG1 more than ours."
        checks.append(replace(check, binding=False, caveat=caveat) if degree == 1 else check)
    return checks


CASE = Case("seaice-advection", "The transport tests of Richter et al. (2023).", Settings, _run)
