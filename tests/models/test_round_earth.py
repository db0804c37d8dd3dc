"""Land ice and sea ice on a map that stretches the Earth."""

import numpy as np
import pytest

import cryofem
from cryofem.base.fronts import behind
from cryofem.kernels.seaice import layout
from cryofem.meshes.projections.scale import degrees_at, map_scale, projection_for_land
from support.maps import from_degrees, square, to_degrees, true_area

pytestmark = pytest.mark.mpi

ARCTIC = "EPSG:3413"
SPHERE = "+proj=stere +lat_0=90 +lat_ts=70 +R=3000000"  # a small planet, to stretch the map more


def test_the_scale_of_the_arctic_map():
    points = np.column_stack(from_degrees(ARCTIC, [0] * 5, [90, 80, 70, 60, 50]))
    assert map_scale(points, ARCTIC) == pytest.approx(
        [0.969858, 0.977281, 1, 1.039428, 1.098137], abs=1e-6
    )


@pytest.mark.parametrize(
    ("crs", "centre", "half", "expected"),
    [
        ("EPSG:3857", (-147, 61), 30e3, "EPSG:32606"),
        (ARCTIC, (8, 46), 10e3, "EPSG:32632"),
        ("EPSG:3031", (0, -90), 3300e3, "EPSG:3031"),
        (ARCTIC, (-42, 72), 1400e3, ARCTIC),
    ],
)
def test_land_ice_moves_only_from_a_map_that_distorts_it(crs, centre, half, expected):
    corners = square(from_degrees(crs, *centre), half)
    assert projection_for_land((*corners[0], *corners[2]), crs) == expected


def dome(crs, stretch, model, **options):
    """The same dome on the ground, on a map that is `stretch` times as large."""
    plain = cryofem.rectangle(60e3, 60e3, 5e3)
    footprint = cryofem.Footprint((plain.points - 30e3) * stretch, plain.cells, plain.boundaries)

    def thickness(x):
        return 100 + 900 * np.exp(-((np.hypot(*x) / stretch / 15e3) ** 2))

    mesh = cryofem.ExtrudedMesh(footprint, 2, base=10, thickness=thickness, crs=crs)
    return cryofem.IceSheet(model(mesh, **options), mass_balance=0.5)


def test_shallow_ice_is_the_same_on_any_conformal_map():
    results = []
    for crs, stretch in ((None, 1), ("+proj=stere +lat_0=90 +k_0=0.92 +datum=WGS84", 0.92)):
        sheet = dome(crs, stretch, cryofem.ShallowIce)
        cryofem.Simulation(sheet, step=1).run(10)
        sheet.flow.solve()
        results.append(sheet.diagnostics() | {"speed": sheet.flow.max_surface_speed})
    assert results[1] == pytest.approx(results[0], rel=1e-4, abs=1e-12)


@pytest.mark.parametrize("model", [cryofem.ShallowShelf, cryofem.BlatterPattyn])
def test_the_budget_closes_on_the_ground(model):
    sides = {"left": 100.0, "front": "free-slip", "back": "free-slip", "right": -50.0}
    sheet = dome(ARCTIC, 1, model, friction=cryofem.LinearFriction(1e4), sides=sides)
    cryofem.Simulation(sheet, step=0.01).run(0.02)
    area = true_area(*to_degrees(ARCTIC, *np.transpose(square((0, 0), 30e3))))
    totals = sheet.diagnostics()
    assert totals["mass_budget_error"] < 1e-13
    assert totals["surface_gain_km3"] == pytest.approx(0.01 * area / 1e9, rel=1e-4)
    along = np.linspace(-30e3, 30e3, 13)
    section = np.trapezoid(sheet.thickness(np.c_[np.full(13, 30e3), along]), along) / 0.969858
    assert totals["outflow_km3"] == pytest.approx(-50 * 0.02 * section / 1e9, rel=2e-3)


def turning(grid, axis=(0.3, -0.8, 0.5), **options):
    """Ice that turns rigidly about an axis of the planet, as fast as 1 m/s."""
    ice = cryofem.SeaIce(grid, **{"thickness": 1, "concentration": 0.5} | options)
    x, y = behind(ice).store.nodes.points
    lon, lat = np.radians(degrees_at(np.stack([x, y], -1), grid.crs)).transpose(2, 0, 1)
    east = np.array([-np.sin(lon), np.cos(lon), 0 * lon])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    velocity = np.cross(axis, up, axisb=0, axisc=0)
    parts = np.sum(velocity * east, 0) + 1j * np.sum(velocity * np.cross(up, east, axis=0), 0)
    along = parts * np.exp(1j * lon)
    layout.store_nodal(behind(ice).store.mevp.velocity, np.array([along.real, along.imag]))
    return ice


def sea(cells, crs=SPHERE, **options):
    u, v = np.meshgrid(*[np.linspace(0, 1, cells + 1)] * 2)
    return cryofem.SeaIceGrid(
        1e6 * (1 + u + 0.2 * v * v), 1e6 * (v + 0.1 * u * v), crs=crs, **options
    )


@pytest.mark.parametrize("degree", [1, 2])
def test_a_rigid_turn_of_the_planet_has_no_stress(degree):
    """Its velocity on the map is quadratic, so the second degree holds it exactly."""

    def stress(cells, **options):
        viscous = cryofem.ViscousPlastic(least_deformation=1e-3, concentration_exponent=0)
        ice = turning(sea(cells, **options), velocity_degree=degree, rheology=viscous)
        shear = np.abs(ice.cell_means("shear")).max()
        nodal = [np.ones(behind(ice).store.nodes.shape)] * 2 + [
            np.zeros(behind(ice).store.nodes.shape)
        ] * 4
        behind(ice).store.mevp.begin_step(
            behind(ice).store.tracers.transport.storage, nodal, step=1, alpha=1, beta=1
        )
        behind(ice).store.mevp.subcycle(1)
        xx, xy, yy = behind(ice).store.mevp.stress[:, 0].swapaxes(0, 1)[..., :cells]
        parts = np.abs([xx - yy, xy, xx + yy + 27500]).max()
        return ice.grid.comm.allreduce(parts, op=max), shear

    coarse, fine, flat = np.array([stress(4), stress(8), stress(8, true_areas=False)])
    assert np.all(np.log2(coarse / fine) > 0.9 if degree == 1 else fine < 1e-6 * flat)


def test_uniform_pressure_exerts_no_force():
    strong = cryofem.ViscousPlastic(concentration_exponent=0)
    ice = cryofem.SeaIce(
        sea(8),
        thickness=1,
        concentration=1,
        rheology=strong,
        solver=cryofem.MevpOptions(subcycles=1, alpha=1, beta=0),
    )
    cryofem.Simulation(ice, step=1).run(1)
    push_of_a_missing_term = 27500 / 2 * 1e-7 / 900  # P/2 ∇k/k over the mass
    assert ice.diagnostics()["max_speed_m_per_s"] < 1e-3 * push_of_a_missing_term


def test_a_rigid_turn_leaves_the_thickness_and_a_storm_the_volume():
    ice = turning(sea(16))
    behind(ice).store.tracers.set_velocity(behind(ice).store.mevp.velocity)
    behind(ice).store.tracers.transport.advance(1e3)
    assert ice.cell_means("thickness")[4:-4, 4:-4] == pytest.approx(1, abs=1e-8)  # flat: 1e-4

    ice = cryofem.SeaIce(
        sea(8, ARCTIC), thickness=lambda x: 1.0 * (x[0] > 1.5e6), concentration=0.5, wind=(-20, 5)
    )
    before = ice.diagnostics()["volume_km3"]
    cryofem.Simulation(ice, step=3600).run(36000)
    assert ice.diagnostics()["volume_km3"] == pytest.approx(before, rel=1e-13)


@pytest.mark.parametrize("coriolis", [None, 1.46e-4])
def test_free_drift_turns_as_the_latitude_has_it(coriolis):
    grid = cryofem.SeaIceGrid(
        np.arange(4) * 1e5, np.arange(2, 38) * 1e5, periodic="x", crs="EPSG:3031"
    )
    constants = cryofem.SeaIceConstants(
        air_drag=1.2e-3, **({"coriolis": coriolis} if coriolis else {})
    )
    free, quick = (
        cryofem.ViscousPlastic(strength_per_thickness=0),
        cryofem.MevpOptions(subcycles=10, beta=0),
    )
    ice = cryofem.SeaIce(
        grid,
        thickness=2,
        concentration=1,
        wind=(10, 0),
        rheology=free,
        constants=constants,
        solver=quick,
    )
    cryofem.Simulation(ice, step=600).run(5 * 3600)
    latitudes = to_degrees("EPSG:3031", [1.5e5] * 3, [5.5e5, 20.5e5, 33.5e5])[1]
    turning = 1800 * (coriolis or 2 * 7.292115e-5 * np.sin(np.radians(latitudes)))
    drift = np.ones(3, complex)
    for _ in range(200):
        drift = (drift + 1.2e-3 * 1.3 * 100 / (5.5e-3 * 1026 * abs(drift) + 1j * turning)) / 2
    assert ice.cell_means("velocity_y")[[3, 18, 31], 1] == pytest.approx(drift.imag, rel=5e-3)


def test_sea_ice_needs_a_conformal_map():
    with pytest.raises(cryofem.InputError, match="EPSG:6931 is not conformal"):
        sea(4, "EPSG:6931")
