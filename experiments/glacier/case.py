"""The case that runs a user's own glacier or ice sheet."""

import logging
from collections.abc import Callable
from functools import partial

from mpi4py import MPI
import numpy as np
from dolfinx import fem

from cryofem.base import FloatArray, on_root
from cryofem.experiments.framework.cases import Case, DecimalYears, Outcome, Run
from cryofem.experiments.glacier.calibration import calibrate, comparison, fitted_fields, keep_with
from cryofem.experiments.glacier.climate import Climate
from cryofem.experiments.glacier.domain import find_domain
from cryofem.experiments.glacier.elevations import is_afloat, surface_elevation
from cryofem.experiments.glacier.first_format import KeptGround, kept_ground
from cryofem.experiments.glacier.geometry import Glacier, read_glacier
from cryofem.experiments.glacier.gridding import output_axes, write_grids
from cryofem.experiments.glacier.inputs import Inputs
from cryofem.experiments.glacier.meshing import create_footprint
from cryofem.experiments.glacier.report import report
from cryofem.experiments.glacier.settings import GlacierSettings
from cryofem.experiments.glacier.sides import choose_sides
from cryofem.experiments.land_ice import coupled_work, create_sheet, evolve, extrude
from cryofem.files.reading.maps import Grid, Map, sample
from cryofem.forms.elements import map_field
from cryofem.forms.laws import (
    Budd,
    FrictionLaw,
    LinearFriction,
    Parameter,
    RegularisedCoulomb,
    Weertman,
)
from cryofem.meshes.columns import ExtrudedMesh
from cryofem.models.land_ice.sheet import IceSheet

_FIRST_PLAIN_YEAR = 1000  # a run that starts earlier is not taken to count years of the calendar

_log = logging.getLogger("cryofem")


def run_glacier(settings: GlacierSettings, run: Run) -> Outcome:
    """Read, mesh, fit, solve and draw."""
    with run.timed("read"):
        kept = kept_ground(run)
        glacier, climate = on_root(run.comm, lambda: read_inputs(settings, is_new=kept is None))
        axes = on_root(run.comm, lambda: output_axes(glacier, settings))
    run.place.crs, start = glacier.domain.crs, settings.time.start
    run.place.assumed_crs = glacier.domain.area.assumed
    if climate.has_dates or start >= _FIRST_PLAIN_YEAR:
        run.place.dating = DecimalYears.of_run(start, start + settings.duration)
    with run.timed("mesh"):
        mesh = _mesh(glacier, settings, run.comm, kept)
    kind = "intervals" if settings.mesh.flowline else "triangles"
    _log.info("  %d %s, %d layers", len(mesh.footprint.cells), kind, mesh.layers)
    sheet = _sheet(mesh, glacier, climate, settings)
    fit = partial(calibrate, sheet.flow, glacier, settings, run) if settings.inversion else None
    finished = evolve(sheet, _with_steps_within(climate.spacing, settings), run, calibrate=fit)
    if axes is not None:
        with run.timed("output"):
            write_grids(finished.whole, glacier.domain.crs, axes, settings, run)
    with run.timed("report"):
        report(finished, glacier.speed, settings, run)
    return Outcome(finished.results | comparison(sheet.flow, glacier), timeseries=finished.rows)


def read_inputs(settings: GlacierSettings, *, is_new: bool = True) -> tuple[Glacier, Climate]:
    """Everything that the run will read is checked. Not collective."""
    domain = find_domain(settings)
    climate = Climate(settings, domain)
    glacier = read_glacier(settings, climate.first_maps(), domain, is_new=is_new)
    climate.require_values(glacier.reach)
    return glacier, climate


def _mesh(
    glacier: Glacier, settings: GlacierSettings, comm: MPI.Comm, kept: KeptGround | None
) -> ExtrudedMesh:
    footprint = create_footprint(glacier, settings, comm, kept.footprint if kept else None)
    names = {"thickness": "thickness", "bed": "base", "surface": "surface"}
    geometry = {names[n]: _function(m) for n, m in glacier.maps.items() if n in names}
    constants = settings.inputs.constants
    work = coupled_work(settings, lambda x: is_afloat(glacier.maps, x.T, constants))
    on_earth = {"crs": glacier.domain.crs, "true_areas": settings.mesh.true_areas}
    mesh = extrude(footprint, settings, comm=comm, **on_earth, **geometry, **work)
    if kept is not None:
        kept.put_under(mesh)
    return mesh


def _sheet(
    mesh: ExtrudedMesh, glacier: Glacier, climate: Climate, settings: GlacierSettings
) -> IceSheet:
    inputs, points = settings.inputs, mesh._nodes(1).points
    surface = surface_elevation(glacier.maps, points, inputs)
    catchment = None if glacier.catchment is None else glacier.catchment.covers
    fitted = fitted_fields(mesh, glacier, settings)
    sheet = create_sheet(
        mesh,
        settings,
        **climate.forcings(points, surface, catchment),
        floating=bool(inputs.shelves),
        calve=inputs.sea and not inputs.shelves,
        friction=_friction(mesh, glacier, inputs, fitted.get("friction_coefficient")),
        rate_factor=fitted.get("rate_factor"),
        sides=on_root(mesh.comm, lambda: choose_sides(mesh.footprint, glacier, settings)),
        constants=inputs.constants,
    )
    keep_with(sheet.flow, fitted, settings)
    return sheet


def _function(values: Map) -> Callable[[FloatArray], FloatArray]:
    return lambda x: sample(values, x.T)


def _friction(
    mesh: ExtrudedMesh, glacier: Glacier, inputs: Inputs, fitted: fem.Function | None = None
) -> FrictionLaw | None:
    values = glacier.maps.get("friction_coefficient")
    if values is None:
        return None
    coefficient: Parameter | None = fitted
    if coefficient is None:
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
    """A step takes the climate's mean, so its error cannot tell what came and went within it."""
    chosen = settings.time.step or settings.time.max_step
    if chosen is not None or np.isinf(spacing):
        return settings
    limited = settings.model_copy()
    limited.fill("time.max_step", spacing)
    return limited


CASE = Case(
    "glacier",
    "Your own glacier or ice sheet, from your files: its flow, heat, calibration and evolution. A "
    "TOML file runs this case.",
    GlacierSettings,
    run_glacier,
)
