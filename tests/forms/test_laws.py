import numpy as np
import pytest
import ufl
from dolfinx import fem

import cryofem
from cryofem.base.fronts import behind
from cryofem.forms import stokes
from cryofem.forms.elements.spaces import ColumnSpace
from cryofem.forms.geometry import Geometry
from cryofem.kernels.assembly import MatrixAssembler
from cryofem.solvers.sparse import SparseMatrix
from support.slabs import slab


@pytest.mark.parametrize(
    ("create", "message"),
    [
        (lambda: cryofem.Glen(0.0), "rate_factor must be positive"),
        (lambda: cryofem.Glen(np.nan), "rate_factor must be positive"),
        (lambda: cryofem.Weertman(1.0, exponent=-3), "exponent must be positive"),
        (lambda: cryofem.LinearFriction(-1), "coefficient must be positive or zero"),
        (lambda: cryofem.LinearFriction(lambda x: x), "map_field"),
        (lambda: cryofem.Constants(gravity=-9.81), "gravity must be positive"),
    ],
)
def test_unphysical_parameters_are_refused(create, message):
    with pytest.raises(cryofem.InputError, match=message):
        create()


def test_a_new_parameter_value_compiles_nothing():
    mesh = slab(1)
    rate = fem.Constant(mesh.domain, 1.0)
    forms = [cryofem.Glen(a).viscosity(rate) * mesh.measures().volume for a in (1e-16, 2e-17)]
    assert forms[0].signature() == forms[1].signature()


@pytest.mark.parametrize("length", [2e3, 200e3])
def test_nitsches_terms_are_symmetric_and_keep_the_form_positive(length):
    mesh = slab(1, length=length)
    space, measures = ColumnSpace(behind(mesh), 2, 2, 2), mesh.measures()
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    form = stokes.stress_divergence(u, 0, v, 1.0) * measures.volume
    form += stokes.impenetrability(u, v, 1.0, Geometry(behind(mesh)), degree=2) * measures.bed
    matrix = SparseMatrix(MatrixAssembler(form).assemble())
    matrix.update()
    dense = matrix.matrix[:, :]
    assert np.abs(dense - dense.T).max() < 1e-12 * np.abs(dense).max()
    assert np.linalg.eigvalsh(dense).min() > 0
