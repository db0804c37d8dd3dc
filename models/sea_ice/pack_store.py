"""The fields of sea ice: its tracers, its velocity and its stress, and their means in the cells."""

from functools import partial

import numpy as np

from cryofem.base import BoolArray, FloatArray, InputError, together
from cryofem.forms.seaice import GridFunction, gauss_square, nodal_basis
from cryofem.kernels.seaice import Mevp, layout
from cryofem.meshes.grids import GridNodes, weighted_slopes
from cryofem.models.core import Points, Store, Stored
from cryofem.models.sea_ice.reference import ReferenceMevp
from cryofem.models.sea_ice.tracers import Tracers

ICE_EDGE = 0.15  # the concentration below which the sea counts as open
_TRACE_OF_ICE = 1e-4  # the least thickness (m) and concentration that a node's balance sees
DERIVED = ("velocity_x", "velocity_y", "speed", "shear", "divergence")


class PackStore(Store):
    """Its points are the centres of this rank's cells, row by row.

    Attributes:
        mirrors: The fields that a term sees as UFL.
    """

    def __init__(self, nodes: GridNodes, tracers: Tracers, mevp: Mevp | ReferenceMevp) -> None:
        self.grid, self.nodes, self.tracers, self.mevp = (grid := nodes.grid), nodes, tracers, mevp
        ids = np.arange(grid.is_sea.size).reshape(grid.shape)[grid.rows].ravel()
        x = grid.points(np.full((1, 2), 0.5)).reshape(-1, 2).T
        super().__init__(
            Points(grid.comm, x, ids, tracers.areas.ravel(), lambda _: None), self._volume, ()
        )
        self._is_sea = grid.is_sea[grid.rows].ravel()
        self.mirrors: dict[str, GridFunction] = {}
        self._lent: dict[str, FloatArray] = {}
        self.fields |= {
            "ice": lambda: self._lend("concentration") >= ICE_EDGE,
            "land": lambda: ~self._is_sea,
        }
        self.fields |= {name: partial(self._lend, name) for name in (*tracers.modes, *DERIVED)}
        self.writable += [name for name in tracers.modes if name != "thickness"]
        self.kept.append(self._arrays)
        self.budget.open()

    def refresh(self) -> None:
        """A tracer's array stays the same object, since a process may keep it."""
        self._lent = {name: v for name, v in self._lent.items() if name in self.tracers.modes}
        for name, values in self._lent.items():
            values[:] = self.means(name).ravel()

    def restored(self) -> None:
        self.tracers.transport.join_columns()
        super().restored()

    def absorb(self, author: str) -> None:
        """Where no field has been read, none can have changed."""
        if self.comm.allreduce(len(self._lent) + len(self.added)):
            try:
                together(self.comm, lambda: self._require_a_concentration(author))
                super().absorb(author)
            finally:
                self.refresh()

    def as_ufl(self, name: str) -> GridFunction:
        """It takes the values of `at_nodes` before each step's momentum."""
        if name == "land":
            raise InputError("land is no field for a term, which acts on the sea alone")
        if name not in self.mirrors:
            self.read(name)
            grid = self.grid
            self.mirrors[name] = GridFunction.nodal(
                grid.domain, grid.local_shape, self.nodes.degree
            )
            self.mirrors[name].state = self
            if not self._is_lent:
                self.mirrors[name].write(self.at_nodes(name))
        return self.mirrors[name]

    def at_nodes(self, name: str) -> FloatArray:
        """As the momentum sees a field: the average of the sea cells' values there. Collective.

        For the thickness and the concentration, each value is at least half its cell's mean. At the
        ice's edge, a cell would otherwise push with all its strength on a node of no mass.
        """
        nodes = self.nodes
        if name in ("thickness", "concentration"):
            values = self.tracers.at(name, nodes.reference)
            np.maximum(values, self.tracers.means(name)[..., None] / 2, out=values)
            average = np.maximum(nodes.average(values), _TRACE_OF_ICE)
            return average if name == "thickness" else np.minimum(average, 1)
        if name in (*self.tracers.modes, *DERIVED):
            return nodes.average(self.at(name, nodes.reference))
        is_ice = self.means("concentration") >= ICE_EDGE
        means = is_ice if name == "ice" else self.read(name).reshape(is_ice.shape)
        return nodes.average(means[..., None] * np.ones(len(nodes.reference)))

    @property
    def velocity(self) -> FloatArray:
        """Shape (2, node rows, node columns)."""
        return layout.load_nodal(self.grid, self.mevp.velocity)

    def means(self, name: str) -> FloatArray:
        if name in self.tracers.modes:
            return self.tracers.means(name)
        if name in self.added:
            return self.added[name].values.reshape(self.grid.local_shape)
        total, area = np.zeros((2, *self.grid.local_shape))
        velocity = [self.nodes.in_cells(component) for component in self.velocity]
        for point, weight in zip(*gauss_square(self.nodes.degree + 1), strict=True):
            share = weight * self.grid.area_densities(point[None])
            total += (share * self._derived(name, velocity, point[None]))[..., 0]
            area += share[..., 0]
        return total / area

    def at(self, name: str, reference: FloatArray) -> FloatArray:
        """At points of this rank's cells, shape (rows, columns, points)."""
        if name in self.tracers.modes:
            return self.tracers.at(name, reference)
        return self._derived(name, [self.nodes.in_cells(c) for c in self.velocity], reference)

    def _derived(self, name: str, velocity: list[FloatArray], reference: FloatArray) -> FloatArray:
        if name not in DERIVED:
            known = ", ".join([*self.tracers.modes, *DERIVED, *self.added])
            raise InputError(f"there is no field '{name}'; choose from: {known}")

        grid, nodes = self.grid, self.nodes

        def values(field: FloatArray, *order: int) -> FloatArray:
            return field @ nodal_basis(nodes.degree, reference, *order).T

        if name not in ("shear", "divergence"):
            u, v = map(values, velocity)
            return {"velocity_x": u, "velocity_y": v}.get(name, np.hypot(u, v))

        def slopes(field: FloatArray) -> tuple[FloatArray, FloatArray]:
            by_xi, by_eta = values(field, 1, 0), values(field, 0, 1)
            return weighted_slopes(grid.distinct_shapes, reference, by_xi, by_eta)

        # The shear is that of k v, and the divergence is k² div(v/k).
        scales = nodes.in_cells(nodes.scales) ** (1 if name == "shear" else -1)
        (ux, uy), (vx, vy) = (slopes(scales * component) for component in velocity)
        if name == "shear":
            return np.hypot(ux - vy, uy + vx) / grid.determinants(reference)
        return (ux + vy) / grid.area_densities(reference)

    def _volume(self) -> float:
        return self.tracers.integrate(self.tracers.means("thickness"))

    def _lend(self, name: str) -> FloatArray:
        if name not in self._lent:
            self._lent[name] = self.means(name).flatten()
        return self._lent[name]

    def _may_have_changed(self) -> bool:
        return any(not np.array_equal(v, self.means(n).ravel()) for n, v in self._lent.items())

    def _may_hold_ice(self) -> BoolArray:
        return self._is_sea

    def _require_a_concentration(self, author: str) -> None:
        values = self._lend("concentration")[self._is_sea]
        if np.any((values < -1e-9) | (values > 1 + 1e-9)):
            raise InputError(f"{author} set a concentration outside [0, 1]")

    def _follow(self, *, has_lost_ice: bool) -> None:
        names = [*self.writable, "thickness"] if has_lost_ice else self.writable
        shape = self.grid.local_shape
        self.tracers.set_means(
            {n: self._lend(n).reshape(shape) for n in names if n in self.tracers.modes}
        )

    def _arrays(self) -> dict[str, Stored]:
        nodes, rows = self.nodes, np.arange(self.grid.shape[0])[self.grid.rows]
        return {
            **self.tracers.state(),
            "velocity": Stored(self.mevp.velocity.swapaxes(0, 1), nodes.ids, nodes.owned),
            "stress": Stored(self.mevp.stress, rows, len(rows)),
        }
