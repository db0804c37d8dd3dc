"""The footprint of a user's glacier: given, along a flowline, within an outline, or traced."""

from dataclasses import replace
from functools import partial

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray, InputError, on_root
from cryofem.experiments.framework.settings import OutlineFile
from cryofem.experiments.glacier.boundaries import Rim, box_sides, numbered_sides, with_names
from cryofem.experiments.glacier.cuts import CUTS, find_cuts
from cryofem.experiments.glacier.elevations import surface_elevation
from cryofem.experiments.glacier.geometry import Glacier
from cryofem.experiments.glacier.settings import GlacierSettings
from cryofem.experiments.land_ice import require_flow_memory
from cryofem.files.reading.maps import Grid, sample
from cryofem.files.reading.shapes import fill_outline
from cryofem.files.reading.text import blaming
from cryofem.meshes.footprints import Footprint, interval, polygon, trace, with_named_rings
from cryofem.meshes.projections import transform
from cryofem.meshes.remeshing import UNIT_TRIANGLE_AREA, adapted, centroidal


def create_footprint(
    glacier: Glacier, settings: GlacierSettings, comm: MPI.Comm, kept: Footprint | None = None
) -> Footprint:
    """Refuses one that would not fit in memory, before meshing it. One that is `kept` is named."""
    mesh, floating = settings.mesh, bool(settings.inputs.shelves)
    require_memory = partial(
        require_flow_memory, comm, settings, dimension=1 if mesh.flowline else 2, floating=floating
    )
    if glacier.domain.footprint is not None:
        footprint = glacier.domain.footprint
    elif kept is not None:
        footprint = with_named_rings(kept)
    elif mesh.flowline:
        start, end = _ends(glacier)
        require_memory((end - start) / mesh.cell_size)
        line = interval(end - start, mesh.cell_size, comm=comm)
        footprint = Footprint(line.points + start, line.cells, line.boundaries)
    else:
        require_memory(
            glacier.footprint.area / UNIT_TRIANGLE_AREA / mesh.cell_size / mesh.cell_size
        )
        with blaming("mesh.resolution"):
            footprint = _triangles(glacier, settings, comm)
        if mesh.refine:
            with blaming("mesh.refine"):
                footprint = _refined(footprint, glacier, settings, comm)
    require_memory(len(footprint.cells))
    if (
        kept is None
        and glacier.has_ice
        and not np.any(sample(glacier.maps["thickness"], footprint.points) > 0)
    ):
        raise InputError("mesh.resolution: no vertex of the mesh lies on the ice; use a finer one")
    if (catchment := glacier.catchment) is not None:
        on_root(comm, lambda: catchment.require_overlap(footprint))
    return _named(footprint, glacier, settings)


def _named(footprint: Footprint, glacier: Glacier, settings: GlacierSettings) -> Footprint:
    """After any refinement, which would keep a vertex wherever a name changes."""
    mesh, rim = settings.mesh, Rim.of(footprint)
    area = glacier.domain.area
    as_given = transform(rim.ends.reshape(-1, 2), area.crs, area.assumed).reshape(rim.ends.shape)
    parts = {} if mesh.flowline or mesh.file else box_sides(replace(rim, ends=as_given))
    parts[CUTS] = find_cuts(rim, glacier, settings.inputs.constants)
    if glacier.domain.corners is not None:
        parts |= numbered_sides(rim, glacier.domain.corners)
    return with_names(footprint, rim, parts)


def _triangles(glacier: Glacier, settings: GlacierSettings, comm: MPI.Comm) -> Footprint:
    outline, resolution = settings.mesh.outline, settings.mesh.cell_size
    if isinstance(outline, OutlineFile) or (outline and glacier.domain.area.assumed):
        return on_root(comm, lambda: fill_outline(glacier.domain.outline, resolution))
    if outline is not None:
        return polygon(np.array(outline), resolution, comm=comm)
    mask = glacier.footprint.mask
    assert isinstance(mask, Grid)
    return trace(
        mask.x, mask.y, mask.values, resolution, edges=glacier.domain.area.window, comm=comm
    )


def _refined(
    even: Footprint, glacier: Glacier, settings: GlacierSettings, comm: MPI.Comm
) -> Footprint:
    def thickness(x: FloatArray) -> FloatArray:
        return sample(glacier.maps["thickness"], x.T)

    count = len(even.cells)
    if settings.mesh.refine == "centroidal":
        most = max(thickness(even.points.T).max(), 1.0)
        return centroidal(
            even, lambda x: thickness(x).clip(most / 4) ** -4.0, triangles=count, comm=comm
        )
    fields = [lambda x: surface_elevation(glacier.maps, x.T, settings.inputs)]
    if (speed := glacier.speed) is not None:
        fields.append(lambda x: sample(speed, x.T))
    return adapted(even, fields, triangles=count, comm=comm)


def _ends(glacier: Glacier) -> tuple[float, float]:
    """The table's rows just beyond the footprint, where a glacier's thickness is zero."""
    mask = glacier.footprint.mask
    assert isinstance(mask, Grid)
    rows = np.flatnonzero(mask.values[0] > 0)
    return mask.x[max(rows[0] - 1, 0)], mask.x[min(rows[-1] + 1, len(mask.x) - 1)]
