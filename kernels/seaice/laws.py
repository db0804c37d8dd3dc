"""Pointwise UFL functions as inline C."""

from collections.abc import Callable, Iterable

import basix.ufl
import ufl
from ffcx.ir.analysis.graph import build_scalar_graph
from ffcx.ir.analysis.modified_terminals import analyse_modified_terminal
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.core.expr import Expr

from cryofem.kernels import Printer, definitions, unsupported

PLANE = ufl.Mesh(basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,)))


def inline_function(name: str, inputs: int, law: Callable[..., Iterable[Expr]]) -> str:
    """``void name(const lanes *in, lanes *out)``, from a function of that many UFL scalars."""
    given = ufl.Constant(PLANE, (inputs,))

    def terminal(node: Expr) -> tuple[str, int]:
        modified = analyse_modified_terminal(node)
        if modified.terminal != given:
            raise unsupported(f"UFL's {type(modified.terminal).__name__} in a sea-ice law")
        return f"in[{modified.flat_component}]", 1

    printer = Printer(terminal)
    results: list[str] = []
    for output in law(*given):
        graph = build_scalar_graph(apply_algebra_lowering(ufl.as_ufl(output)))
        (root,) = (node["expression"] for node in graph.nodes.values() if node.get("target"))
        results.append(printer.name(root))
    stores = [f"out[{place}] = {result};" for place, result in enumerate(results)]
    body = "\n".join([*map(definitions, printer.code(results, 2)), *stores])
    return f"INLINE void {name}(const lanes *in, lanes *out) {{\n{body}\n}}\n"
