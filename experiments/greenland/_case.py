"""The case `greenland`."""

import logging

import numpy as np

from cryofem.experiments._case import Case, Outcome, Run
from cryofem.experiments.greenland._cuzzone import run_cuzzone
from cryofem.experiments.greenland._data import Greenland, read_greenland
from cryofem.experiments.greenland._settings import Settings
from cryofem.experiments.greenland._zhang import run_zhang
from cryofem.experiments.land_ice._building import require_flow_memory
from cryofem.meshes._footprint import Footprint
from cryofem.meshes._parallel import on_root
from cryofem.meshes._tracing import trace

_AREA = 1.9e12  # m²
_log = logging.getLogger("cryofem")


def _footprint(maps: Greenland, settings: Settings, run: Run) -> Footprint:
    grid, count = maps.grids["thickness"], settings.triangles
    return trace(grid.x, grid.y, grid.values, np.sqrt(_AREA / count / 0.433), comm=run.comm)


def _run(settings: Settings, run: Run) -> Outcome:
    require_flow_memory(run.comm, settings, settings.triangles, 2)
    with run.timed("read"):
        maps = on_root(run.comm, lambda: read_greenland(settings))
    with run.timed("mesh"):
        footprint = _footprint(maps, settings, run)
    study = run_cuzzone if settings.study == "cuzzone" else run_zhang
    return study(footprint, maps, settings, run)


CASE = Case(
    "greenland",
    "The Greenland studies of Cuzzone et al. (2018) and Zhang et al. (2011), from public data.",
    Settings,
    _run,
)
