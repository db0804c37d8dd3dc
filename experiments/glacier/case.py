"""The case that runs a user's own glacier or ice sheet."""

import logging
from functools import partial

import numpy as np
from dolfinx import fem

from cryofem.base import on_root
from cryofem.experiments.framework.cases import Case, DecimalYears, Outcome, Run
from cryofem.experiments.framework.settings import Plugin
from cryofem.experiments.glacier.calibration import (
    calibrate,
    comparison,
    fitted_fields,
    keep_with,
    source_of_fields,
)
from cryofem.experiments.glacier.first_format import KeptGround, kept_ground
from cryofem.experiments.glacier.gridding import output_axes, write_grids
from cryofem.experiments.glacier.inputs import Inputs
from cryofem.experiments.glacier.report import report
from cryofem.experiments.glacier.settings import GlacierSettings
from cryofem.experiments.land_ice import (
    coupled_work,
    create_sheet,
    evolve,
    extrude,
    require_flow_memory,
)
from cryofem.experiments.sites import GlacierSite
from cryofem.files.reading.glacier.ice import GlacierMaps
from cryofem.files.reading.maps import Grid, as_function
from cryofem.forms.elements import map_field
from cryofem.forms.laws import (
    Budd,
    FrictionLaw,
    LinearFriction,
    Parameter,
    RegularisedCoulomb,
    Tsai,
    Weertman,
)
from cryofem.meshes.columns import ExtrudedMesh
from cryofem.meshes.footprints import Footprint
from cryofem.models.land_ice.sheet import IceSheet

_FIRST_PLAIN_YEAR = 1000  # a run that starts earlier is not taken to count years of the calendar

_log = logging.getLogger("cryofem")


def run_glacier(settings: GlacierSettings, run: Run) -> Outcome:
    """Read, mesh, fit, solve and draw."""
    with run.timed("read"):
        kept, source = kept_ground(run), source_of_fields(settings, run)
        site = GlacierSite.read(settings.as_inputs(), run.comm, is_new=kept is None)
        axes = on_root(run.comm, lambda: output_axes(site, settings.output))
    glacier, climate = site.maps, site.climate
    run.place.crs, start = glacier.domain.crs, settings.time.start
    run.place.assumed_crs = glacier.domain.area.assumed
    if climate.has_dates or start >= _FIRST_PLAIN_YEAR:
        run.place.dating = DecimalYears.of_run(start, start + settings.duration)
    with run.timed("mesh"):
        mesh = _mesh(site, settings, kept)
    kind = "intervals" if settings.mesh.flowline else "triangles"
    _log.info("  %d %s, %d layers", len(mesh.footprint.cells), kind, mesh.layers)
    sheet = _sheet(mesh, site, settings)
    fit = (
        partial(calibrate, sheet.flow, site, settings, source, run) if settings.inversion else None
    )
    finished = evolve(sheet, _with_steps_within(climate.spacing, settings), run, calibrate=fit)
    if axes is not None:
        with run.timed("output"):
            write_grids(finished.whole, axes, settings.output, run)
    with run.timed("report"):
        report(sheet, finished, glacier.speed, settings, run)
    return Outcome(finished.results | comparison(sheet.flow, site), timeseries=finished.rows)


def find_footprint(
    site: GlacierSite, settings: GlacierSettings, kept: KeptGround | None = None
) -> Footprint:
    """Refuses one on which the flow would not fit in memory, before meshing it."""
    dimension, floating = 1 if settings.mesh.flowline else 2, bool(settings.inputs.shelves)
    require_room = partial(
        require_flow_memory, site.comm, settings, dimension=dimension, floating=floating
    )
    return site.footprint(require_room, kept.footprint if kept else None)


def _mesh(site: GlacierSite, settings: GlacierSettings, kept: KeptGround | None) -> ExtrudedMesh:
    work = coupled_work(settings, site.is_afloat)
    mesh = extrude(find_footprint(site, settings, kept), settings, **site.geometry, **work)
    if kept is not None:
        kept.put_under(mesh)
    return mesh


def _sheet(mesh: ExtrudedMesh, site: GlacierSite, settings: GlacierSettings) -> IceSheet:
    inputs, fitted = settings.inputs, fitted_fields(mesh, site.maps, settings)
    sheet = create_sheet(
        mesh,
        settings,
        **site.forcings(mesh),
        floating=bool(inputs.shelves),
        calve=inputs.sea and not inputs.shelves,
        friction=_friction(mesh, site.maps, inputs, fitted.get("friction_coefficient")),
        rate_factor=fitted.get("rate_factor"),
        sides=site.sides(mesh.footprint, inputs.sides, has_stokes=settings.flow.has_stokes),
        constants=inputs.constants,
    )
    keep_with(sheet.flow, fitted, settings)
    return sheet


def _friction(
    mesh: ExtrudedMesh, glacier: GlacierMaps, inputs: Inputs, fitted: fem.Function | None = None
) -> FrictionLaw | None:
    values = glacier.maps.get("friction_coefficient")
    if values is None:
        return None
    coefficient: Parameter | None = fitted
    if coefficient is None:
        coefficient = map_field(mesh, as_function(values)) if isinstance(values, Grid) else values
    if isinstance(inputs.friction_law, Plugin):
        offered = {"coefficient": coefficient, "exponent": inputs.friction_exponent}
        if inputs.coulomb_coefficient is not None:
            offered["coulomb_coefficient"] = inputs.coulomb_coefficient
        chosen = offered.keys() - ({"exponent"} if inputs.friction_exponent == 1 else set())
        return inputs.friction_law.create("inputs.friction_law", offered, chosen)
    if inputs.friction_law == "budd":
        return Budd(coefficient, inputs.friction_exponent)
    if inputs.friction_law in ("coulomb", "tsai"):
        limited = Tsai if inputs.friction_law == "tsai" else RegularisedCoulomb
        limit = inputs.coulomb_coefficient or limited.coulomb_coefficient
        return limited(coefficient, inputs.friction_exponent, limit)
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
