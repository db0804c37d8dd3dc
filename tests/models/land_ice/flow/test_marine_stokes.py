import numpy as np
import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st

import cryofem
from cryofem import MarineStokes
from cryofem.base.fronts import behind
from cryofem.forms.elements.spaces import ColumnSpace, columns
from cryofem.kernels.assembly import ScalarAssembler, VectorAssembler
from cryofem.models.land_ice.flow.marine.step_function import StepFunction
from support.marine import CONSTANTS, evolve, ramp, ramp_speed, stream
from support.slabs import slab

pytestmark = pytest.mark.mpi


def test_a_floating_ramp_converges_to_the_speed_of_the_shallow_shelf():
    x, errors = np.linspace(0, 200e3, 97), []
    for resolution in (50e3, 25e3):
        flow = ramp(MarineStokes, resolution=resolution)
        flow.solve()
        errors.append(np.abs(flow.surface_velocity(x)[:, 0] - ramp_speed(x)).max())
    assert errors[1] < errors[0] / 6 < 1


def test_on_land_it_converges_to_stokes():
    def difference(cells):
        speeds = []
        for model in (cryofem.Stokes, MarineStokes):
            mesh = slab(1, cells=cells, geometry_degree=1)
            dry = cryofem.Constants(sea_level=-1e4)
            flow = model(mesh, friction=cryofem.Weertman(2e4), constants=dry)
            flow.solve()
            speeds.append(flow.max_surface_speed)
        return abs(speeds[1] / speeds[0] - 1)

    assert difference(32) < min(difference(16) / 2.5, 0.01)


@settings(max_examples=10)
@given(radius=st.floats(3e3, 9e3), dimension=st.sampled_from([1, 2]))
def test_the_step_function_integrates_a_quadratic_exactly(radius, dimension):
    footprint = cryofem.interval(1e4, 700) if dimension == 1 else cryofem.rectangle(1e4, 1e4, 1300)
    mesh = cryofem.ExtrudedMesh(footprint, 2, base=0, thickness=1)
    step = StepFunction(behind(mesh))
    for edge in (9e3 - radius, radius):
        step.place(edge - behind(mesh).nodes(1).points.sum(axis=1))
    x = cryofem.map_field(mesh, lambda x: x[0])
    integral = ScalarAssembler(step.projection * x * x * mesh.measures().bed).assemble()
    assert integral == pytest.approx(radius**3 / 3 if dimension == 1 else radius**4 / 12)
    area = ScalarAssembler(step.factor * mesh.measures().bed).assemble()
    assert area == pytest.approx(radius if dimension == 1 else radius**2 / 2)


@pytest.fixture(scope="module")
def settled():
    return evolve(stream(MarineStokes, resolution=1e3, layers=2), 60)


def test_the_contact_conditions_hold(settled):
    flow, mesh = settled.flow, settled.mesh
    vertices, space = behind(mesh).nodes(1), ColumnSpace(behind(mesh), 1, 0)
    n, test, u = ufl.FacetNormal(mesh.domain), ufl.TestFunction(space), flow.velocity

    def along_base(integrand):
        means = VectorAssembler(integrand * test * mesh.measures().bed).assemble()[:, 0]
        return vertices.gather(means / vertices.areas[: vertices.owned])

    gap, x = (
        vertices.gather(behind(mesh).base.array - behind(mesh).bed),
        mesh.footprint.points[:, 0],
    )
    ((line,),) = settled.grounding_line()
    stress = ufl.dot(n, behind(flow).equations.deviatoric_stress * n) - behind(flow).excess_pressure
    geometry = behind(flow).ice.geometry
    beyond_the_sea = along_base(stress / 9810 - 0.9 * geometry.thickness - geometry.base)  # m
    is_grounded, is_afloat = (x > 0) & (x < line - 2e3), (x > line + 2e3) & (x < 78e3)
    assert gap.min() > -1e-10
    assert np.abs(gap[x < line]).max() < 1e-10 < gap[x > line].min()
    assert beyond_the_sea[is_grounded].max() < -5
    assert np.abs(beyond_the_sea[is_afloat]).max() < 0.5
    assert np.abs(along_base(ufl.dot(u, n))[is_grounded]).max() < 1e-4 * flow.max_surface_speed
    assert settled.diagnostics()["mass_budget_error"] < 1e-12


def test_flotation_fails_just_seaward_of_the_line(settled):
    mesh, ((line,),) = settled.mesh, settled.grounding_line()
    sunk = behind(mesh).nodes(1).gather(-behind(mesh).base.array - 0.9 * behind(mesh).thickness)
    beyond = mesh.footprint.points[:, 0] - line
    assert sunk[(beyond > 0) & (beyond < 8e3)].max() > 0.1
    assert np.abs(sunk[(beyond > 15e3) & (beyond < 30e3)]).max() < 0.01


def test_the_line_does_not_depend_on_nitsches_parameter():
    lines = [
        evolve(stream(MarineStokes, nitsche=nitsche), 40, step=5).grounding_line()[0, 0]
        for nitsche in (0.1, 100)
    ]
    assert 0 < abs(lines[0] - lines[1]) < 20
    assert abs(lines[0] - 30.5e3) > 1e3


@pytest.mark.slow
def test_the_papers_explicit_scheme_agrees_with_the_implicit_step():
    implicit = evolve(stream(MarineStokes), 10, step=0.5).grounding_line()[0, 0]
    paper = stream(MarineStokes, element="stabilised", layers=6)
    explicit = evolve(paper, 10, step=0.125, fssa=False).grounding_line()[0, 0]
    assert abs(explicit - implicit) < 0.2 * abs(implicit - 30.5e3)


def test_a_shelf_grounds_on_a_pinning_point_and_lifts_off_again():
    flow = stream(
        MarineStokes, bed=lambda x: -300 - x[0] / 500 + 170 * np.exp(-(((x[0] - 62e3) / 4e3) ** 2))
    )
    sheet = cryofem.IceSheet(
        flow, sea_level=lambda t: np.interp(t, [0, 10, 20, 30], [0, -30, -30, 40])
    )
    simulation, lines = cryofem.Simulation(sheet, step=2), [len(sheet.grounding_line())]
    for end in (20, 40):
        simulation.run(end)
        lines.append(len(sheet.grounding_line()))
        assert (behind(flow.mesh).base.array - behind(flow.mesh).bed).min(initial=0) > -1e-10
    assert lines == [1, 3, 1]
    assert sheet.diagnostics()["mass_budget_error"] < 1e-12


def test_melt_lifts_the_base_of_a_shelf():
    melted, kept = (evolve(ramp(MarineStokes), 1, step=1, shelf_melt=melt) for melt in (10, 0))
    assert kept.thickness([150e3]) - melted.thickness([150e3]) == pytest.approx(9.5, abs=0.5)
    assert behind(melted.mesh).base.array == pytest.approx(
        -0.9 * behind(melted.mesh).thickness, abs=0.2
    )


def test_in_3d_a_uniform_stream_follows_the_flowline():
    flat, wide = (evolve(stream(MarineStokes, d, 4e3), 20, step=5) for d in (1, 2))
    line = flat.grounding_line()[0, 0]
    assert abs(line - 30.5e3) > 1e3
    assert wide.grounding_line()[:, 0] == pytest.approx(line, abs=400)


def test_an_implicit_step_converges_quickly():
    flow = stream(MarineStokes)
    simulation = cryofem.Simulation(cryofem.IceSheet(flow), step=10)
    simulation.run(100)
    iterate, counts = behind(flow).iterate, []
    behind(flow).iterate = lambda *arguments: counts.append(iterate(*arguments).newton_iterations)
    simulation.run(130)
    assert len(counts) == 3
    assert max(counts) <= 4


def test_dolfinx_assembles_the_same_equations():
    def solution(reference):
        options = cryofem.SolverOptions(tolerance=1e-9, reference=reference)
        return columns(evolve(stream(MarineStokes, solver=options), 2, step=1).flow.velocity)

    assert solution(True) == pytest.approx(solution(False), rel=1e-6, abs=1e-5)


def test_it_follows_a_mesh_that_is_moved():
    flow = ramp(MarineStokes)
    flow.solve()
    flow.mesh.move(base=-2e3, thickness=200)
    flow.solve()
    exact = 100 + 1e-16 * (900 * 9.81 * 0.1 / 4 * 200) ** 3 * 200e3
    assert flow.max_surface_speed == pytest.approx(exact, rel=1e-4)


def test_what_it_cannot_do_is_refused():
    with pytest.raises(cryofem.InputError, match="needs a friction law"):
        stream(MarineStokes, friction=None)
    with pytest.raises(cryofem.InputError, match="nitsche must be positive"):
        ramp(MarineStokes, nitsche=0)
    curved = cryofem.ExtrudedMesh(
        cryofem.interval(1e4, 1e3), 1, base=-900, thickness=99, geometry_degree=2
    )
    with pytest.raises(cryofem.InputError, match="geometry_degree=1"):
        MarineStokes(curved, constants=CONSTANTS)
