"""Where the Stokes line of MISMIP 3a, step 4, goes as the cells shrink far below the thickness."""

from contextlib import contextmanager
from functools import cache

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
from support import ledger
from support.cases import require

STEP_4 = setup.EXPERIMENTS["3a-advance"]
BASIN = STEP_4.basin
RUN, HELD = "MISMIP 3a, step 4, refined", "our Stokes line when held at a vertex, on cells of 6 m"
EITHER_SIDE = 728e3, 734e3
AGREEMENT = 2.0  # km, between lines that have converged

pytestmark = pytest.mark.verify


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


def schoof_profile(line):
    weight, ratio = specific_weight(setup.CONSTANTS), draught_ratio(setup.CONSTANTS)
    flux_factor = BASIN.accumulation * line / (-BASIN.bed(line) / ratio) ** 4.75
    rate = flux_factor ** (4 / 3) * BASIN.friction / weight / (weight * (1 - ratio) / 4) ** 3
    return BASIN.schoof_profile(rate / setup.SECONDS_PER_YEAR)


def sheet_of(thickness, stretch, cells, layers, exponent, model=cryofem.MarineStokes, **options):
    mesh = cryofem.ExtrudedMesh(
        setup.graded_flowline(stretch, cells, BASIN.length),
        layers,
        exponent=exponent,
        base=lambda x: BASIN.bed(x[0]),
        thickness=thickness,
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


def continued(former, stretch, cells, layers):
    """The ice and the base of a `former` sheet, on another mesh."""
    x = former.state.x[0]
    order = np.argsort(x)

    def along(values):
        return lambda at: np.interp(at[0], x[order], values[order])

    sheet = sheet_of(along(former.state["thickness"]), stretch, cells, layers, 2)
    before, now = (behind(each.flow).base.contact.state() for each in (former, sheet))
    for name, values in now.items():
        values[:] = np.maximum(along(before[name])(sheet.state.x), 0 if name == "gap" else -np.inf)
    behind(sheet).restored()
    return sheet


def held_sheet(line, cells, layers, exponent):
    """Steady, with its line at `line`. Only the end matters, so each step is ten times the last."""
    stretch = line - 4 * cells, line + 4 * cells
    sheet = sheet_of(schoof_profile(line), stretch, cells, layers, exponent, HeldLine, line=line)
    for step in (0.1, 1, 10, 100, 1e3, 1e4, 1e5, 1e5):
        cryofem.Simulation(sheet, step=step).run(step)
    return sheet


def held_line(cells, layers, exponent):
    """In km: the farthest held line at which the bed need not pull on the steady ice."""
    pulls = []
    for line in EITHER_SIDE:
        base = behind(held_sheet(line, cells, layers, exponent).flow).base
        pulls.append(base.contact.head.x.array[~base.floats].max())
    assert pulls[0] < pulls[1]
    return np.polyfit(pulls, EITHER_SIDE, 1)[1] / 1e3


def settle(sheet, stretch):
    simulation = cryofem.Simulation(sheet, tolerance=1e-2)
    simulation.run(2e4)
    line = first_line(sheet)
    simulation.run(4e4)
    assert first_line(sheet) == pytest.approx(line, abs=0.2)
    assert stretch[0] < 1e3 * line < stretch[1]
    return sheet


@cache
def our_sheet(cells):
    """Each mesh starts from the steady ice of that with cells of twice the length."""
    if cells >= 250:
        stretch = 730e3, 738e3
        return settle(sheet_of(schoof_profile(732e3), stretch, cells, 3, 2), stretch)
    coarse = our_sheet(2 * cells)
    stretch = 250 * (round(4 * first_line(coarse)) + np.array([-8, 8]))
    return settle(continued(coarse, stretch, cells, 3), stretch)


def converged(name, line, caveat):
    is_near = abs(line - setup.HELD_LINE) <= AGREEMENT
    limits = setup.HELD_LINE, HELD, AGREEMENT
    return Check(name, line, *limits, False, kind="consistency", caveat="" if is_near else caveat)


def test_the_held_line_has_converged():
    meshes = (50, 6, 2), (25, 8, 2), (12, 8, 2.5)
    finest = held_line(6, 8, 3)
    limits = finest, HELD, AGREEMENT
    require(
        RUN,
        *(
            Check(f"held line at {mesh[0]} m (km)", held_line(*mesh), *limits, kind="consistency")
            for mesh in meshes
        ),
    )
    assert finest == pytest.approx(setup.HELD_LINE, abs=0.1)


@pytest.mark.parametrize("cells", [250, 125, 62.5])
def test_our_line_settles_beside_the_held_one(cells):
    name, line = f"our line at {cells:.3g} m", first_line(our_sheet(float(cells)))
    caveat = "Our terms still move the line on these cells."
    ledger.record(RUN, [converged(f"{name}, if converged (km)", line, caveat)])
    limits = setup.HELD_LINE, HELD, 0.01
    require(RUN, Check(f"{name} (km)", line, *limits, relative=True, kind="consistency"))


def test_the_held_line_moves_inland_on_the_meshes_of_ours():
    lines = {cells: held_line(cells, 3, 2) for cells in (250, 125, 62.5)}
    caveat = "This mesh is too coarse, along the flow or by the bed."
    ledger.record(
        RUN,
        [
            converged(f"held line at {cells:g} m on three layers (km)", line, caveat)
            for cells, line in lines.items()
        ],
    )
    assert np.all(np.diff(list(lines.values())) < 0)


@pytest.mark.parametrize("cells", [250])
def test_the_line_of_cheng_from_either_side_of_the_held_one(cells):
    stretch, checks = (725e3, 741e3), []
    for start in (727, 739):
        sheet = sheet_of(schoof_profile(1e3 * start), stretch, cells, 3, 2, subgrid="cheng")
        name = f"with subgrid=cheng, the line at {cells} m from {start} km (km)"
        line = first_line(settle(sheet, stretch))
        checks.append(converged(name, line, "The line sticks by the vertices."))
    ledger.record(RUN, checks)
    assert checks[0].value < checks[1].value + cells / 1e3
