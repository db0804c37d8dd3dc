"""The fields and constants that a program has put into a flow's laws, found from their UFL."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, cast

import numpy as np
import ufl
from dolfinx import fem

from cryofem.forms import basal_state
from cryofem.forms.elements import ColumnSpace, columns
from cryofem.forms.laws import FrictionLaw, constant
from cryofem.meshes.columns import ColumnMesh
from cryofem.models.core import Stored
from cryofem.models.land_ice.flow.common.ice import Ice

type Terminal = fem.Function | fem.Constant

NOT_READY = NameError, AttributeError, LookupError, TypeError, AssertionError


class LawParameter:
    """One field or constant of a law.

    Attributes:
        name: What it is, and which attribute of the law holds it, for a message.
        was_restored: Whether it has ever taken a checkpoint's values.
    """

    def __init__(self, terminal: Terminal, attribute: str, mesh: ColumnMesh) -> None:
        self.terminal, self._mesh = terminal, mesh
        is_field = isinstance(terminal, fem.Function)
        self.name = ("a field" if is_field else "a constant") + (attribute and f" in {attribute}")
        self._array = terminal.x.array if is_field else terminal.value
        self._expected, self.was_restored = self._array.copy(), False
        first = getattr(terminal, "first_values", self._array)
        self.was_changed = not np.array_equal(first, self._array, equal_nan=True)

    def was_set(self) -> bool:
        """Whether it has changed since the flow was built, or since `restore`. Collective."""
        is_same = np.array_equal(self._array, self._expected, equal_nan=True)
        return bool(self._mesh.comm.allreduce(int(not is_same)))

    def was_ever_changed(self) -> bool:
        """Whether building the model anew would not bring its values back. Collective."""
        was_changed = self.was_changed or self.was_restored
        return self.was_set() | bool(self._mesh.comm.allreduce(int(was_changed)))

    def stored(self) -> Stored:
        """To read from. A field has a row for each column, or else for each cell."""
        if isinstance(self.terminal, fem.Constant):
            return Stored(self._array)
        space, mesh = self.terminal.function_space, self._mesh
        if isinstance(space, ColumnSpace):
            return Stored(columns(self.terminal), space.nodes.ids, space.nodes.owned)
        cells = (mesh.partition.cell_ids[:, None] * mesh.layers + np.arange(mesh.layers)).ravel()
        rows = self._array.reshape(-1, space.dofmap.bs)[space.dofmap.list]
        return Stored(rows, cells, mesh.partition.cells.owned * mesh.layers)

    def restore(self, values: np.ndarray) -> None:
        """From an array like that of `stored`."""
        space = getattr(self.terminal, "function_space", None)
        if space is None or isinstance(space, ColumnSpace):
            self._array[...] = values.reshape(self._array.shape)
        else:
            self._array.reshape(-1, space.dofmap.bs)[space.dofmap.list] = values
        self._expected, self.was_restored = self._array.copy(), True


class Law:
    """A flow law, a friction law or extra terms, with the parameters that it holds.

    Args:
        law: The user's object or function; None if there is none.
        evaluate: Gives its UFL.
        given: The UFL that `evaluate` passes to it, which is the model's own.
    """

    def __init__(
        self, law: object, evaluate: Callable[[], Any], given: Iterable[Any], mesh: ColumnMesh
    ) -> None:
        self.kind = type(law).__name__
        self._law, self._evaluate, self._given, self._mesh = law, evaluate, list(given), mesh
        self._found: list[LawParameter] | None = None
        # A law may use what the program defines only after the flow.
        with suppress(*NOT_READY, ValueError):
            self._found = self._find()

    def parameters(self, without: Callable[[], Iterable[Any]] = list) -> list[LawParameter]:
        """By the law's attributes, then oldest first; but none in the UFL that `without` gives."""
        if self._found is None:
            self._found = self._find()
            for found in self._found:
                found.was_changed = True  # or may have been, unseen
        excluded = terminals(*without())
        return [found for found in self._found if id(found.terminal) not in excluded]

    def _find(self) -> list[LawParameter]:
        """A number becomes a new constant in each evaluation. What a program holds is in both."""
        if self._law is None:
            return []
        first, second = terminals(self._evaluate()), terminals(self._evaluate())
        mesh, given = self._mesh, terminals(*self._given)
        shape = mesh.base, mesh.surface, mesh.bed_slope
        holders = {
            key: name
            for name, value in sorted(getattr(self._law, "__dict__", {}).items(), reverse=True)
            if isinstance(value, ufl.core.expr.Expr)
            for key in terminals(value)
        }
        held = [
            (holders.get(key, ""), isinstance(terminal, fem.Function), terminal.count(), terminal)
            for key, terminal in first.items()
            if key in second and key not in given
            if not any(getattr(terminal, "x", None) is vector for vector in shape)
        ]
        return [LawParameter(terminal, name, mesh) for name, _, _, terminal in sorted(held)]


def laws_of(ice: Ice) -> dict[str, Law]:
    """The flow law and the friction, by the names of their arguments."""
    one, mesh = constant(1.0, ice.geometry.position), ice.mesh
    base = basal_state(one, ice.geometry, ice.constants)
    given, flow_law, friction = vars(base).values(), ice.flow_law, ice.friction
    return {
        "flow_law": Law(flow_law, lambda: flow_law.viscosity(one), given, mesh),
        "friction": Law(friction, lambda: cast(FrictionLaw, friction).stress(base), given, mesh),
        "extra_terms": Law(None, list, [], mesh),
    }


def terminals(*expressions: Any) -> dict[int, Terminal]:
    """The fields and constants in UFL expressions or forms, by their `id`."""
    return {
        id(terminal): terminal
        for expression in expressions
        if isinstance(expression, ufl.Form | ufl.core.expr.Expr)
        for kind in (ufl.Coefficient, ufl.Constant)
        for terminal in ufl.algorithms.extract_type(expression, kind)
        if isinstance(terminal, fem.Function | fem.Constant)
    }
