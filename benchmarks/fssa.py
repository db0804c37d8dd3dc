"""The longest fixed step for a Stokes glacier, with and without FSSA.

Haut Glacier d'Arolla evolves on a frozen bed under a mass balance that grows with elevation. The
error is the root mean square difference in final thickness from a run with short steps. A step is
usable if the run never has to shorten it, and that error stays under 5 m.
"""

import logging

import numpy as np
from report import table

import cryofem
from cryofem.experiments.ismip_hom import arolla

DURATION = 192.0
STEPS = [1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24]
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
    row: list[float] = []
    for fssa in (False, True):
        longest = [np.nan, np.nan]
        for step in STEPS:
            error = np.sqrt(np.mean((thickness_after(step, fssa=fssa) - reference) ** 2))
            if not error < 5:
                break
            longest = [step, error]
        row += longest
    header = "longest step without (yr)", "its error (m)", "with FSSA", "its error", "gain"
    return table(header, [[*row, row[2] / row[0]]])
