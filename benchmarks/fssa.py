"""The longest fixed step for a Stokes glacier, with and without FSSA.

Haut Glacier d'Arolla evolves on a frozen bed under a mass balance that grows with elevation. A step
passes if no solve fails and the final thickness is within 5 m (root mean square) of a run with
short steps; an unstable surface is tens of metres off.
"""

import logging

import numpy as np

import cryofem
from cryofem.experiments.ismip_hom import _arolla as arolla

DURATION = 192.0
STEPS = [0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48]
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


if __name__ == "__main__":
    logging.disable()
    reference, longest = thickness_after(0.25, fssa=False), {}
    for fssa in (False, True):
        for step in STEPS:
            error = np.sqrt(np.mean((thickness_after(step, fssa=fssa) - reference) ** 2))
            print(f"fssa={fssa}, {step:g} yr: {error:.2f} m", flush=True)
            if not error <= 5:
                break
            longest[fssa] = step
    print(f"longest steps: {longest}; gain {longest[True] / longest[False]:.1f}")
