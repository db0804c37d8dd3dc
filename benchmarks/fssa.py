"""The longest fixed step for a Stokes glacier, with and without FSSA.

Haut Glacier d'Arolla evolves on a frozen bed under a mass balance that grows with elevation. The
error is the root mean square difference in final thickness from a run with short steps. A step is
stable if that stays under 25 m, a fifth of the ice's mean thickness, and accurate if under 5 m.
"""

import logging

import numpy as np
from report import table

import cryofem
from cryofem.experiments.ismip_hom import _arolla as arolla

DURATION = 192.0
STEPS = [2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64]
POINTS = np.linspace(0, arolla.LENGTH, 101)


def thickness_after(step: float, *, fssa: bool) -> np.ndarray:
    """NaN if a step had to be shortened."""
    mesh = cryofem.ExtrudedMesh(
        cryofem.interval(arolla.LENGTH, 50),
        4,
        base=lambda x: np.interp(x[0], arolla.X, arolla.BED),
        surface=lambda x: np.interp(x[0], arolla.X, arolla.SURFACE),
    )
    flow = cryofem.Stokes(mesh, sides="no-slip")
    sheet = cryofem.IceSheet(flow, mass_balance=lambda x, _: 0.01 * (x[1] - 2900), fssa=fssa)
    simulation = cryofem.Simulation(sheet, step=step)
    try:
        simulation.run(DURATION)
    except cryofem.SolverError:
        return np.full(len(POINTS), np.nan)
    return sheet.thickness(POINTS) * (1 if simulation.steps == round(DURATION / step) else np.nan)


def run() -> str:
    """The longest steps."""
    logging.disable()
    reference = thickness_after(0.5, fssa=False)
    errors: dict[bool, dict[float, float]] = {False: {}, True: {}}
    for fssa, found in errors.items():
        for step in STEPS:
            found[step] = np.sqrt(np.mean((thickness_after(step, fssa=fssa) - reference) ** 2))
            if not found[step] < 25:
                break
    rows = []
    for name, limit in (("stable", 25), ("accurate", 5)):
        plain, stabilised = (
            max(s for s, e in found.items() if e < limit) for found in errors.values()
        )
        rows.append([name, plain, stabilised, stabilised / plain])
    return table(["longest step (yr)", "without", "with FSSA", "gain"], rows)
