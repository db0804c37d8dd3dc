"""Sea ice as a snapshot for writers and plots: linear triangles between the velocity's nodes."""

from dataclasses import replace

import numpy as np

from cryofem.base import Field, FloatArray, Snapshot
from cryofem.meshes.grids import GridNodes

DESCRIPTIONS = {
    "thickness": ("m", "ice volume per unit area", None),
    "concentration": ("1", "ice-covered share of the sea", "sea_ice_area_fraction"),
    "velocity_x": ("m s-1", "ice velocity along x", "sea_ice_x_velocity"),
    "velocity_y": ("m s-1", "ice velocity along y", "sea_ice_y_velocity"),
    "speed": ("m s-1", "ice speed", "sea_ice_speed"),
    "shear": ("s-1", "greatest rate of shear", None),
    "divergence": ("s-1", "divergence of the ice velocity", "divergence_of_sea_ice_velocity"),
}


def describe(name: str, values: FloatArray) -> Field:
    return Field(values, *DESCRIPTIONS.get(name, ("1", name, None)))


def on_triangles(
    nodes: GridNodes, fields: dict[str, Field], thickness: FloatArray, draught: float
) -> Snapshot:
    """Land is left out."""
    grid, degree = nodes.grid, nodes.degree
    is_sea = grid.is_sea.repeat(degree, axis=0).repeat(degree, axis=1)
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
        map_fields={name: replace(f, values=f.values.ravel()[used]) for name, f in fields.items()},
        volume_fields={},
        crs=grid.crs,
    )
