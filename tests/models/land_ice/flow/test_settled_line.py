"""Where the Stokes line of MISMIP 3a, step 4, goes as the cells shrink far below the thickness."""

import numpy as np
import pytest

import cryofem
from cryofem.experiments.framework.cases.case import Check
from cryofem.experiments.mismip import setup
from cryofem.experiments.mismip.marine import first_line
from cryofem.models.land_ice.flow.marine.floating_flow import FloatingFlow
from support.cases import require

STEP_4 = setup.EXPERIMENTS["3a-advance"]
BASIN = STEP_4.basin


class HeldLine(cryofem.MarineStokes):
    """On the bed up to a vertex and afloat beyond it, whatever the stress. No subgrid term acts."""

    def __init__(self, mesh, *arguments, line, **options):
        self.floats = mesh._nodes(1).points[:, 0] > line + 1e-3
        super().__init__(mesh, *arguments, subgrid=False, **options)

    def _fix_contact(self):
        cells = ~self.floats[self.mesh._nodes(1).cell_nodes].any(axis=1)
        self._flotation.on_bed = lambda _: cells
        super()._fix_contact()

    def _start_step(self, step):
        self._spring_time = step.length
        FloatingFlow._start_step(self, step)
        self._flotation.gap[:] = self.floats * self._flotation.head.x.array

    def _end_of_step(self, _):
        gap = self.floats * self._flotation.head.x.array
        rise = (gap - self._flotation.gap) / self._spring_time
        return self.mesh._bed + gap, [self._base_areas * rise]


def sheet_from(start, stretch, cells, layers, exponent, model=cryofem.MarineStokes, **options):
    """It starts from Schoof's profile with its line at `start`."""
    weight, ratio = setup.CONSTANTS._ice_weight, setup.CONSTANTS._draught_ratio
    flux_factor = BASIN.accumulation * start / (-BASIN.bed(start) / ratio) ** 4.75
    rate = flux_factor ** (4 / 3) * BASIN.friction / weight / (weight * (1 - ratio) / 4) ** 3
    mesh = cryofem.ExtrudedMesh(
        setup.graded_flowline(stretch, cells, BASIN.length),
        layers,
        exponent=exponent,
        base=lambda x: BASIN.bed(x[0]),
        thickness=BASIN.schoof_profile(rate / setup.SECONDS_PER_YEAR),
    )
    flow = model(
        mesh,
        cryofem.Glen(STEP_4.stages[0].rate_factor),
        friction=cryofem.Weertman(BASIN.friction),
        sides={"divide": "free-slip"},
        constants=setup.CONSTANTS,
        **options,
    )
    return cryofem.IceSheet(flow, mass_balance=BASIN.accumulation)


def resolved_line(cells, layers, exponent):
    """In km: the farthest held line at which the bed need not pull on the steady ice."""
    lines, pulls = np.array([728e3, 734e3]), []
    for line in lines:
        stretch = line - 4 * cells, line + 4 * cells
        sheet = sheet_from(line, stretch, cells, layers, exponent, HeldLine, line=line)
        cryofem.Simulation(sheet, tolerance=1e-2).run(1e5)
        pulls.append(sheet.flow._flotation.head.x.array[~sheet.flow.floats].max())
    assert pulls[0] < 0 < pulls[1]
    return np.interp(0, pulls, lines) / 1e3


def subgrid_line(cells):
    sheet = sheet_from(732e3, (730e3, 738e3), cells, 3, 2)
    cryofem.Simulation(sheet, tolerance=1e-3).run(1e4)
    return first_line(sheet)


@pytest.mark.verify
def test_the_subgrid_line_settles_beside_the_resolved_one():
    meshes = (50, 6, 2), (25, 8, 2), (12, 8, 2.5), (6, 8, 3)
    resolved = {mesh[0]: resolved_line(*mesh) for mesh in meshes}
    subgrid = {cells: subgrid_line(cells) for cells in (250, 125, 62.5)}
    limit, source = resolved.pop(6), "the held line at 6 m"
    require(
        "MISMIP 3a, step 4, refined",
        *(
            Check(f"held line at {cells} m (km)", line, limit, source, 2)
            for cells, line in resolved.items()
        ),
        *(
            Check(f"subgrid line at {cells} m (km)", line, limit, source, 0.01, relative=True)
            for cells, line in subgrid.items()
        ),
    )
