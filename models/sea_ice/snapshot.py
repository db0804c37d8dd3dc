"""Sea ice as a snapshot for writers and plots: linear triangles between the velocity's nodes."""

import numpy as np

from cryofem.base import Field, FloatArray, Snapshot
from cryofem.meshes.grids import GridNodes
from cryofem.models.sea_ice.sea_ice import SeaIce
from cryofem.models.sea_ice.tracers import Advection

DESCRIPTIONS = {
    "thickness": ("m", "ice volume per unit area", None),
    "concentration": ("1", "ice-covered share of the sea", "sea_ice_area_fraction"),
    "velocity_x": ("m s-1", "ice velocity along x", "sea_ice_x_velocity"),
    "velocity_y": ("m s-1", "ice velocity along y", "sea_ice_y_velocity"),
    "speed": ("m s-1", "ice speed", "sea_ice_speed"),
    "shear": ("s-1", "greatest rate of shear", None),
    "divergence": ("s-1", "divergence of the ice velocity", "divergence_of_sea_ice_velocity"),
}
_THINNEST_DRAWN = 0.01  # m


def describe(name: str, values: FloatArray) -> Field:
    return Field(values, *DESCRIPTIONS.get(name, ("1", name, None)))


def sea_ice_snapshot(model: SeaIce | Advection) -> Snapshot:
    """Discontinuous fields are averaged at the nodes, within the range of the cell means."""
    if isinstance(model, Advection):
        tracer = model.nodes.average(model.tracers.at("tracer", model.nodes.reference))
        return _on_triangles(model.nodes, {"tracer": tracer}, np.ones_like(tracer), 0.5)
    nodes, tracers = model._nodes, model._tracers
    maps = {
        name: nodes.average(model._at(name, nodes.reference))
        for name in ("speed", *tracers.modes, "velocity_x", "velocity_y", "shear", "divergence")
    }
    for name in tracers.modes:
        maps[name] = np.clip(maps[name], *tracers.span(tracers.means(name)))
    draught = model._constants.ice_density / model._constants.seawater_density
    return _on_triangles(nodes, maps, np.maximum(maps["thickness"], _THINNEST_DRAWN), draught)


def _on_triangles(
    nodes: GridNodes, maps: dict[str, FloatArray], thickness: FloatArray, draught: float
) -> Snapshot:
    """Land is left out."""
    grid, degree = nodes.grid, nodes.degree
    is_sea = grid._is_sea.repeat(degree, axis=0).repeat(degree, axis=1)
    around = np.pad(is_sea, 1)
    is_wet = around[1:, 1:] | around[:-1, 1:] | around[1:, :-1] | around[:-1, :-1]
    point_ids = (np.cumsum(is_wet) - 1).reshape(is_wet.shape)[nodes.ids]
    square_ids = (np.cumsum(is_sea) - 1).reshape(is_sea.shape)[nodes.ids[:-1]]

    row, column = np.nonzero(is_sea[nodes.ids[:-1]])
    first, width = row * nodes.shape[1] + column, nodes.shape[1]
    triangles = first[:, None] + np.array([0, 1, width + 1, 0, width + 1, width])
    used, cells = np.unique(triangles, return_inverse=True)
    return Snapshot(
        comm=grid.comm,
        points=nodes.points.reshape(2, -1).T[used],
        point_ids=point_ids.ravel()[used],
        cells=cells.reshape(-1, 3),
        cell_ids=(2 * square_ids[row, column][:, None] + np.arange(2)).ravel(),
        sigma=np.array([0.0, 1.0]),
        elevation=np.outer(thickness.ravel()[used], [-draught, 1 - draught]),
        map_fields={name: describe(name, values.ravel()[used]) for name, values in maps.items()},
        volume_fields={},
        crs=grid.crs,
    )
