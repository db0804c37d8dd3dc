"""The subgrid schemes, against values worked out by hand from Sect. 4 of Cheng et al. (2020)."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import cryofem
from cryofem import MarineStokes
from cryofem.base.fronts import behind
from cryofem.forms import contact
from cryofem.forms.elements.spaces import columns
from cryofem.kernels.assembly import ScalarAssembler
from support.marine import evolve, ramp, stream

pytestmark = pytest.mark.mpi

CELL = 4e3
OURS = ["fading-friction", "kinked-slope", "carried-shear"]


def placed(subgrid, last_on_bed, line, dimension=1):
    """A base that touches the bed up to a vertex, with a linear χ̃ that is zero at `line`."""
    base = behind(stream(MarineStokes, dimension, CELL, subgrid=subgrid)).base
    x = base.ice.mesh.nodes(1).points[:, 0]
    base.contact.gap[:] = x > last_on_bed
    base.contact.head.x.array[:] = (x - line) / 1e3
    base.prepare()
    return base


def means(base, weight, tilt=0.0):
    """Of a weight in the cells from 24, 28 and 32 km, times 1 + tilt ξ for ξ from 0 to 1."""
    mesh = base.ice.mesh
    start, slope = (fem.Constant(mesh.domain, float(value)) for value in (0.0, tilt))
    along = (ufl.SpatialCoordinate(mesh.domain)[0] - start) / CELL
    window = ufl.conditional(abs(along - 0.5) < 0.5, 1 + slope * along, 0)
    integral = ScalarAssembler(weight * window * mesh.measures(4).bed)
    area, found = CELL * (2 * CELL) ** (mesh.dimension - 1), []
    for start.value in (24e3, 28e3, 32e3):
        found.append(integral.assemble() / area)
    return found


@pytest.mark.parametrize(
    ("on_bed", "pressed", "nitsche", "friction"),
    [(1, 1, 1, 1), (1, 0, 0, 0.5), (0, 1, 0, 0.5), (0, 0, 0, 0)],
)
def test_the_values_of_the_step_functions(on_bed, pressed, nitsche, friction):
    assert contact.nitsche_step(on_bed, pressed) == nitsche
    assert contact.friction_step(on_bed, pressed) == friction


def test_case_i_holds_the_grounded_part_and_halves_friction_beyond_it():
    base = placed("cheng", last_on_bed=32e3, line=30e3)
    assert means(base, base.held) == pytest.approx([1, 1 / 2, 0], abs=1e-4)
    assert means(base, base.share) == pytest.approx([1, 3 / 4, 0], abs=1e-4)
    assert means(base, base.share, tilt=1)[1] == pytest.approx(3 / 4 + 5 / 16, abs=1e-3)


def test_case_ii_holds_nothing_and_halves_friction_up_to_the_line():
    base = placed("cheng", last_on_bed=28e3, line=31e3)
    assert means(base, base.held) == pytest.approx([1, 0, 0], abs=1e-4)
    assert means(base, base.share) == pytest.approx([1, 3 / 8, 0], abs=1e-4)
    assert means(base, base.share, tilt=1)[1] == pytest.approx(3 / 8 + 9 / 64, abs=1e-3)


@pytest.mark.parametrize(("last_on_bed", "friction"), [(32e3, 5 / 8), (28e3, 1 / 8)])
def test_so_it_is_on_triangles(last_on_bed, friction):
    base = placed("cheng", last_on_bed, line=29e3, dimension=2)
    assert means(base, base.share) == pytest.approx([1, friction, 0], abs=1e-4)


def test_the_papers_scheme_has_none_of_our_terms():
    base = placed("cheng", last_on_bed=28e3, line=31e3)
    assert means(base, base.grounded.factor) == pytest.approx([1, 3 / 4, 0], abs=1e-4)
    assert base.slope == base.ice.geometry.surface_slope
    assert base.line.forces == []


def test_the_forms_feel_the_halved_friction():
    flow = stream(MarineStokes, subgrid="cheng")
    flow.solve()
    base, at = behind(flow).base, behind(flow).equations.exact()
    drag = at.traction[0] * at.speed / (base.ice.basal_stress(at.speed) * at.sliding(at.u)[0])
    ((line,),) = cryofem.IceSheet(flow).grounding_line()
    assert 30e3 < line < 32e3
    length = ScalarAssembler(drag * at.measures.bed).assemble()
    assert length == pytest.approx(30e3 + (line - 30e3) / 2, abs=1)


def test_our_scheme_has_three_spellings():
    def velocity(subgrid):
        return columns(evolve(stream(MarineStokes, subgrid=subgrid), 1, step=1).flow.velocity)

    ours = velocity(True)
    assert np.array_equal(velocity("cryofem"), ours)
    assert np.array_equal(velocity(OURS[::-1]), ours)


def test_dolfinx_assembles_the_papers_scheme_alike():
    def sheet(reference):
        options = cryofem.SolverOptions(tolerance=1e-9, reference=reference)
        return evolve(stream(MarineStokes, subgrid="cheng", solver=options), 3, step=1)

    tuned, reference = sheet(False), sheet(True)
    assert columns(reference.flow.velocity) == pytest.approx(
        columns(tuned.flow.velocity), rel=1e-6, abs=1e-5
    )
    assert tuned.diagnostics()["mass_budget_error"] < 1e-12


@pytest.mark.verify
@pytest.mark.parametrize(("model", "dimension"), [(MarineStokes, 2), (cryofem.Coupled, 1)])
def test_3d_and_coupled_ice_follow_the_flowline_with_the_papers_scheme(model, dimension):
    def line(model, dimension, subgrid):
        flow = stream(model, dimension, CELL, subgrid=subgrid)
        return evolve(flow, 20, step=5).grounding_line()[:, 0]

    (flat,), (ours,) = (line(MarineStokes, 1, subgrid) for subgrid in ("cheng", True))
    assert line(model, dimension, "cheng") == pytest.approx(flat, abs=400)
    assert abs(flat - ours) > 800


@pytest.mark.parametrize(
    "subgrid", ["chen", "false", "kinked-slope", ["cheng"], [OURS], ["kinked-slope"] * 2]
)
def test_an_unknown_scheme_is_refused(subgrid):
    with pytest.raises(cryofem.InputError, match="subgrid must be true, false, 'cryofem', 'cheng'"):
        ramp(MarineStokes, subgrid=subgrid)


@pytest.mark.parametrize("subgrid", ["cheng", ["carried-shear"]])
def test_the_shallow_shelf_refuses_the_schemes_of_stokes(subgrid):
    with pytest.raises(cryofem.InputError, match=r"subgrid=.* needs the contact of Stokes"):
        ramp(cryofem.ShallowShelf, subgrid=subgrid)
