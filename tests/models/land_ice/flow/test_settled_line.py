"""Where the Stokes line of MISMIP 3a, step 4, goes as the cells shrink far below the thickness."""

from contextlib import contextmanager

import numpy as np
import pytest

import cryofem
from cryofem.base.fronts import behind
from cryofem.experiments.framework.cases.case import Check
from cryofem.experiments.mismip import setup
from cryofem.experiments.mismip.marine import first_line
from cryofem.forms.laws.constants import draught_ratio, specific_weight
from cryofem.models.land_ice.flow.marine.contact import InContact
from cryofem.models.land_ice.flow.marine.implicit_step import Implicit
from cryofem.models.land_ice.flow.stress_balance import FlowModel
from cryofem.models.land_ice.flow.viscous.flow import ViscousFlow
from cryofem.models.land_ice.flow.viscous.stokes import FullStokes
from support.cases import require

STEP_4 = setup.EXPERIMENTS["3a-advance"]
BASIN = STEP_4.basin


class HeldBase(InContact):
    """On the bed up to a vertex and afloat beyond it, whatever the stress. No subgrid term acts."""

    def __init__(self, balance, sides, line):
        super().__init__(balance, None, sides, subgrid=False, nitsche=1.0)
        vertices = self._mesh.nodes(1)
        self.floats = vertices.points[:, 0] > line + 1e-3
        self.contact.on_bed = lambda _: ~self.floats[vertices.cell_nodes].any(axis=1)

    @contextmanager
    def during(self, step):
        self._spring_time = step.length
        yield
        self.contact.gap[:] = self.floats * self.contact.head.x.array

    def end_of_step(self, _):
        gap = self.floats * self.contact.head.x.array
        rise = (gap - self.contact.gap) / self._spring_time
        return self._mesh.bed + gap, [self._base_areas * rise]


class HeldLine(FlowModel):
    def __init__(self, mesh, law, *, friction, sides, constants, line):
        balance = FullStokes(self._ice(mesh, law, friction, constants), "taylor-hood")
        base = HeldBase(balance, sides, line)
        self._open(ViscousFlow(balance, base, Implicit(base), None, None))


def sheet_from(start, stretch, cells, layers, exponent, model=cryofem.MarineStokes, **options):
    """It starts from Schoof's profile with its line at `start`."""
    weight, ratio = specific_weight(setup.CONSTANTS), draught_ratio(setup.CONSTANTS)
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
        base = behind(sheet.flow).base
        pulls.append(base.contact.head.x.array[~base.floats].max())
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
