"""The case `seaice-benchmark`: a cyclone crosses a square of ice (Mehlmann et al. 2021)."""

from typing import Annotated

from mpi4py import MPI
import numpy as np
from pydantic import Field

from cryofem.base import FloatArray
from cryofem.experiments.framework.cases import Case, Check, Outcome, Run
from cryofem.experiments.framework.settings import Section, Unit
from cryofem.experiments.sea_ice.running import create_sea_ice, drift, require_grid_memory
from cryofem.experiments.sea_ice.settings import SeaIceSettings
from cryofem.meshes.footprints import cell_count
from cryofem.meshes.grids import SeaIceGrid
from cryofem.models.sea_ice import SeaIce

SIDE = 512e3
_SOURCE = "our run of neXtSIM-DG at 8 km, cG2/dG2"
_REFERENCE = {
    "mean_speed_m_per_s": (0.081677, 0.01),
    "max_speed_m_per_s": (0.18050, 0.02),
    "mean_shear_per_s": (1.324e-6, 0.05),
}


class Mesh(Section):
    resolution: Annotated[float, Unit("m")] = Field(
        8e3, gt=0, le=128e3, description="Of the cells."
    )
    distorted: bool = Field(False, description="Bend the grid, as in seaice-advection.")


class Settings(SeaIceSettings):
    mesh: Mesh = Mesh()


def box_corners(rows: int, columns: int, *, distorted: bool) -> tuple[FloatArray, FloatArray]:
    """On the unit square; the distortion is that of Richter et al. (2023)."""
    s, t = np.meshgrid(np.linspace(0, 1, columns + 1), np.linspace(0, 1, rows + 1))
    bend = 0.05 * distorted
    return (
        s + bend * np.sin(3 * np.pi * s) * np.sin(np.pi * t),
        t + bend * np.sin(2 * np.pi * s) * np.sin(2 * np.pi * t),
    )


def cyclone(x: FloatArray, elapsed: float) -> tuple[FloatArray, FloatArray]:
    """It blows anticlockwise and 18° inwards, at up to 11 m/s."""
    dx, dy = x - (256e3 + 51.2e3 * elapsed / 86400)
    scale = -3e-4 * np.exp(-np.sqrt(dx * dx + dy * dy) / 1e5)
    cos, sin = np.cos(np.radians(72)), np.sin(np.radians(72))
    return scale * (dx * cos + dy * sin), scale * (dy * cos - dx * sin)


def gyre(x: FloatArray, _: float) -> tuple[FloatArray, FloatArray]:
    return 0.01 * (2 * x[1] / SIDE - 1), 0.01 * (1 - 2 * x[0] / SIDE)


def first_thickness(x: FloatArray) -> FloatArray:
    return 0.3 + 0.005 * (np.sin(6e-5 * x[0]) + np.sin(3e-5 * x[1]))


def set_up(settings: Settings, comm: MPI.Comm) -> SeaIce:
    """The ice at rest, with its wind and ocean."""
    across = SIDE / settings.mesh.resolution
    require_grid_memory(comm, across * across, "raise mesh.resolution")
    cells = cell_count(SIDE, settings.mesh.resolution)
    x, y = box_corners(cells, cells, distorted=settings.mesh.distorted)
    return create_sea_ice(
        SeaIceGrid(SIDE * x, SIDE * y, comm=comm),
        settings,
        thickness=first_thickness,
        concentration=1.0,
        wind=lambda x, time: cyclone(x, time - settings.time.start),
        ocean=gyre,
    )


def _run(settings: Settings, run: Run) -> Outcome:
    ice, cells = set_up(settings, run.comm), cell_count(SIDE, settings.mesh.resolution)
    pair = f"cG{settings.velocity_degree}/dG{settings.tracer_degree}"
    results, rows = drift(
        ice, settings, run, f"The cyclone benchmark, {pair} at {512 / cells:g} km,"
    )

    # The deformation does not converge with the mesh, so the reference holds at its own only.
    published = Settings()
    binding = settings.model_dump(exclude={"time", "checkpoint"}) == published.model_dump(
        exclude={"time", "checkpoint"}
    ) and (settings.time.duration, settings.time.step) == (
        published.time.duration,
        published.time.step,
    )
    checks = [
        Check(name, results[name], value, _SOURCE, tolerance, binding, relative=True, kind="code")
        for name, (value, tolerance) in _REFERENCE.items()
    ]
    lost = results["volume_error"]
    checks.append(
        Check("volume_error", lost, 0.0, "conservation of volume", 1e-12, binding, kind="exact")
    )
    return Outcome(results, checks, rows)


CASE = Case(
    "seaice-benchmark", "Sea ice under a moving cyclone (Mehlmann et al. 2021).", Settings, _run
)
