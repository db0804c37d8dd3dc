"""The C source of one integral: its pointwise factors, then their tensor-product contraction."""

from collections.abc import Mapping

import basix
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.core.expr import Expr

from cryofem.base import FloatArray
from cryofem.forms.elements import ColumnSpace, vertical_basis
from cryofem.kernels.compiler import c_table, defines
from cryofem.kernels.inputs import Derivative
from cryofem.kernels.pointwise import Pointwise

_GEOMETRY = classes.Jacobian, classes.JacobianInverse, classes.JacobianDeterminant


def integral_source(form: ufl.Form, *, sample: bool, moving: Mapping[int, bool] | None) -> str:
    """Source for a form whose integrals share one measure.

    The library offers ``is_zero()`` and, unless it is zero, ``assemble``. With `sample`, that
    stores the integrand at each point in place of integrating it, or its factor of each component
    of a test function. With `moving`, as for `Pointwise`, it gives the matrix of a linear form's
    derivative by a field at the vertices.
    """
    rule = form.integrals()[0].metadata()
    points, weights = rule["quadrature_points"], rule["quadrature_weights"]
    processed = ufl.algorithms.compute_form_data(
        form,
        do_apply_function_pullbacks=True,
        do_apply_integral_scaling=not sample,
        do_apply_geometry_lowering=True,
        preserve_geometry_types=_GEOMETRY,
        do_estimate_degrees=False,
        do_append_everywhere_integrals=False,
    )
    integrands = [i.integrand() for data in processed.integral_data for i in data.integrals]
    integrand = integrands and _on_upright_cells(sum(integrands), form.ufl_domain())
    pointwise = Pointwise(integrand, form, points, moving) if integrands else None
    if pointwise is None or not pointwise.terms:
        return "int is_zero(void) { return 1; }\n"

    heights = np.unique(points[:, -1])
    across = np.ascontiguousarray(points[:: len(heights), :-1])
    spaces = [argument.ufl_function_space() for argument in form.arguments()]
    derivatives = [sorted({term[n][1] for term in pointwise.terms}) for n in range(len(spaces))]
    widths = [space.width for space in spaces]
    source = '#include "lanes.h"\n'
    source += defines({"RANK": len(spaces) + (moving is not None)})
    source += defines({"QH": len(across), "QV": len(heights)})
    source += defines({"SAMPLE": sample * int(np.prod(widths))})
    for side, space, slots in zip("RC", spaces, derivatives, strict=False):
        source += _basis_tables(side, space, slots, across, heights)

    places, coupled = [], np.zeros(widths)
    for term in pointwise.terms:
        components = [component for component, _ in term]
        positions = [used.index(d) for used, (_, d) in zip(derivatives, term, strict=True)]
        shape = widths + [len(used) for used in derivatives]
        places.append(int(np.ravel_multi_index(components + positions, shape)) if term else 0)
        coupled[tuple(components)] = 1
    if moving is not None:
        corners, coupled = points.shape[1], coupled[:, None]
        by_corner = np.repeat(np.eye(corners)[:, None], len(across), axis=1)
        source += _tables("C", by_corner, np.ones((corners, len(heights), 1)), 1)
    return (
        source
        + c_table("COUPLED", coupled)
        + pointwise.source(places, weights)
        + '#include "contraction.c"\n'
        + "int is_zero(void) { return 0; }\n"
    )


def _on_upright_cells(integrand: Expr, domain: ufl.Mesh) -> Expr:
    """Their Jacobian is block triangular, so a map field's gradient does not vary with height."""
    jacobian, up = classes.Jacobian(domain), domain.geometric_dimension - 1
    if up == 1:
        area, adjugate = jacobian[0, 0], [[1]]
    else:
        (a, b), (c, d) = ([jacobian[i, j] for j in range(2)] for i in range(2))
        area, adjugate = a * d - b * c, [[d, -b], [-c, a]]
    flat, thinness = [[x * (1 / area) for x in row] for row in adjugate], 1 / jacobian[up, up]
    lean = [-sum(jacobian[up, i] * flat[i][j] for i in range(up)) * thinness for j in range(up)]
    inverse = ufl.as_matrix([*([*row, 0] for row in flat), [*lean, thinness]])
    known = {
        classes.JacobianInverse(domain): inverse,
        classes.JacobianDeterminant(domain): area * jacobian[up, up],
    }
    return apply_derivatives(ufl.replace(integrand, known))


def _basis_tables(
    side: str, space: ColumnSpace, slots: list[Derivative], across: FloatArray, heights: FloatArray
) -> str:
    dimension = across.shape[1]
    flat = space.nodes.lattice.element.tabulate(max(map(len, slots)), across)[..., 0]
    horizontal = flat[[basix.index(*map(slot.count, range(dimension))) for slot in slots]]
    upright = vertical_basis(space.vertical_degree, heights)
    vertical = upright[[slot.count(dimension) for slot in slots]]
    return _tables(side, horizontal, vertical, space.width)


def _tables(side: str, horizontal: FloatArray, vertical: FloatArray, width: int) -> str:
    """Each has the shape (slots, points, functions)."""
    sizes = {
        f"{side}_NODES": horizontal.shape[2],
        f"{side}_HEIGHTS": vertical.shape[2],
        f"{side}_WIDTH": width,
        f"{side}_SLOTS": len(horizontal),
    }
    return (
        defines(sizes)
        + c_table(f"{side}_HORIZONTAL", horizontal)
        + c_table(f"{side}_VERTICAL", vertical)
    )
