"""The state of a model, as a process sees it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cryofem.base import Front
from cryofem.models.core.store import Store


class State(Front[Store]):
    """Named fields at this rank's points: the vertices of land ice, or the cells of sea ice.

    ``state[name]`` is a NumPy array. Land ice has `thickness`, `bed`, `surface` and `base` in m,
    and the masks `ice`, `grounded`, `floating`, `ocean`, `lake`, `front` and `iceberg`. Sea ice
    has the names of `SeaIce.cell_means`, and the masks `ice` and `land`.

    A process may set the bed, the sea ice's concentration and tracers, and the fields that were
    added. The others follow when it returns. Outside a process, make each change on every rank.

    Attributes:
        x: The points' map coordinates in m, as rows.
        comm: The ranks that share the model.
    """

    def __init__(self, store: Store) -> None:
        self._inner = store
        self.x, self.comm = store.points.x, store.comm

    def __getitem__(self, name: str) -> np.ndarray:
        return self._inner.read(name)

    def __setitem__(self, name: str, values: ArrayLike) -> None:
        self._inner.write(name, values)

    def __iter__(self) -> Iterator[str]:
        return iter(self._inner.fields)

    def add(self, name: str, values: Any, *, units: str, meaning: str) -> None:
        """Declare a field, which checkpoints, outputs and the viewer then hold.

        `values` is a number, an array or a function of `x`. It may also be a `map_field` that a
        law uses, which then has this field's values. `units` are as CF spells them: "m yr-1".
        """
        self._inner.add(name, values, units, meaning)

    def field(self, name: str) -> Any:
        """The same values as UFL, for a law or an added term. Call it on every rank."""
        return self._inner.as_ufl(name)

    def remove_ice(self, metres: ArrayLike, account: str = "calving") -> None:
        """Thin the ice by this much, or by all there is, and book it in that term of the budget.

        The terms are surface_gain, basal_melt, outflow, calving, and those of `add_account`.
        """
        self._inner.change_ice(metres, account, sign=-1)

    def add_ice(self, metres: ArrayLike, account: str = "surface_gain") -> None:
        """The opposite of `remove_ice`."""
        self._inner.change_ice(metres, account, sign=1)

    def add_account(self, name: str) -> None:
        """Declare a further loss in the budget. The diagnostics have it as `name`_km3."""
        self._inner.budget.add_account(name)

    def integrate(self, values: ArrayLike) -> float:
        """Over the whole map, in their unit times m², or m on a flowline. Call it on every rank."""
        return self._inner.integrate(values)
