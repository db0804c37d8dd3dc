from mpi4py import MPI
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

import cryofem
from cryofem.meshes.footprints.triangles import faces_boundary, side_lengths
from cryofem.meshes.remeshing.hessians import hessians
from cryofem.meshes.remeshing.lloyd import lloyd
from cryofem.meshes.remeshing.metrics import intersection
from cryofem.meshes.remeshing.voronoi import relax

SIDE = 1e4
QUADRATURE = np.full((3, 3), 1 / 6) + np.eye(3) / 2


def square(resolution=SIDE / 4):
    return cryofem.rectangle(SIDE, SIDE, resolution, comm=MPI.COMM_SELF)


def size(x):
    return 1 + 3 * x[0] / SIDE


def density(x):
    return size(x) ** -4


def front(x):
    return np.tanh((x[0] + 0.3 * x[1] - 0.6 * SIDE) / 600)


def centres(mesh):
    return mesh.points[mesh.cells].mean(axis=1).T


def edges(mesh):
    return side_lengths(mesh.points[mesh.cells])


def interpolation_error(mesh, field):
    """Its root mean square, where the field has data."""
    exact = field((QUADRATURE @ mesh.points[mesh.cells]).reshape(-1, 2).T).reshape(-1, 3)
    squares = np.mean((exact - field(mesh.points.T)[mesh.cells] @ QUADRATURE) ** 2, axis=1)
    known = np.isfinite(squares)
    return np.sqrt(np.average(squares[known], weights=mesh.cell_sizes[known]))


def uniform(triangles):
    corners = SIDE * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    mesh = cryofem.polygon(corners, SIDE / np.sqrt(triangles * np.sqrt(3) / 4))
    assert len(mesh.cells) >= triangles
    return mesh


def region(mesh):
    return shapely.coverage_union_all(shapely.polygons(mesh.points[mesh.cells]))


def lengths_by_name(mesh):
    return {
        name: np.linalg.norm(np.diff(mesh.points[ends], axis=1), axis=2).sum()
        for name, ends in mesh.boundaries.items()
    }


MESHERS = {
    "centroidal": lambda mesh, **options: cryofem.centroidal(mesh, density, **options),
    "adapted": lambda mesh, **options: cryofem.adapted(mesh, front, **options),
}


@pytest.fixture(scope="module")
def relaxed():
    return relax(square(), density, 1500)


def test_the_energy_falls_in_every_iteration(relaxed):
    _, energies = relaxed
    print(f"{len(energies)} energies, the last {energies[-1] / energies[0]:.4f} of the first")
    assert len(energies) > 10
    assert np.all(np.diff(energies) < 0)


def test_the_energy_and_the_centroids_are_those_of_brute_force():
    mesh = cryofem.centroidal(square(), lambda x: 1.0, triangles=200)
    along = (np.arange(500) + 0.5) * SIDE / 500
    samples = np.stack(np.meshgrid(along, along), axis=-1).reshape(-1, 2)
    distances, nearest = KDTree(mesh.points).query(samples)
    *_, energy = next(lloyd(mesh, lambda x: np.ones(len(x))))
    assert energy == pytest.approx(np.mean(distances**2) * SIDE**2, rel=1e-3)
    centroids = np.array([np.bincount(nearest, x) for x in samples.T]) / np.bincount(nearest)
    is_inner = np.all((mesh.points > 1) & (mesh.points < SIDE - 1), axis=1)
    assert (
        np.linalg.norm(centroids.T - mesh.points, axis=1)[is_inner].max()
        < 0.02 * edges(mesh).mean()
    )


def test_sizes_follow_the_density(relaxed):
    mesh, _ = relaxed
    logarithms = np.log(density(centres(mesh))), np.log(edges(mesh).mean(axis=1))
    slope, correlation = np.polyfit(*logarithms, 1)[0], np.corrcoef(*logarithms)[0, 1]
    print(f"slope {slope:.4f}, correlation {correlation:.4f}, {mesh.quality()}")
    assert slope == pytest.approx(-0.25, abs=0.015)
    assert correlation < -0.97
    assert len(mesh.cells) == pytest.approx(1500, rel=0.05)


def test_centroidal_triangles_are_nearly_equilateral(relaxed):
    assert relaxed[0].quality()["mean_quality"] > 0.95


def test_stretching_beats_refining_which_beats_a_uniform_mesh():
    meshes = [cryofem.adapted(square(), front, triangles=1000, max_aspect=a) for a in (8, 3, 1)]
    counts = [len(mesh.cells) for mesh in meshes]
    errors = [interpolation_error(mesh, front) for mesh in [*meshes, uniform(max(counts))]]
    print(counts, errors)
    assert counts == pytest.approx([1000] * 3, rel=0.05)
    assert np.all(np.diff(errors) > 0)


def test_each_field_gains_whatever_its_units_and_gaps():
    def bump(x):
        height = 1e6 * np.exp(-np.sum((x - 0.2 * SIDE) ** 2, axis=0) / 700**2)
        return np.where(x[1] > 0.7 * SIDE, np.nan, height)

    mesh = cryofem.adapted(square(), [front, bump], triangles=1000)
    even = uniform(len(mesh.cells))
    for field in (front, bump):
        assert interpolation_error(mesh, field) < interpolation_error(even, field) / 2


def test_bounds_narrow_the_range_of_edges():
    free = edges(cryofem.adapted(square(), front, triangles=600))
    bound = edges(cryofem.adapted(square(), front, triangles=600, min_size=400, max_size=800))
    print(free.min(), free.max(), bound.min(), bound.max())
    assert free.min() < 400 / 2 < bound.min()
    assert bound.max() < 800 * 2 < free.max()


def test_a_field_without_curvature_gives_an_even_mesh():
    mesh = cryofem.adapted(square(), lambda x: x[0] + 10 * x[1], triangles=400)
    assert mesh.quality()["mean_quality"] > 0.9
    assert len(mesh.cells) == pytest.approx(400, rel=0.1)


@pytest.mark.parametrize("mesher", MESHERS)
def test_holes_pieces_and_names_are_kept(mesher):
    box = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    holed = cryofem.polygon(SIDE * box, SIDE / 5, holes=[SIDE * (0.4 + 0.2 * box)])
    island, first = cryofem.rectangle(SIDE, SIDE / 2, SIDE / 4), len(holed.points)
    both = cryofem.Footprint(
        np.vstack([holed.points, island.points + np.array([0, 1.2 * SIDE])]),
        np.vstack([holed.cells, island.cells + first]),
        holed.boundaries | {"inlet": island.boundaries["left"][:1] + first},
    )
    mesh = MESHERS[mesher](both, triangles=600)
    assert region(mesh).symmetric_difference(region(both)).area < 1e-9 * SIDE**2
    assert lengths_by_name(mesh) == pytest.approx(lengths_by_name(both))
    assert cryofem.ExtrudedMesh(mesh, 1, base=0, thickness=2).volume == pytest.approx(
        2 * both.cell_sizes.sum()
    )


@settings(max_examples=10)
@given(
    st.lists(st.floats(0.4, 1), min_size=5, max_size=40),
    st.integers(30, 300),
    st.sampled_from(list(MESHERS)),
)
def test_any_star_is_covered_once_and_keeps_its_outline(radii, triangles, mesher):
    turn = np.linspace(0, 2 * np.pi, len(radii), endpoint=False)
    outline = SIDE / 2 * (1 + (np.array([np.cos(turn), np.sin(turn)]) * radii).T)
    mesh = MESHERS[mesher](cryofem.polygon(outline, SIDE / 4), triangles=triangles)
    assert region(mesh).area == pytest.approx(mesh.cell_sizes.sum())
    assert faces_boundary(mesh.cells).sum() == len(mesh.boundaries["outline"])
    assert shapely.hausdorff_distance(region(mesh), shapely.Polygon(outline)) < edges(mesh).max()


@given(st.lists(st.floats(-10, 10), min_size=8, max_size=8))
def test_an_intersection_is_at_least_as_fine_as_both_metrics(numbers):
    roots = np.reshape(numbers, (2, 1, 2, 2))
    first, second = roots @ roots.swapaxes(2, 3) + 0.1 * np.eye(2)
    both = intersection(first, second)
    assert np.linalg.eigvalsh(np.vstack([both - first, both - second])).min() > -1e-6 * both.max()


def test_the_hessian_of_a_quadratic_is_found_beside_a_gap():
    exact = np.array([[2.0, -1.0], [-1.0, 0.5]])

    def field(x):
        return np.where(x[:, 0] < 0, np.nan, np.einsum("pi,ij,pj->p", x, exact, x) / 2)

    found = hessians(field, np.array([[5.0, 1.0], [0.5, 1.0], [-5.0, 1.0]]), 1.0)
    assert found == pytest.approx(np.array([exact, exact, 0 * exact]), rel=0.02)


@pytest.mark.mpi
@pytest.mark.parametrize("mesher", MESHERS)
def test_the_rank_count_changes_nothing(mesher):
    shared = MESHERS[mesher](square(), triangles=200)
    alone = MESHERS[mesher](square(), triangles=200, comm=MPI.COMM_SELF)
    assert np.array_equal(shared.points, alone.points)
    assert np.array_equal(shared.cells, alone.cells)


@pytest.mark.mpi
def test_bad_input_is_refused_on_every_rank():
    periodic = cryofem.rectangle(SIDE, SIDE, SIDE / 4, periodic="x")
    for mesher, footprint, function, options, message in [
        (cryofem.centroidal, square(), lambda x: x[0] - 1, {}, "positive and finite"),
        (cryofem.centroidal, square(), lambda x: x, {}, "one value for each"),
        (cryofem.centroidal, square(), 3.0, {}, "function of x"),
        (cryofem.centroidal, square(), density, {"triangles": 0}, "positive whole number"),
        (cryofem.centroidal, periodic, density, {}, "periodic"),
        (cryofem.adapted, cryofem.interval(1, 1), front, {}, "not a flowline"),
        (cryofem.adapted, square(), [], {}, "at least one field"),
        (cryofem.adapted, square(), [front, lambda x: np.nan], {}, "field 2 has no data"),
        (cryofem.adapted, square(), front, {"min_size": SIDE}, "min_size = 10000 m does not"),
        (cryofem.adapted, square(), front, {"max_size": 10}, "max_size = 10 m does not"),
        (cryofem.adapted, square(), front, {"max_aspect": 0.5}, "max_aspect must be"),
    ]:
        with pytest.raises(cryofem.InputError, match=message):
            mesher(footprint, function, **{"triangles": 100} | options)


def test_a_count_that_the_boundary_forbids_is_reported(caplog):
    mesh = cryofem.centroidal(square(), density, triangles=1)
    assert f"allows {len(mesh.cells)} triangles, not 1" in caplog.text


def test_the_quality_of_half_squares():
    quality = 2 * (np.sqrt(2) - 1)
    assert square(SIDE).quality() == pytest.approx(
        {
            "triangles": 2,
            "mean_quality": quality,
            "min_quality": quality,
            "min_angle_deg": 45,
            "max_angle_deg": 90,
            "min_edge_m": SIDE,
            "max_edge_m": SIDE * np.sqrt(2),
        }
    )
    with pytest.raises(cryofem.InputError, match="flowline"):
        cryofem.interval(1, 1).quality()


@pytest.fixture(scope="module")
def greenland(shared_data):
    from cryofem.files.reading.maps.grids import read_grid
    from cryofem.files.reading.maps.values import sample

    def read(product, variable, units):
        return read_grid(shared_data / f"greenland/GRL-16KM_{product}.nc", variable, units)

    ice = read("TOPO-M17", "H_ice", "m")
    grids = ice, read("TOPO-M17", "z_srf", "m"), read("VEL-J18", "uxy_srf", "m/yr")
    fields = [lambda x, grid=grid: sample(grid, x.T) for grid in grids]
    return cryofem.trace(ice.x, ice.y, ice.values, 21e3), *fields


@pytest.mark.verify
def test_greenland_is_centroidal(greenland):
    traced, thickness, *_ = greenland
    mesh, energies = relax(traced, lambda x: thickness(x).clip(500, 2000) ** -4.0, 10_000)
    print(mesh.quality(), len(energies))
    assert np.all(np.diff(energies) < 0)
    assert mesh.quality()["mean_quality"] > 0.95
    assert len(mesh.cells) == pytest.approx(10_000, rel=0.03)


@pytest.mark.verify
def test_greenland_is_adapted(greenland):
    traced, _, *fields = greenland
    mesh = cryofem.adapted(traced, fields, triangles=10_000)
    assert 9700 < len(mesh.cells) <= len(traced.cells)
    for field in fields:
        errors = interpolation_error(mesh, field), interpolation_error(traced, field)
        print(mesh.quality(), errors)
        assert errors[0] < errors[1]
