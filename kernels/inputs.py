"""C code that gathers a field's values in a batch of cells, and interpolates them to a point."""

import basix
import basix.ufl
import numpy as np
import ufl

from cryofem.base import FloatArray
from cryofem.kernels.compiler import c_table
from cryofem.kernels.printer import ZERO, unsupported

type Derivative = tuple[int, ...]
type Slot = tuple[int, Derivative]

# The depths of a kernel's loops: cells, horizontal points, heights, and the corners that move.
CELL, COLUMN, POINT, CORNER = 1, 2, 3, 4
_ROUND_OFF = 1e-12


class Input:
    """A field that a kernel may read: the coordinates are number 0, the coefficients follow."""

    def __init__(self, number: int, element: basix.ufl._ElementBase, points: FloatArray) -> None:
        self._number, self._element, self._points = number, element, points
        self._tables: dict[Derivative, FloatArray] = {}
        self._reads: dict[Slot, tuple[str, int]] = {}
        self._rates: dict[Derivative, str] = {}
        self._gather_rates = ""

    def read(self, component: int, derivative: Derivative, deepest: int = POINT) -> tuple[str, int]:
        """The name of that value, and its depth."""
        table = self._tabulate(derivative)
        if np.abs(table).max() < _ROUND_OFF:
            return ZERO, 0
        self._tables[derivative] = table
        columns = table.reshape(-1, len(np.unique(self._points[:, -1])), table.shape[1])
        depth = CELL + sum(
            int(np.ptp(columns, axis=axes).max() > _ROUND_OFF) for axes in ((0, 1), 1)
        )
        name = f"f{self._number}_{len(self._reads)}"
        return self._reads.setdefault((component, derivative), (name, min(depth, deepest)))

    def move(self, place: int, component: int, *, by_cell: bool) -> dict[str, str]:
        """Read that input as the component's derivative by the corner j. Returns the new names.

        It has a value for each of the field's, by the corner on which that stands; or `by_cell`, a
        row of them by all corners.
        """
        if not self._reads:
            return {}
        n, active, corners = self._number, self._active, self._points.shape[1]
        across = self._element.basix_element.points[active, :-1]
        on = np.column_stack([1 - across.sum(axis=1), across]).argmax(axis=1)
        rate = "GATHER(at, j)" if by_cell else f"j == on{n}[d] ? GATHER(at, 0) : all(0)"
        self._gather_rates = f"""
            static const int on{n}[] = {{{", ".join(map(str, on))}}};
            lanes rate{n}[{corners}][{len(active)}];
            EACH(d, {len(active)}) {{
              {self._pointers(place, corners if by_cell else 1)}
              EACH(j, {corners}) rate{n}[j][d] = {rate};
            }}"""
        read = {slot[1]: name for slot, (name, _) in self._reads.items() if slot[0] == component}
        self._rates = {derivative: f"d{name}" for derivative, name in read.items()}
        return {name: f"d{name}" for name in read.values()}

    def table(self) -> str:
        if not self._reads:
            return ""
        values = np.stack(list(self._tables.values()), axis=2)
        return c_table(f"BASIS{self._number}", values[:, self._active])

    def gather(self) -> str:
        if not self._reads:
            return ""
        n, active, width = self._number, self._active, self._element.block_size
        return f"""
            static const int active{n}[] = {{{", ".join(map(str, active))}}};
            lanes field{n}[{len(active)}][{width}];
            EACH(d, {len(active)}) {{
              {self._pointers(2 * n + 1, 3 if n == 0 else width)}
              EACH(c, {width}) field{n}[d][c] = GATHER(at, c);
            }}{self._gather_rates}"""

    def evaluation(self, depth: int) -> str:
        """Of what has that depth, at the point q."""
        n = self._number
        sums = {
            name: (derivative, f"field{n}[d][{component}]")
            for (component, derivative), (name, its_depth) in self._reads.items()
            if its_depth == depth
        }
        if depth == CORNER:
            sums = {
                name: (derivative, f"rate{n}[j][d]") for derivative, name in self._rates.items()
            }
        if not sums:
            return ""
        terms = "".join(
            f"{name} += BASIS{n}[q][d][{list(self._tables).index(derivative)}] * {value};"
            for name, (derivative, value) in sums.items()
        )
        zeros = ", ".join(f"{name} = all(0)" for name in sums)
        return f"lanes {zeros};\nEACH(d, {len(self._active)}) {{{terms}}}"

    @property
    def _active(self) -> np.ndarray:
        return np.flatnonzero(np.abs([*self._tables.values()]).max(axis=(0, 1)) > 1e-14)

    def _pointers(self, place: int, stride: int) -> str:
        """To each lane's row d in that input."""
        n, size = self._number, self._element.basix_element.dim
        dof = f"((const int32_t *)inputs[{2 * n + 2}])[(long)batch[l] * {size} + active{n}[d]]"
        row = f"(const double *)inputs[{place}] + (long){dof} * {stride}"
        return f"const double *at[LANES]; UNROLLED(l, LANES) at[l] = {row};"

    def _tabulate(self, derivative: Derivative) -> FloatArray:
        element = self._element
        if element.is_mixed or element.is_quadrature or element.pullback != ufl.identity_pullback:
            raise unsupported(f"a coefficient in {element}")
        row = basix.index(*map(derivative.count, range(self._points.shape[1])))
        return np.asarray(
            element.basix_element.tabulate(len(derivative), self._points)[row, ..., 0]
        )
