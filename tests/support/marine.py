"""Small marine ice sheets."""

import numpy as np

import cryofem

CONSTANTS = cryofem.Constants(ice_density=900, seawater_density=1000)


def sides(dimension, inflow=None):
    left = "free-slip" if inflow is None else lambda _: [inflow, *[0] * (dimension - 1), None]
    return {"left": left} | ({"front": "free-slip", "back": "free-slip"} if dimension == 2 else {})


def ramp(model, dimension=1, resolution=10e3, layers=2, **options):
    footprint = (
        cryofem.interval(200e3, resolution)
        if dimension == 1
        else cryofem.rectangle(200e3, 2 * resolution, resolution)
    )
    mesh = cryofem.ExtrudedMesh(footprint, layers, base=-2e3, thickness=lambda x: 400 - x[0] / 1e3)
    options.setdefault("sides", sides(dimension, 100))
    return model(mesh, constants=CONSTANTS, **options)


def ramp_speed(x):
    return 100 + 1e-16 * (900 * 9.81 * 0.1 / 4) ** 3 * (400**4 - (400 - x / 1e3) ** 4) / 4e-3


def stream(model, dimension=1, resolution=2e3, layers=1, bed=None, **options):
    """It floats from about 30 km on."""
    footprint = (
        cryofem.interval(80e3, resolution)
        if dimension == 1
        else cryofem.rectangle(80e3, 2 * resolution, resolution)
    )
    mesh = cryofem.ExtrudedMesh(
        footprint,
        layers,
        base=bed or (lambda x: -300 - x[0] / 500),
        thickness=lambda x: np.interp(x[0], [0, 30.5e3, 45e3, 80e3], [750, 400, 300, 250]),
    )
    options.setdefault("friction", cryofem.Weertman(1e4))
    options.setdefault("flow_law", cryofem.Glen(1e-17))
    options.setdefault("sides", sides(dimension, 200))
    return model(mesh, constants=CONSTANTS, **options)


def evolve(flow, duration, step=None, **forcing):
    sheet = cryofem.IceSheet(flow, **forcing)
    cryofem.Simulation(sheet, step=step).run(duration)
    return sheet


def turned(footprint, degrees):
    """The footprint turned about the origin, and the matrix that turns a point back."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    back = np.array([[cosine, sine], [-sine, cosine]])
    return cryofem.Footprint(footprint.points @ back, footprint.cells, footprint.boundaries), back
