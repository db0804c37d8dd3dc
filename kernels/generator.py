"""The C source of one integral: its pointwise factors, then their tensor-product contraction."""

import basix
import numpy as np
import ufl

from cryofem.base import FloatArray
from cryofem.forms.elements import ColumnSpace, vertical_basis
from cryofem.kernels.compiler import c_table, defines
from cryofem.kernels.pointwise import Derivative, Pointwise


def integral_source(form: ufl.Form, *, sample: bool) -> str:
    """Source for a form whose integrals share one measure.

    The library offers ``is_zero()`` and, unless it is zero, ``assemble``.
    With `sample`, that stores the integrand at each point in place of integrating it.
    """
    rule = form.integrals()[0].metadata()
    points, weights = rule["quadrature_points"], rule["quadrature_weights"]
    processed = ufl.algorithms.compute_form_data(
        form,
        do_apply_function_pullbacks=True,
        do_apply_integral_scaling=not sample,
        do_apply_geometry_lowering=True,
        preserve_geometry_types=(ufl.classes.Jacobian,),
        do_estimate_degrees=False,
        do_append_everywhere_integrals=False,
    )
    integrands = [i.integrand() for data in processed.integral_data for i in data.integrals]
    pointwise = Pointwise(sum(integrands), form, points) if integrands else None
    if pointwise is None or not pointwise.terms:
        return "int is_zero(void) { return 1; }\n"

    heights = np.unique(points[:, -1])
    across = np.ascontiguousarray(points[:: len(heights), :-1])
    spaces = [argument.ufl_function_space() for argument in form.arguments()]
    derivatives = [sorted({term[n][1] for term in pointwise.terms}) for n in range(len(spaces))]
    widths = [space.width for space in spaces]
    source = '#include "lanes.h"\n'
    source += defines({"RANK": len(spaces), "QH": len(across), "QV": len(heights)})
    source += defines({"SAMPLE": int(sample)})
    for side, space, slots in zip("RC", spaces, derivatives, strict=False):
        source += _basis_tables(side, space, slots, across, heights)

    places, coupled = [], np.zeros(widths)
    for term in pointwise.terms:
        components = [component for component, _ in term]
        positions = [used.index(d) for used, (_, d) in zip(derivatives, term, strict=True)]
        shape = widths + [len(used) for used in derivatives]
        places.append(int(np.ravel_multi_index(components + positions, shape)) if term else 0)
        coupled[tuple(components)] = 1
    return (
        source
        + c_table("COUPLED", coupled)
        + pointwise.source(places, weights)
        + '#include "contraction.c"\n'
        + "int is_zero(void) { return 0; }\n"
    )


def _basis_tables(
    side: str, space: ColumnSpace, slots: list[Derivative], across: FloatArray, heights: FloatArray
) -> str:
    dimension = across.shape[1]
    flat = space.nodes.lattice.element.tabulate(max(map(len, slots)), across)[..., 0]
    horizontal = flat[[basix.index(*map(slot.count, range(dimension))) for slot in slots]]
    upright = vertical_basis(space.vertical_degree, heights)
    vertical = upright[[slot.count(dimension) for slot in slots]]
    sizes = {
        f"{side}_NODES": horizontal.shape[2],
        f"{side}_HEIGHTS": vertical.shape[2],
        f"{side}_WIDTH": space.width,
        f"{side}_SLOTS": len(slots),
    }
    return (
        defines(sizes)
        + c_table(f"{side}_HORIZONTAL", horizontal)
        + c_table(f"{side}_VERTICAL", vertical)
    )
