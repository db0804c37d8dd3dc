"""The case `greenland`."""

from dataclasses import replace

import numpy as np

from cryofem.base import on_root
from cryofem.experiments.framework.cases import Case, Outcome, Run
from cryofem.experiments.greenland.cuzzone import run_cuzzone
from cryofem.experiments.greenland.data import Greenland, projection, read_greenland
from cryofem.experiments.greenland.settings import Settings
from cryofem.experiments.greenland.zhang import run_zhang
from cryofem.experiments.greenland.zhang_published import run_as_published
from cryofem.experiments.land_ice import require_flow_memory
from cryofem.meshes.footprints import Footprint, trace
from cryofem.meshes.remeshing import adapted, centroidal

_FRINGE = 10.0  # m; thinner ice is what coarsening smears over the coast
_THICKNESS_RANGE = 500.0, 2000.0  # m, over which Zhang's cells grow


def _footprint(maps: Greenland, settings: Settings, run: Run) -> Footprint:
    """The ice sheet, without the ice caps around it."""
    from scipy.ndimage import label

    grid, count = maps.grids["thickness"], settings.triangles
    patches, _ = label(grid.values > _FRINGE)
    is_sheet = patches == np.bincount(patches.ravel(), grid.values.ravel()).argmax()
    ice = trace(grid.x, grid.y, grid.values * is_sheet, settings.spacing, comm=run.comm)
    if settings.study == "cuzzone":
        return adapted(ice, [maps.surface, maps["speed"]], triangles=count, comm=run.comm)
    densities = {
        "thickness": lambda x: maps["thickness"](x).clip(*_THICKNESS_RANGE) ** -4.0,
        "inverse-thickness": lambda x: maps["thickness"](x).clip(min=_FRINGE) ** 4.0,
    }
    return centroidal(ice, densities[settings.grading], triangles=count, comm=run.comm)


def _run(settings: Settings, run: Run) -> Outcome:
    most = max((levels - 1 for _, levels in settings.compare), default=0)
    layers = settings.mesh.layer_count + most * (settings.study == "cuzzone")
    largest = settings.model_copy(
        update={"mesh": settings.mesh.model_copy(update={"layers": layers})}
    )
    require_flow_memory(run.comm, largest, settings.triangles, 2)
    run.place.crs = projection(settings)
    with run.timed("read"):
        maps = on_root(run.comm, lambda: read_greenland(settings))
    with run.timed("mesh"):
        footprint = _footprint(maps, settings, run)
    zhang = run_as_published if settings.published else run_zhang
    study = run_cuzzone if settings.study == "cuzzone" else zhang
    outcome = study(footprint, maps, settings, run)
    quality = {f"mesh_{name}": value for name, value in footprint.quality().items()}
    return replace(outcome, results={**quality, **outcome.results})


CASE = Case(
    "greenland",
    "The Greenland studies of Cuzzone et al. (2018) and Zhang et al. (2011), from public data.",
    Settings,
    _run,
)
