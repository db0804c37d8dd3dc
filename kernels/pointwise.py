"""C code for what a UFL integrand computes at a quadrature point.

FFCx's analysis splits the integrand into factors, one for each derivative of the test and trial
functions. This module prints those factors, for several cells at once, each in the outermost loop
in which it is known.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import ufl
from ffcx.ir.analysis.factorization import compute_argument_factorization
from ffcx.ir.analysis.graph import build_scalar_graph
from ffcx.ir.analysis.modified_terminals import analyse_modified_terminal
from ufl import classes
from ufl.core.expr import Expr

from cryofem.base import FloatArray
from cryofem.kernels.chain_rule import differentiate
from cryofem.kernels.compiler import c_table
from cryofem.kernels.inputs import CELL, COLUMN, CORNER, POINT, Derivative, Input, Slot
from cryofem.kernels.printer import ZERO, Printer, definitions, unsupported


class Pointwise:
    """The factors of one integrand in reference coordinates, and code that evaluates them.

    Args:
        moving: For a derivative by a field at the vertices: the places of the coefficients that
            follow it, as the mesh does, and for each whether its values belong to cells.

    Attributes:
        terms: For each factor, the component and derivative of each argument that it multiplies.
    """

    def __init__(
        self, integrand: Expr, form: ufl.Form, points: FloatArray, moving: Mapping[int, bool] | None
    ) -> None:
        self._coefficients, self._dimension = form.coefficients(), points.shape[1] - 1
        elements = [form.ufl_domain().ufl_coordinate_element()]
        elements += [field.ufl_element() for field in self._coefficients]
        self._inputs = [Input(n, element, points) for n, element in enumerate(elements)]
        sizes = [int(np.prod(constant.ufl_shape)) for constant in form.constants()]
        self._constant_offsets = dict(zip(form.constants(), np.cumsum([0, *sizes]), strict=False))
        self._printer, self._is_derivative = Printer(self._terminal), moving is not None

        terms = self._factors(integrand, form)
        if moving is not None:
            rates = differentiate(self._printer, self._seeds(moving))
            terms = {slots: rates.get(name, ZERO) for slots, name in terms.items()}
        self.terms = {slots: name for slots, name in terms.items() if name != ZERO}

    def source(self, places: Sequence[int], weights: FloatArray) -> str:
        """The function `pointwise`, which stores each term's factor in its row of `factors`.

        A derivative has a row for each corner j in place of each of those. The function `prepare`
        comes first, and works out what is the same in all cells.
        """
        corners = self._dimension + 1 if self._is_derivative else 1
        code = self._printer.code(self.terms.values(), CORNER + 1)

        def at(depth: int) -> str:
            return "\n".join(
                [*(field.evaluation(depth) for field in self._inputs), definitions(code[depth])]
            )

        stores = "\n".join(
            f"factors[{place * corners} + j][q] = {name};"
            for place, name in zip(places, self.terms.values(), strict=True)
        )
        return f"""
            {c_table("WEIGHTS", weights)}
            {"".join(field.table() for field in self._inputs)}
            {"".join(f"static {kind} {name};" for kind, name, _ in code[0])}
            static void prepare(const double *constants) {{
              {"".join(f"{name} = {value};" for _, name, value in code[0])}
            }}
            static void pointwise(const int32_t *batch, const void *const *inputs,
                                  lanes (*restrict factors)[QH * QV]) {{
              const double *constants = inputs[0];
              const int q = 0;
              {"".join(field.gather() for field in self._inputs)}
              {at(CELL)}
              EACH(h, QH) {{
                const int q = h * QV;
                {at(COLUMN)}
                EACH(v, QV) {{
                  const int q = h * QV + v;
                  {at(POINT)}
                  EACH(j, {corners}) {{
                    {at(CORNER)}
                    {stores}
            }}}}}}}}
        """

    def _factors(self, integrand: Expr, form: ufl.Form) -> dict[tuple[Slot, ...], str]:
        graph = compute_argument_factorization(build_scalar_graph(integrand), len(form.arguments()))
        spaces, terms = [argument.ufl_function_space() for argument in form.arguments()], {}
        for node in graph.nodes.values():
            for arguments in node.get("target", []):
                modified = [
                    analyse_modified_terminal(graph.nodes[i]["expression"]) for i in arguments
                ]
                slots = tuple((m.flat_component, m.local_derivatives) for m in modified)
                if all(
                    derivative.count(self._dimension) <= space.vertical_degree
                    for space, (_, derivative) in zip(spaces, slots, strict=True)
                ):
                    terms[slots] = self._printer.name(node["expression"])
        return terms

    def _seeds(self, moving: Mapping[int, bool]) -> dict[str, str]:
        """The rates follow the values and the dofmaps among the kernel's inputs."""
        first = 2 * len(self._inputs) + 1
        seeds = self._inputs[0].move(first, self._dimension, by_cell=False)
        for place, (number, by_cell) in enumerate(moving.items(), first + 1):
            seeds |= self._inputs[1 + number].move(place, 0, by_cell=by_cell)
        self._printer.depths |= dict.fromkeys(seeds.values(), CORNER)
        return seeds

    def _terminal(self, node: Expr) -> tuple[str, int]:
        modified = analyse_modified_terminal(node)
        terminal, component = modified.terminal, modified.flat_component
        derivative: Derivative = modified.local_derivatives
        if isinstance(terminal, classes.Constant):
            return f"all(constants[{self._constant_offsets[terminal] + component}])", 0
        if isinstance(terminal, classes.QuadratureWeight):
            return "all(WEIGHTS[q])", POINT
        if isinstance(terminal, classes.Coefficient):
            return self._inputs[1 + self._coefficients.index(terminal)].read(component, derivative)
        if isinstance(terminal, classes.Jacobian):
            component, direction = modified.component
            derivative = tuple(sorted((direction, *derivative)))
        elif not isinstance(terminal, classes.SpatialCoordinate):
            raise unsupported(f"UFL's {type(terminal).__name__}")
        if component == self._dimension:
            return self._inputs[0].read(component, derivative)
        # Columns are upright, and stand on straight cells.
        if self._dimension in derivative or len(derivative) > 1:
            return ZERO, 0
        return self._inputs[0].read(component, derivative, CELL if derivative else COLUMN)
