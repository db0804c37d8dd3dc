"""The footprint of a user's glacier: given, along a flowline, within an outline, or traced."""

from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray, InputError, on_root
from cryofem.files.reading.frames import MapSource
from cryofem.files.reading.glacier.footprint.boundaries import (
    Rim,
    box_sides,
    numbered_sides,
    with_names,
)
from cryofem.files.reading.glacier.footprint.cuts import CUTS, find_cuts
from cryofem.files.reading.glacier.ice import GlacierMaps, surface_elevation
from cryofem.files.reading.inputs import GlacierInputs
from cryofem.files.reading.maps import Grid, sample
from cryofem.files.reading.shapes import fill_outline
from cryofem.files.reading.text import blaming
from cryofem.meshes.footprints import Footprint, interval, polygon, trace, with_named_rings
from cryofem.meshes.projections import transform
from cryofem.meshes.remeshing import UNIT_TRIANGLE_AREA, adapted, centroidal


def create_footprint(
    glacier: GlacierMaps,
    inputs: GlacierInputs,
    comm: MPI.Comm,
    require_memory: Callable[[float], None],
    kept: Footprint | None = None,
) -> Footprint:
    """`require_memory` sees the number of cells before they are made. One `kept` is only named."""
    if glacier.domain.footprint is not None:
        footprint = glacier.domain.footprint
    elif kept is not None:
        footprint = with_named_rings(kept)
    elif inputs.flowline:
        start, end = _ends(glacier)
        require_memory((end - start) / inputs.cell_size)
        line = interval(end - start, inputs.cell_size, comm=comm)
        footprint = Footprint(line.points + start, line.cells, line.boundaries)
    else:
        require_memory(
            glacier.footprint.area / UNIT_TRIANGLE_AREA / inputs.cell_size / inputs.cell_size
        )
        if inputs.finest is not None:
            from cryofem.files.reading.glacier.footprint.grading import graded_footprint

            with blaming(inputs.called("finest")):
                footprint = graded_footprint(glacier, inputs, comm, require_memory)
        else:
            with blaming(inputs.called("resolution")):
                footprint = _triangles(glacier, inputs, comm)
        if inputs.refine:
            with blaming(inputs.called("refine")):
                footprint = _refined(footprint, glacier, inputs, comm)
    require_memory(len(footprint.cells))
    if (
        kept is None
        and glacier.has_ice
        and not np.any(sample(glacier.maps["thickness"], footprint.points) > 0)
    ):
        raise InputError(
            f"{inputs.called('resolution')}: no vertex of the mesh lies on the ice; use a finer one"
        )
    if (catchment := glacier.catchment) is not None:
        on_root(comm, lambda: catchment.require_overlap(footprint, inputs.called("catchment")))
    return _named(footprint, glacier, inputs)


def _named(footprint: Footprint, glacier: GlacierMaps, inputs: GlacierInputs) -> Footprint:
    """After any refinement, which would keep a vertex wherever a name changes."""
    rim = Rim.of(footprint)
    area = glacier.domain.area
    as_given = transform(rim.ends.reshape(-1, 2), area.crs, area.assumed).reshape(rim.ends.shape)
    parts = {} if inputs.flowline or inputs.mesh_file else box_sides(replace(rim, ends=as_given))
    parts[CUTS] = find_cuts(rim, glacier, inputs.sea)
    if glacier.domain.corners is not None:
        parts |= numbered_sides(rim, glacier.domain.corners)
    return with_names(footprint, rim, parts)


def _triangles(glacier: GlacierMaps, inputs: GlacierInputs, comm: MPI.Comm) -> Footprint:
    outline, resolution = inputs.outline, inputs.cell_size
    if isinstance(outline, MapSource) or (outline and glacier.domain.area.assumed):
        return on_root(comm, lambda: fill_outline(glacier.domain.outline, resolution))
    if outline is not None:
        return polygon(np.array(outline), resolution, comm=comm)
    mask = glacier.footprint.mask
    assert isinstance(mask, Grid)
    return trace(
        mask.x, mask.y, mask.values, resolution, edges=glacier.domain.area.window, comm=comm
    )


def _refined(
    even: Footprint, glacier: GlacierMaps, inputs: GlacierInputs, comm: MPI.Comm
) -> Footprint:
    def thickness(x: FloatArray) -> FloatArray:
        return sample(glacier.maps["thickness"], x.T)

    count = len(even.cells)
    if inputs.refine == "centroidal":
        most = max(thickness(even.points.T).max(), 1.0)
        return centroidal(
            even, lambda x: thickness(x).clip(most / 4) ** -4.0, triangles=count, comm=comm
        )
    fields = [lambda x: surface_elevation(glacier.maps, x.T, inputs)]
    if (speed := glacier.speed) is not None:
        fields.append(lambda x: sample(speed, x.T))
    return adapted(even, fields, triangles=count, comm=comm)


def _ends(glacier: GlacierMaps) -> tuple[float, float]:
    """The table's rows just beyond the footprint, where a glacier's thickness is zero."""
    mask = glacier.footprint.mask
    assert isinstance(mask, Grid)
    rows = np.flatnonzero(mask.values[0] > 0)
    return mask.x[max(rows[0] - 1, 0)], mask.x[min(rows[-1] + 1, len(mask.x) - 1)]
