"""C code for what a UFL integrand computes at a quadrature point.

FFCx's analysis splits the integrand into factors, one for each derivative of the test and trial
functions. This module prints those factors, for several cells at once.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import basix
import basix.ufl
import numpy as np
import ufl
from ffcx.ir.analysis.factorization import compute_argument_factorization
from ffcx.ir.analysis.graph import build_scalar_graph
from ffcx.ir.analysis.modified_terminals import analyse_modified_terminal
from ufl import classes
from ufl.core.expr import Expr

from cryofem.base import FloatArray
from cryofem.kernels.compiler import c_table
from cryofem.kernels.printer import Printer, unsupported

type Derivative = tuple[int, ...]
type Slot = tuple[int, Derivative]


@dataclass(frozen=True)
class _Input:
    """A field that the kernel reads: the coordinates are number 0, the coefficients follow."""

    number: int
    element: basix.ufl._ElementBase


class Pointwise:
    """The factors of one integrand in reference coordinates, and code that evaluates them.

    Attributes:
        terms: For each factor, the component and derivative of each argument that it multiplies.
    """

    def __init__(self, integrand: Expr, form: ufl.Form, points: FloatArray) -> None:
        self._points = points
        self._coordinates = _Input(0, form.ufl_domain().ufl_coordinate_element())
        self._coefficients = form.coefficients()
        sizes = [int(np.prod(constant.ufl_shape)) for constant in form.constants()]
        self._constant_offsets = dict(zip(form.constants(), np.cumsum([0, *sizes]), strict=False))
        self._reads: dict[_Input, dict[Slot, str]] = defaultdict(dict)
        self._printer = Printer(self._terminal)

        graph = compute_argument_factorization(build_scalar_graph(integrand), len(form.arguments()))
        self.terms: dict[tuple[Slot, ...], str] = {}
        for node in graph.nodes.values():
            for arguments in node.get("target", []):
                modified = [
                    analyse_modified_terminal(graph.nodes[i]["expression"]) for i in arguments
                ]
                slots = tuple((m.flat_component, m.local_derivatives) for m in modified)
                self.terms[slots] = self._printer.name(node["expression"])

    def source(self, places: Sequence[int], weights: FloatArray) -> str:
        """The function `pointwise`, which stores each term's factor in its row of `factors`."""
        reads = [self._read(field) for field in self._reads]
        tables, gathers, evaluations = ([read[part] for read in reads] for part in range(3))
        stores = [
            f"factors[{place}][q] = {name};"
            for place, name in zip(places, self.terms.values(), strict=True)
        ]
        return "\n".join(
            [
                c_table("WEIGHTS", weights),
                *tables,
                "static void pointwise(const int32_t *batch, const void *const *inputs,",
                "                      lanes (*restrict factors)[QH * QV]) {",
                "const double *constants = inputs[0];",
                *gathers,
                *self._printer.uniform,
                "EACH(q, QH * QV) {",
                *evaluations,
                *self._printer.varying,
                *stores,
                "}}\n",
            ]
        )

    def _read(self, field: _Input) -> tuple[str, str, str]:
        """Tables, the gather of a cell's values, and their interpolation to point q."""
        n, slots = field.number, self._reads[field]
        element = field.element
        if element.is_mixed or element.is_quadrature or element.pullback != ufl.identity_pullback:
            raise unsupported(f"a coefficient in {element}")
        derivatives = sorted({derivative for _, derivative in slots})
        tabulated = element.basix_element.tabulate(max(map(len, derivatives)), self._points)
        rows = [basix.index(*map(d.count, range(self._points.shape[1]))) for d in derivatives]
        table = tabulated[rows, :, :, 0].transpose(1, 2, 0)
        active = np.flatnonzero(np.abs(table).max(axis=(0, 2)) > 1e-14)
        active = active if len(active) else np.zeros(1, dtype=int)
        stride = 3 if n == 0 else element.block_size
        gather = f"""
            static const int active{n}[] = {{{", ".join(map(str, active))}}};
            lanes field{n}[{len(active)}][{element.block_size}];
            EACH(l, LANES) EACH(d, {len(active)}) {{
              const int32_t *dofs = (const int32_t *)inputs[{2 * n + 2}]
                                    + (long)batch[l] * {table.shape[1]};
              const double *values = (const double *)inputs[{2 * n + 1}]
                                     + (long)dofs[active{n}[d]] * {stride};
              EACH(c, {element.block_size}) field{n}[d][c][l] = values[c];
            }}"""
        sums = "".join(
            f"{name} += BASIS{n}[q][d][{derivatives.index(derivative)}] * field{n}[d][{component}];"
            for (component, derivative), name in slots.items()
        )
        zeros = ", ".join(f"{name} = all(0)" for name in slots.values())
        evaluation = f"lanes {zeros};\nEACH(d, {len(active)}) {{{sums}}}"
        return c_table(f"BASIS{n}", table[:, active]), gather, evaluation

    def _terminal(self, node: Expr) -> tuple[str, bool]:
        modified = analyse_modified_terminal(node)
        terminal, derivative = modified.terminal, modified.local_derivatives
        component = modified.flat_component
        if isinstance(terminal, classes.Constant):
            return f"all(constants[{self._constant_offsets[terminal] + component}])", False
        if isinstance(terminal, classes.QuadratureWeight):
            return "all(WEIGHTS[q])", True
        if isinstance(terminal, classes.Coefficient):
            field = _Input(1 + self._coefficients.index(terminal), terminal.ufl_element())
        elif isinstance(terminal, classes.SpatialCoordinate):
            field = self._coordinates
        elif isinstance(terminal, classes.Jacobian):
            field = self._coordinates
            component, direction = modified.component
            derivative = tuple(sorted((direction, *derivative)))
        else:
            raise unsupported(f"UFL's {type(terminal).__name__}")
        slots = self._reads[field]
        return slots.setdefault((component, derivative), f"f{field.number}_{len(slots)}"), True
