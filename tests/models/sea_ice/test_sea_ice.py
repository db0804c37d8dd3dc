import logging

from mpi4py import MPI
import numpy as np
import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import fsolve

import cryofem
import support
from cryofem.base.fronts import behind
from cryofem.meshes.grids.grid_nodes import GridNodes
from cryofem.models.sea_ice.advection import Advection
from cryofem.models.sea_ice.tracers import UNBOUNDED
from support.floes import after_steps, box, stormy

mpi = pytest.mark.mpi


@mpi
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("degree", [1, 2])
def test_ranks_agree_to_round_off(degree, periodic):
    shared, alone = (
        after_steps(4, comm, periodic, velocity_degree=degree, tracer_degree=degree)
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert np.abs(alone[2]).max() > 0.02
    assert np.all(np.abs(shared - alone).max(axis=1) <= 1e-12 * np.abs(alone).max(axis=1))


def test_three_ranks_agree_too(tmp_path):
    script = (
        "import sys, numpy, cryofem; from mpi4py import MPI;"
        f"sys.path.append({str(support.REPOSITORY / 'tests')!r});"
        "from support.floes import after_steps;"
        "numpy.save(f'{MPI.COMM_WORLD.rank}.npy', after_steps(4, MPI.COMM_WORLD, True))"
    )
    finished = support.run_python("-c", script, ranks=3, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    alone = after_steps(4, MPI.COMM_SELF, True)
    difference = np.abs(np.load(tmp_path / "2.npy") - alone).max(axis=1)
    assert np.all(difference <= 1e-12 * np.abs(alone).max(axis=1))


@mpi
@pytest.mark.parametrize("degree", [1, 2])
def test_uniform_ice_on_a_torus_reaches_free_drift(degree):
    wind, ocean = np.array([8.0, -3.0]), np.array([0.02, 0.05])
    options = {"wind": wind, "ocean": ocean, "thickness": 2.0, "concentration": 0.9}
    solver = cryofem.MevpOptions(subcycles=60, alpha=20, beta=20)
    rheology = cryofem.ViscousPlastic(least_deformation=1e-5)
    ice = stormy(
        box(periodic=True), velocity_degree=degree, solver=solver, rheology=rheology, **options
    )
    cryofem.Simulation(ice, step=1800).run(86400)

    def balance(v):
        slip = ocean - v
        drags = 1.2e-3 * 1.3 * np.hypot(*wind) * wind + 5.5e-3 * 1026 * np.hypot(*slip) * slip
        return 0.9 * drags + 1800 * 1.46e-4 * np.array([-slip[1], slip[0]])

    for name, expected in zip(
        ("velocity_x", "velocity_y"), fsolve(balance, [0.1, 0.0]), strict=True
    ):
        assert ice.cell_means(name) == pytest.approx(expected, rel=1e-6)
    assert ice.cell_means("thickness") == pytest.approx(2.0, rel=1e-9)


@mpi
@pytest.mark.parametrize("degree", [1, 2])
def test_a_users_linear_rheology_converges_to_the_exact_shear_flow(degree):
    class Syrup:
        def strength(self, thickness, concentration):
            return 2e9 * thickness

        def stress(self, strain_rate, strength):
            return 2 * strength * strain_rate

    def error(rows):
        constants = cryofem.SeaIceConstants(water_drag=0, coriolis=0)
        ice = cryofem.SeaIce(
            cryofem.SeaIceGrid(np.linspace(0, 4e4, 4), np.linspace(0, 1e5, rows + 1), periodic="x"),
            thickness=1,
            concentration=1,
            wind=lambda x, _: (10 * np.sqrt(np.abs(np.sin(np.pi * x[1] / 1e5))), 0),
            velocity_degree=degree,
            rheology=Syrup(),
            constants=constants,
            solver=cryofem.MevpOptions(subcycles=1000, alpha=50, beta=50),
        )
        cryofem.Simulation(ice, step=2000).run(4e4)
        exact = (
            0.156
            / 2e9
            * (1e5 / np.pi) ** 2
            * np.sin(np.pi * behind(ice).store.nodes.points[1] / 1e5)
        )
        return ice.grid.comm.allreduce(
            np.abs(behind(ice).store.velocity[0] - exact).max(), op=MPI.MAX
        )

    assert np.log2(error(4) / error(8)) > degree + 0.8


@mpi
@pytest.mark.parametrize(("velocity_degree", "tracer_degree"), [(1, 0), (1, 1), (2, 2)])
@pytest.mark.slow
def test_a_floe_drifts_through_open_water_onto_a_coast(velocity_degree, tracer_degree):
    land = np.zeros((16, 24), dtype=bool)
    land[4:12, 17:] = True

    def floe(x):
        return 1.0 * (np.hypot(x[0] - 45e3, x[1] - 32e3) < 14e3)

    ice = cryofem.SeaIce(
        cryofem.SeaIceGrid(np.arange(25) * 4e3, np.arange(17) * 4e3, land=land),
        thickness=lambda x: 0.5 * floe(x),
        concentration=floe,
        wind=(15, 0),
        tracers={"snow": lambda x: 0.1 + 0 * x[0]},
        velocity_degree=velocity_degree,
        tracer_degree=tracer_degree,
    )
    start, snow, seen = ice.diagnostics(), np.nansum(ice.cell_means("snow")), []

    def watch():
        tracers = behind(ice).store.tracers
        spans = [
            tracers.span(tracers.at(n, tracers.transport.points))
            for n in ("thickness", "concentration")
        ]
        seen.append([*spans[0], *spans[1], np.hypot(*behind(ice).store.velocity).max()])

    cryofem.Simulation(ice).run(1e5, [lambda simulation: simulation.steps % 10 or watch()])
    seen, thickness = np.array(seen), ice.cell_means("thickness")
    assert seen[:, [0, 2]].min() > -1e-15
    assert seen[:, 3].max() < 1 + 1e-15
    free_drift = 15 * np.sqrt(1.2e-3 * 1.3 / (5.5e-3 * 1026))
    assert seen[:, 4].max() < 2.5 * free_drift  # nodes at the edge jitter, but do not fly off
    assert ice.diagnostics()["volume_km3"] == pytest.approx(start["volume_km3"], rel=1e-13)
    assert np.nansum(ice.cell_means("snow")) == pytest.approx(snow, rel=1e-13)
    assert np.array_equal(np.isnan(thickness), land)
    assert thickness[8, 16] > 0.25 > 100 * thickness[8, 8]
    assert abs(ice.cell_means("velocity_x")[8, 15]) < 0.2 * free_drift


@pytest.mark.parametrize("replacement_pressure", [False, True])
def test_only_the_replacement_pressure_leaves_uneven_ice_at_rest(replacement_pressure):
    rheology = cryofem.ViscousPlastic(replacement_pressure=replacement_pressure)
    ice = stormy(box(), wind=(0, 0), ocean=(0, 0), rheology=rheology)
    cryofem.Simulation(ice).run(600)
    assert (ice.diagnostics()["max_speed_m_per_s"] == 0) == replacement_pressure


@mpi
@settings(max_examples=12)
@given(seed=st.integers(0, 999), degree=st.integers(0, 2), step=st.sampled_from([2e3, 1e5, 1e6]))
def test_transport_stays_positive_and_conservative_at_any_step(seed, degree, step):
    def noise(x, phase):
        return np.sin(seed + phase + 3e-3 * x[0] + 7e-3 * x[1])

    nodes = GridNodes(behind(box(periodic=True)), 2)
    model = Advection(
        nodes,
        degree,
        lambda x: 1.0 * (noise(x, 0) > 0.5),
        (0, np.inf),
        lambda x, _: (noise(x, 1) / 3, noise(x, 2) / 3),
    )
    before = model.diagnostics()["total_m2"]
    cryofem.Simulation(model, step=step).run(2 * step)
    assert model.diagnostics()["total_m2"] == pytest.approx(before, rel=1e-13)
    assert model.diagnostics()["least"] > -1e-14


def test_an_absurd_velocity_is_refused_and_not_substepped_for_ever():
    model = Advection(GridNodes(behind(box()), 1), 1, 1.0, UNBOUNDED, (1e9, 0))
    with pytest.raises(cryofem.SolverError, match="CFL"):
        model.advance(0, 120)


@mpi
def test_a_restart_equals_the_unbroken_run(shared_tmp_path):
    unbroken = cryofem.Simulation(stormy(box(periodic="x")))
    unbroken.run(600)
    cryofem.save_checkpoint(unbroken, shared_tmp_path / "ice.nc")
    unbroken.run(1200)
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        resumed = cryofem.Simulation(stormy(box(periodic="x", comm=comm)))
        cryofem.load_checkpoint(resumed, shared_tmp_path / "ice.nc")
        resumed.run(1200)
        for name in ("speed", "thickness"):
            assert resumed.model.cell_means(name) == pytest.approx(
                unbroken.model.cell_means(name), rel=1e-12
            )


def test_an_unstable_pair_comes_with_a_warning(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("cryofem"), "propagate", True)
    stormy(box(), stress_functions=8)
    assert "too few" not in caplog.text
    stormy(box(), stress_functions=3)
    assert "too few" in caplog.text


class Scalar:
    def strength(self, thickness, concentration):
        return thickness

    def stress(self, strain_rate, strength):
        return ufl.tr(strain_rate)


@mpi
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"concentration": 95}, "concentration spans 95 to 95"),
        ({"thickness": lambda x: np.where(x[1] > 5e5, np.nan, 1)}, "thickness is not finite at"),
        ({"thickness": np.ones((3, 3))}, r"shape \(7, 6\)"),
        ({"wind": 10}, "wind must have two components"),
        (
            {"ocean": lambda x, t: (np.where(x[1] > 4e5, np.nan, 0), 0)},
            "ocean is not finite at .* 120 s",
        ),
        ({"velocity_degree": 3}, "velocity_degree must be"),
        ({"velocity_degree": 1, "stress_functions": 8}, "stress_functions must be"),
        ({"tracers": {"speed": 1}}, "cannot name a tracer"),
        ({"rheology": Scalar()}, "2 × 2"),
    ],
)
def test_bad_input_is_named_on_every_rank(options, message):
    with pytest.raises(cryofem.InputError, match=message):
        cryofem.Simulation(stormy(box(), **options)).run(120)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [2, 1, 0]}, "axes must ascend"),
        ({"y": [0, np.nan, 2]}, "not convex"),
        ({"land": np.ones((2, 3))}, "whole grid"),
        ({"land": np.zeros((3, 2))}, r"shape \(2, 3\)"),
        ({"x": np.zeros((3, 4))}, "two axes"),
    ],
)
def test_a_bad_grid_is_refused(arguments, message):
    with pytest.raises(cryofem.InputError, match=message):
        cryofem.SeaIceGrid(**{"x": [0, 1, 2, 3], "y": [0, 1, 2], **arguments})
