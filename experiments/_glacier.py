"""The flow of a user's own glacier or ice sheet, from a TOML file."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Self

from mpi4py import MPI
import numpy as np
from pydantic import Field, model_validator

from cryofem.experiments._case import Case, Outcome, Run
from cryofem.experiments._figures import draw_map, map_size, save_figure
from cryofem.experiments._inputs import Glacier, Inputs, Map, Variable, read_glacier, sample
from cryofem.experiments._settings import Unit
from cryofem.experiments.land_ice._building import (
    create_sheet,
    extrude,
    require_flow_memory,
)
from cryofem.experiments.land_ice._running import evolve
from cryofem.experiments.land_ice._settings import Flow, LandIce, Mesh
from cryofem.files._grids import Grid
from cryofem.forms._laws import FrictionLaw, LinearFriction, Weertman
from cryofem.forms._spaces import map_field
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError
from cryofem.meshes._extruded import ExtrudedMesh
from cryofem.meshes._footprint import Footprint
from cryofem.meshes._parallel import on_root
from cryofem.meshes._shapes import polygon
from cryofem.meshes._snapshot import Snapshot
from cryofem.meshes._tracing import trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Length = Annotated[float, Unit("m")]

_UNIT_TRIANGLE = np.sqrt(3) / 4

_log = logging.getLogger("cryofem")


class GlacierMesh(Mesh):
    """The mesh, within an outline or traced from the thickness."""

    outline: list[tuple[Length, Length]] | None = Field(
        None, description="Corners as [[x, y], ...]. Without it, the ice margin is traced."
    )


class GlacierSettings(LandIce):
    """A user's glacier."""

    mesh: GlacierMesh = GlacierMesh(layers=4)
    flow: Flow = Flow(model="blatter-pattyn")
    inputs: Inputs

    @model_validator(mode="after")
    def _require_a_footprint(self) -> Self:
        if self.mesh.resolution is None:
            raise ValueError('mesh.resolution is required, as in resolution = "20 km"')
        inputs = self.inputs
        traced_from = (
            [inputs.bed, inputs.surface] if inputs.thickness is None else [inputs.thickness]
        )
        if self.mesh.outline is None and not any(isinstance(v, Variable) for v in traced_from):
            raise ValueError("a constant thickness has no margin to trace: give mesh.outline")
        if self.mesh.outline is not None:
            from cryofem.meshes._polygons import checked_polygon

            try:
                checked_polygon(self.mesh.outline)
            except InputError as error:
                raise ValueError(f"mesh.outline: {error}") from None
        return self


def run_glacier(settings: GlacierSettings, run: Run) -> Outcome:
    """Read, mesh, solve and draw."""
    outline = None if settings.mesh.outline is None else np.array(settings.mesh.outline)
    with run.timed("read"):
        glacier = on_root(
            run.comm,
            lambda: read_glacier(settings.inputs, outline, settings.mesh.minimum_thickness),
        )
    with run.timed("mesh"):
        footprint = _footprint(glacier, outline, settings, run.comm)
        names = {"thickness": "thickness", "bed": "base", "surface": "surface"}
        geometry = {names[n]: _function(m) for n, m in glacier.maps.items() if n in names}
        mesh = extrude(footprint, settings, comm=run.comm, **geometry)
    _log.info("  %d triangles, %d layers", len(footprint.cells), mesh.layers)
    sheet = create_sheet(mesh, settings, friction=_friction(mesh, glacier, settings.inputs))
    finished = evolve(sheet, settings, run)
    with run.timed("report"):
        volume = float(f"{mesh.volume / 1e9:.3g}")
        title = f"{settings.flow.name} flow of {volume:,.10g} km³ of ice"
        _report(finished.whole, title, run)
    return Outcome(finished.results, timeseries=finished.rows)


def _footprint(
    glacier: Glacier, outline: FloatArray | None, settings: GlacierSettings, comm: MPI.Comm
) -> Footprint:
    resolution, thickness = settings.mesh.cell_size, glacier.maps["thickness"]
    require_flow_memory(comm, settings, glacier.area / _UNIT_TRIANGLE / resolution / resolution, 2)
    if outline is not None:
        footprint = polygon(outline, resolution, comm=comm)
    else:
        assert isinstance(thickness, Grid)
        try:
            footprint = trace(thickness.x, thickness.y, thickness.values, resolution, comm=comm)
        except InputError as error:
            raise InputError(f"mesh.resolution: {error}") from None
    require_flow_memory(comm, settings, len(footprint.cells), 2)
    if not np.any(sample(thickness, footprint.points) > 0):
        raise InputError("mesh.resolution: no vertex of the mesh lies on the ice; use a finer one")
    return footprint


def _function(values: Map) -> Callable[[FloatArray], FloatArray]:
    return lambda x: sample(values, x.T)


def _friction(mesh: ExtrudedMesh, glacier: Glacier, inputs: Inputs) -> FrictionLaw | None:
    values = glacier.maps.get("friction_coefficient")
    if values is None:
        return None
    coefficient = map_field(mesh, _function(values)) if isinstance(values, Grid) else values
    if inputs.friction_exponent == 1:
        return LinearFriction(coefficient)
    return Weertman(coefficient, inputs.friction_exponent)


def _report(whole: Snapshot, title: str, run: Run) -> None:
    def draw(figure: "Figure") -> None:
        figure.set_size_inches(*map_size(whole, panels=2))
        left, right = figure.subplots(1, 2)
        draw_map(left, whole, "thickness")
        draw_map(right, whole, "surface_speed")
        figure.suptitle(title)

    save_figure(run.comm, run.directory / "report.png", (10, 7), draw)


CASE = Case(
    "glacier",
    "The flow of your own glacier or ice sheet, from NetCDF grids. A TOML file runs this case.",
    GlacierSettings,
    run_glacier,
)
