"""Small runs of every model, whose results rank 0 prints as JSON. Some ranks are left idle."""

import json
import sys
from pathlib import Path

import numpy as np

import cryofem

sys.path.append(str(Path(__file__).parents[1]))

from support import WORLD, floes, marine, slabs


def flow(name):
    model = slabs.MODELS[name](slabs.slab(2, 12, layers=2), friction=cryofem.Weertman(5e4))
    krylov = model.solve().krylov_iterations
    return model.surface_velocity(slabs.line(2)), krylov


def ice_at_one_end():
    mesh = cryofem.ExtrudedMesh(
        cryofem.rectangle(400e3, 40e3, 10e3),
        2,
        base=0.0,
        thickness=lambda x: 1000 * np.sqrt(np.maximum(1 - (x[0] / 60e3) ** 2, 0)),
    )
    thermal = cryofem.Enthalpy(mesh, surface_temperature=255.0, geothermal_flux=0.06)
    law = cryofem.Glen(cryofem.paterson_budd(thermal.homologous_temperature))
    sheet = cryofem.IceSheet(cryofem.BlatterPattyn(mesh, law, sides="free-slip"), thermal)
    cryofem.Simulation(sheet, step=1).run(2)
    profile = thermal.temperature_profile((20e3, 20e3), np.linspace(0, 1, 5))
    return np.append(sheet.thickness(slabs.line(2, 80e3)), profile), 0


def floating(model, dimension, **options):
    """The last ranks have no ice on the bed, and no Stokes columns if it is coupled."""
    sheet = marine.evolve(marine.stream(model, dimension, 4e3, **options), 2, step=1)
    return np.append(sheet.thickness(slabs.line(dimension, 16e3)), sheet.grounding_line()[0]), 0


def fewer_cells_than_ranks():
    model = cryofem.Stokes(slabs.slab(1, 3))
    model.solve()
    return model.surface_velocity(slabs.line(1)), 0


RUNS = {
    "taylor-hood": lambda: flow("taylor-hood"),
    "blatter-pattyn": lambda: flow("blatter-pattyn"),
    "ice at one end": ice_at_one_end,
    "shallow shelf": lambda: floating(cryofem.ShallowShelf, 2, sides=marine.sides(2)),
    "marine Stokes": lambda: floating(cryofem.MarineStokes, 1),
    "coupled": lambda: floating(cryofem.Coupled, 2, coupling=cryofem.Coupling(distance=8e3)),
    "few cells": fewer_cells_than_ranks,
    "sea ice": lambda: (floes.after_steps(1, WORLD)[:4], 0),
}

if __name__ == "__main__":
    results = {name: run() for name, run in RUNS.items()}
    if WORLD.rank == 0:
        print(json.dumps({name: (v.ravel().tolist(), n) for name, (v, n) in results.items()}))
