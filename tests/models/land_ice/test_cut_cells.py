"""Melt and totals in the cells that a grounding line cuts, and friction beside it."""

import pytest
import ufl
from dolfinx import fem

import cryofem
from cryofem.forms.elements.spaces import columns
from support import marine

LENGTH, WIDTH, CELL, LINE = 80e3, 4e3, 2e3, 30.5e3
FLUX = "grounding_line_flux_Gt_per_yr"
GIGATONNES = 900 / 1e12


def wedge(model=cryofem.ShallowShelf, dimension=2, skew=0.0, origin=(0, 0), crs=None, **options):
    """H = 400 m on the line x = LINE + skew y, where it floats, and falls by 1 m in 200."""
    footprint = cryofem.interval(LENGTH, CELL)
    if dimension == 2:
        plain = cryofem.rectangle(LENGTH, WIDTH, CELL)
        footprint = cryofem.Footprint(plain.points + origin, plain.cells, plain.boundaries)
    mesh = cryofem.ExtrudedMesh(
        footprint,
        options.pop("layers", 1),
        base=-360,
        thickness=lambda x: 400 - (x[0] - origin[0] - LINE - skew * (x[-1] - origin[1])) / 200,
        crs=crs,
    )
    return model(
        mesh,
        constants=marine.CONSTANTS,
        friction=cryofem.Weertman(1e4),
        flow_law=cryofem.Glen(1e-17),
        sides=marine.sides(dimension),
        **options,
    )


def set_velocity(flow, horizontal):
    space = flow.velocity.function_space
    for level, sigma in enumerate(space.sigma):
        for axis, values in enumerate(horizontal(space.nodes.points.T, sigma)):
            columns(flow.velocity)[:, level, axis] = values


@pytest.mark.mpi
@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize(("choice", "start"), [("none", 32e3), ("partial", LINE), ("full", 30e3)])
def test_the_melted_volume_is_exact(dimension, choice, start):
    """The rate grows along x, so it also matters where in a cut cell the melt acts."""
    forcing = {"shelf_melt": lambda x, _: x[0] / 1e4, "cut_melt": choice}
    totals = marine.evolve(wedge(dimension=dimension), 0.01, 0.01, **forcing).diagnostics()
    volume = 0.01 * (LENGTH**2 - start**2) / 2e4 * (WIDTH if dimension == 2 else 1e3)
    assert totals["basal_melt_km3"] == pytest.approx(volume / 1e9, rel=1e-10)
    assert totals["mass_budget_error"] < 1e-10


def test_melt_in_cut_cells_is_refused_where_it_has_no_effect():
    for options, message in [
        ({"cut_melt": "half", "shelf_melt": 1}, 'must be "none", "partial" or "full"'),
        ({"cut_melt": "full"}, "there is no shelf_melt"),
        ({"cut_melt": "full", "shelf_melt": 1, "calve": True}, "all floating ice calves"),
    ]:
        with pytest.raises(cryofem.InputError, match=message):
            cryofem.IceSheet(wedge(dimension=1), **options)
    mesh = cryofem.ExtrudedMesh(cryofem.interval(LENGTH, CELL), 1, base=0, thickness=100)
    with pytest.raises(cryofem.InputError, match=r"cut_melt has no effect: .* no floating ice"):
        cryofem.IceSheet(cryofem.ShallowIce(mesh), cut_melt="partial")
    assert FLUX not in cryofem.IceSheet(cryofem.ShallowIce(mesh)).diagnostics()


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("model", "options", "power", "has_shear"),
    [
        (cryofem.ShallowShelf, {"degree": 1}, 1, False),
        (cryofem.ShallowShelf, {"degree": 2}, 2, False),
        (cryofem.MarineStokes, {"layers": 2}, 2, True),
    ],
)
def test_the_totals_are_exact_on_a_skew_line(model, options, power, has_shear):
    skew, flow = 0.7, wedge(model, skew=0.7, **options)
    sheet = cryofem.IceSheet(flow)

    def velocity(x, sigma):
        shape = 3 * sigma**2 if has_shear else 1
        return shape * 100 * (x[1] / WIDTH) ** power, shape * 20

    set_velocity(flow, velocity)
    totals, end = sheet.diagnostics(), LINE + skew * WIDTH
    flux = 400 * WIDTH * (100 / (power + 1) - 20 * skew)
    above = (end**3 - LINE**3) / (3 * skew * 400)
    floating = WIDTH * (LENGTH - (LINE + end) / 2)
    assert totals[FLUX] == pytest.approx(GIGATONNES * flux, rel=1e-10)
    assert totals["mass_above_flotation_Gt"] == pytest.approx(GIGATONNES * above, rel=1e-10)
    assert totals["floating_area_km2"] == pytest.approx(floating / 1e6, rel=1e-10)


@pytest.mark.mpi
def test_a_flowline_counts_a_kilometre_of_width_and_flow_inland_as_negative():
    sheet = cryofem.IceSheet(flow := wedge(dimension=1))
    set_velocity(flow, lambda x, _: [-x[0] / 100])
    totals = sheet.diagnostics()
    assert totals[FLUX] == pytest.approx(-GIGATONNES * 400 * LINE / 100 * 1e3)
    assert totals["mass_above_flotation_Gt"] == pytest.approx(GIGATONNES * LINE**2 / 400 * 1e3)
    assert totals["floating_area_km2"] == pytest.approx((LENGTH - LINE) / 1e3)


def test_the_line_has_its_true_length_on_a_projection():
    """Antarctica's polar stereographic map has the scale 0.97277 at the pole."""
    sheet = cryofem.IceSheet(flow := wedge(origin=(-LINE, 0), crs="EPSG:3031"))
    set_velocity(flow, lambda *_: (100, 0))
    expected = GIGATONNES * 400 * 100 * WIDTH / 0.97277
    assert sheet.diagnostics()[FLUX] == pytest.approx(expected, rel=1e-5)


def test_a_users_diagnostic_keeps_its_name():
    class Own(cryofem.Process):
        def diagnostics(self, _state):
            return {FLUX: 7.0}

    assert cryofem.IceSheet(wedge(dimension=1), processes=[Own()]).diagnostics()[FLUX] == 7


@pytest.mark.parametrize(("pressure", "expected"), [(1e6, 2e4), (1e4, 3e3), (0, 0)])
def test_tsais_law_is_the_lesser_of_two_stresses(pressure, expected):
    domain = wedge(dimension=1).mesh.domain
    speed, load = (fem.Constant(domain, float(value)) for value in (8, pressure))
    unused = dict.fromkeys(["thickness", "position", "height_above_flotation"], ufl.zero())
    base = cryofem.BasalState(speed=speed, effective_pressure=load, **unused)
    stress = cryofem.Tsai(1e4, coulomb_coefficient=0.3).stress(base)
    numbers = {
        c: ufl.as_ufl(float(c.value)) for c in ufl.algorithms.analysis.extract_constants(stress)
    }
    assert float(ufl.replace(stress, numbers)) == pytest.approx(expected)
    with pytest.raises(cryofem.InputError, match="coulomb_coefficient must be positive"):
        cryofem.Tsai(1e4, coulomb_coefficient=0)
