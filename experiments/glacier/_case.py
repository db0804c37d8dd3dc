"""The case that runs a user's own glacier or ice sheet."""

import logging
from collections.abc import Callable
from functools import partial

from mpi4py import MPI
import numpy as np

from cryofem.experiments._case import Case, Outcome, Run
from cryofem.experiments._maps import Map, sample
from cryofem.experiments.glacier._climate import Climate
from cryofem.experiments.glacier._geometry import Glacier, base, is_afloat, read_glacier
from cryofem.experiments.glacier._inputs import Inputs
from cryofem.experiments.glacier._report import report
from cryofem.experiments.glacier._settings import GlacierSettings
from cryofem.experiments.land_ice._building import (
    coupled_work,
    create_sheet,
    extrude,
    require_flow_memory,
)
from cryofem.experiments.land_ice._running import evolve
from cryofem.files._grids import Grid
from cryofem.forms._laws import Budd, FrictionLaw, LinearFriction, RegularisedCoulomb, Weertman
from cryofem.forms._spaces import map_field
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError
from cryofem.meshes._extruded import ExtrudedMesh
from cryofem.meshes._footprint import Footprint
from cryofem.meshes._parallel import on_root
from cryofem.meshes._shapes import polygon
from cryofem.meshes._tracing import trace

_UNIT_TRIANGLE = np.sqrt(3) / 4

_log = logging.getLogger("cryofem")


def run_glacier(settings: GlacierSettings, run: Run) -> Outcome:
    """Read, mesh, solve and draw."""
    inputs = settings.inputs
    with run.timed("read"):
        glacier, climate = on_root(run.comm, lambda: read_inputs(settings))
    with run.timed("mesh"):
        footprint = _footprint(glacier, settings, run.comm)
        names = {"thickness": "thickness", "bed": "base", "surface": "surface"}
        geometry = {names[n]: _function(m) for n, m in glacier.maps.items() if n in names}
        work = coupled_work(settings, lambda x: is_afloat(glacier.maps, x.T, inputs.constants))
        mesh = extrude(footprint, settings, comm=run.comm, **geometry, **work)
    _log.info("  %d triangles, %d layers", len(footprint.cells), mesh.layers)
    points = mesh._nodes(1).points
    surface = base(glacier.maps, points) + sample(glacier.maps["thickness"], points)
    sheet = create_sheet(
        mesh,
        settings,
        **climate.forcings(points, surface),
        floating=bool(inputs.shelves),
        calve=inputs.sea and settings.duration > 0 and not inputs.shelves,
        friction=_friction(mesh, glacier, inputs),
        constants=inputs.constants,
    )
    finished = evolve(sheet, _with_steps_within(climate.spacing, settings), run)
    with run.timed("report"):
        report(finished, settings, run)
    return Outcome(finished.results, timeseries=finished.rows)


def read_inputs(settings: GlacierSettings) -> tuple[Glacier, Climate]:
    """Everything that the run will read is checked. Not collective."""
    climate = Climate(settings)
    glacier = read_glacier(settings, climate.first_maps())
    climate.require_values(glacier.reach)
    return glacier, climate


def _footprint(glacier: Glacier, settings: GlacierSettings, comm: MPI.Comm) -> Footprint:
    resolution, region = settings.mesh.cell_size, glacier.footprint
    require_memory = partial(
        require_flow_memory, comm, settings, dimension=2, floating=bool(settings.inputs.shelves)
    )
    require_memory(region.area / _UNIT_TRIANGLE / resolution / resolution)
    if settings.mesh.outline is not None:
        footprint = polygon(np.array(settings.mesh.outline), resolution, comm=comm)
    else:
        mask = region.mask
        assert isinstance(mask, Grid)
        try:
            footprint = trace(mask.x, mask.y, mask.values, resolution, comm=comm)
        except InputError as error:
            raise InputError(f"mesh.resolution: {error}") from None
    require_memory(len(footprint.cells))
    if glacier.has_ice and not np.any(sample(glacier.maps["thickness"], footprint.points) > 0):
        raise InputError("mesh.resolution: no vertex of the mesh lies on the ice; use a finer one")
    return footprint


def _function(values: Map) -> Callable[[FloatArray], FloatArray]:
    return lambda x: sample(values, x.T)


def _friction(mesh: ExtrudedMesh, glacier: Glacier, inputs: Inputs) -> FrictionLaw | None:
    values = glacier.maps.get("friction_coefficient")
    if values is None:
        return None
    coefficient = map_field(mesh, _function(values)) if isinstance(values, Grid) else values
    if inputs.friction_law == "budd":
        return Budd(coefficient, inputs.friction_exponent)
    if inputs.friction_law == "coulomb":
        limit = inputs.coulomb_coefficient or RegularisedCoulomb.coulomb_coefficient
        return RegularisedCoulomb(coefficient, inputs.friction_exponent, limit)
    if inputs.friction_exponent == 1:
        return LinearFriction(coefficient)
    return Weertman(coefficient, inputs.friction_exponent)


def _with_steps_within(spacing: float, settings: GlacierSettings) -> GlacierSettings:
    """A step samples the climate once, so a longer one would skip records: summers, say."""
    chosen = settings.time.step or settings.time.max_step
    if chosen is not None and min(chosen, settings.duration) > 1.1 * spacing:
        _log.warning("steps of %g yr skip records of the climate, %g yr apart", chosen, spacing)
    if chosen is not None or np.isinf(spacing):
        return settings
    limited = settings.model_copy()
    limited.fill("time.max_step", spacing)
    return limited


CASE = Case(
    "glacier",
    "Your own glacier or ice sheet, from NetCDF grids: its flow, heat and evolution. A TOML file "
    "runs this case.",
    GlacierSettings,
    run_glacier,
)
