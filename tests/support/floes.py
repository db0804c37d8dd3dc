"""Small sea-ice models for tests."""

import numpy as np

import cryofem
from cryofem.experiments.sea_ice.benchmark import SIDE, box_corners, cyclone, first_thickness, gyre


def box(rows=7, columns=6, distorted=True, **options):
    x, y = box_corners(rows, columns, distorted=distorted)
    return cryofem.SeaIceGrid(SIDE * x, SIDE * y, **options)


def stormy(grid, **options):
    inputs = {"thickness": first_thickness, "concentration": 1.0, "wind": cyclone, "ocean": gyre}
    return cryofem.SeaIce(grid, **inputs | options)


def after_steps(steps, comm, periodic=False, **options):
    """Cell means after a storm over an island, with open water in one corner."""
    land = np.zeros((11, 9), dtype=bool)
    land[3:6, 2] = True
    ice = stormy(
        box(11, 9, land=land, periodic=periodic, comm=comm),
        thickness=lambda x: first_thickness(x) * (x.sum(axis=0) < 800e3),
        concentration=lambda x: 1.0 * (x.sum(axis=0) < 800e3),
        **options,
    )
    cryofem.Simulation(ice, step=1200).run(1200 * steps)
    names = "thickness", "concentration", "velocity_x", "velocity_y", "shear"
    return np.array([ice.cell_means(name)[~land] for name in names])
