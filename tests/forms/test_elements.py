import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cryofem.forms.elements.products import column_element


@given(
    dimension=st.sampled_from([1, 2]),
    horizontal=st.sampled_from([1, 2]),
    vertical=st.integers(0, 5),
    seed=st.integers(0, 2**32),
)
def test_an_element_holds_its_polynomials_and_no_higher(dimension, horizontal, vertical, seed):
    element = column_element(dimension, horizontal, vertical).basix_element
    random = np.random.default_rng(seed)
    weights, points = random.uniform(1, 2, dimension), random.uniform(0, 0.5, (9, dimension + 1))
    basis = element.tabulate(0, points)[0, :, :, 0]

    def interpolation_error(degree):
        def polynomial(x):
            return (1 + x[:, :-1] @ weights) ** horizontal * (1 + x[:, -1]) ** degree

        return np.abs(basis @ polynomial(element.points) - polynomial(points)).max()

    assert interpolation_error(vertical) == pytest.approx(0, abs=1e-10)
    assert interpolation_error(vertical + 1) > 1e-5
