"""Section 6 of Zhang et al. (2011)."""

from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from dolfinx import fem

import cryofem
from cryofem.base.fronts import behind
from cryofem.experiments.framework.cases.case import Check
from cryofem.experiments.framework.runner.runner import run_case
from cryofem.experiments.ismip_hom.study import CASE, Settings
from cryofem.forms import stokes
from cryofem.forms.elements.spaces import ColumnSpace
from support import WORLD
from support.cases import require, require_passes


@pytest.mark.verify
@pytest.mark.mpi
def test_a_coarse_study_is_near_but_does_not_bind(shared_tmp_path):
    outcome = run_case(WORLD, CASE, Settings(cells=10, layers=4), shared_tmp_path / "run")
    assert [check.binding for check in outcome.checks] == [False] * 6
    assert 2 < outcome.results["greatest_distance_percent"] < 30


@pytest.mark.verify
def test_the_papers_mesh_meets_the_participants(tmp_path):
    require_passes(tmp_path, "ismip-hom-study", count=6)


@dataclass(frozen=True)
class Lagged:
    """Glen's viscosity for the former velocity, so that a solve is one step of Picard (eq. 4.9)."""

    former: fem.Function

    def viscosity(self, _strain_rate):
        rate = stokes.strain_rate(self.former)
        return cryofem.Glen(1e-16).viscosity(ufl.sqrt(ufl.inner(rate, rate) / 2 + 1e-14))


@pytest.mark.verify
def test_picard_contracts_by_two_thirds():
    length, slope = 160e3, -np.tan(np.radians(0.5))
    mesh = cryofem.ExtrudedMesh(
        cryofem.interval(length, length / 42, periodic=True),
        layers=40,
        tilt=(slope,),
        surface=lambda x: slope * x[0],
        thickness=lambda x: 1000 - 500 * np.sin(2 * np.pi * x[0] / length),
    )
    former = fem.Function(ColumnSpace(behind(mesh), 1, 1, 2))
    flow = cryofem.Stokes(mesh, Lagged(former), element="stabilised")
    velocity, changes = behind(flow).velocity.x.array, [1.0]
    while changes[-1] > 1e-4 and len(changes) < 60:
        flow.solve()
        changes.append(np.linalg.norm(velocity - former.x.array) / np.linalg.norm(velocity))
        former.x.array[:] = velocity
    newton = cryofem.Stokes(mesh, cryofem.Glen(1e-16), element="stabilised")
    newton.solve()
    assert flow.max_surface_speed == pytest.approx(newton.max_surface_speed, rel=1e-3)
    require(
        "ISMIP-HOM B, 160 km, by Picard's iteration",
        Check(
            "last change of the velocity over the one before",
            changes[-1] / changes[-2],
            2 / 3,
            "Zhang et al. (2011), Sect. 6",
            0.05,
            kind="published",
        ),
    )
