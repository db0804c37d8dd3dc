"""Small ice bodies for tests."""

from functools import partial

import numpy as np

import cryofem

MODELS = {
    "taylor-hood": cryofem.Stokes,
    "stabilised": partial(cryofem.Stokes, element="stabilised"),
    "blatter-pattyn": cryofem.BlatterPattyn,
}


def periodic_footprint(dimension, length, cells, **options):
    if dimension == 1:
        return cryofem.interval(length, length / cells, periodic=True, **options)
    return cryofem.rectangle(length, length, length / cells, periodic=True, **options)


def slab(dimension, cells=6, layers=3, length=20e3, slope=-0.01, bump=300.0, **options):
    """1000 m of ice on a periodic, sloping bed with bumps."""
    comm = {"comm": options["comm"]} if "comm" in options else {}
    return cryofem.ExtrudedMesh(
        periodic_footprint(dimension, length, cells, **comm),
        layers,
        surface=lambda x: slope * x[0],
        thickness=lambda x: 1000 - bump * np.prod(np.sin(2 * np.pi * x / length), axis=0),
        tilt=(slope, 0)[:dimension],
        **{"geometry_degree": 2, **options},
    )


def line(dimension, length=20e3, count=17):
    """Points along y = length/4."""
    x = np.linspace(0, length, count)
    return np.column_stack([x, np.full(count, length / 4)])[:, :dimension]
