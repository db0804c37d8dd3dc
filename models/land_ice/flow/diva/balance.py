"""DIVA's balance, and the solution of its columns at the quadrature points."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import FloatArray, SolverError
from cryofem.forms import diva
from cryofem.forms.elements import CellSpace, ColumnSpace, Profile
from cryofem.forms.laws import constant
from cryofem.kernels import PointSampler
from cryofem.meshes.columns import ColumnMeasures, MapValues
from cryofem.models.land_ice.flow.common import Ice
from cryofem.models.land_ice.flow.diva.levels import Levels
from cryofem.models.land_ice.flow.viscous import FirstOrder, Membrane, Response

_DEPTHS, _DEPTHS_FOR_A_VARYING_LAW = 4, 8
_FROZEN = 1e12  # Pa yr/m: a frozen bed slides by under a micron a year
_FIRST_GUESS = 1e7, 1.0  # Pa yr, m/yr
_NEAR, _LONGEST_STEP, _MOST_STEPS = 0.1, 8.0, 60  # in the logarithms


class DepthIntegrated(FirstOrder):
    """Before each residual, Newton's method solves the column at every point.

    The weak form then holds one more step of that method. Its derivatives by the velocity, the
    thickness or a law's field are therefore those of the column's exact solution.
    """

    can_freeze = True

    def __init__(self, ice: Ice, degree: int, frozen: MapValues | None) -> None:
        super().__init__(ice, Membrane(), (degree, 0))
        self._levels, self._frozen = Levels(ice), None
        if frozen is not None:
            self._frozen = fem.Function(ColumnSpace(ice.mesh, degree, 0))
            self._frozen.x.array[:] = self.space.nodes.sample(frozen, "frozen") != 0

    @property
    def varies_with_depth(self) -> bool:
        return False

    def response(self, rate: Expr, speed: Expr, share: Expr | float) -> Response:
        state, count = self._state, len(self._rule.sigma)
        column = self._column(rate, speed, share)
        known = diva.Linearisation(state[count + 1 : -4], state[-4], state[-3])
        stiffening, slipping = column.newton_step(known, lambda ratio: ratio - 1)
        viscosity = sum(
            float(weight) * state[k] * (1 + stiffening[k])
            for k, weight in enumerate(self._rule.weights)
        )
        drag = column.stress * (1 + known.friction_power * slipping)
        sliding = state[count] * (1 + slipping)
        shearing = sum(
            2 * float(weight) * shear * (1 + known.friction_power * slipping - change)
            for weight, shear, change in zip(
                self._rule.weights, column.shears, stiffening, strict=True
            )
        )
        surface = sliding + self.ice.geometry.thickness * shearing
        return Response(viscosity, drag * self.bed_area, sliding, surface)

    def eliminator(
        self, rate: Expr, speed: Expr, share: Expr | float, measures: ColumnMeasures
    ) -> Callable[[], None]:
        column, state, count = self._column(rate, speed, share), self._state, len(self._rule.sigma)
        known = column.linearisation()
        stiffening, slipping = column.newton_step(known, ufl.ln)
        largest = abs(slipping)
        for change in stiffening:
            largest = ufl.max_value(largest, abs(change))
        length = ufl.min_value(1, _LONGEST_STEP / (largest + 1e-300))
        following = [
            *(state[k] * ufl.exp(length * x) for k, x in enumerate([*stiffening, slipping])),
            *known.gains,
            known.friction_power,
            known.speed_slope,
            column.stress * ufl.exp(length * known.friction_power * slipping),
            largest,
        ]
        sampler = PointSampler(following, self.ice.mesh, measures)
        values = self._values

        def solve() -> None:
            self._levels.refresh()
            self._cells = cells = sampler.cells
            for _ in range(_MOST_STEPS):
                values[cells] = result = sampler(cells)
                changes = result[..., -1] @ np.ones(result.shape[1])
                broken, cells = cells[~np.isfinite(changes)], cells[~(changes < _NEAR)]
                values[broken, :, :count], values[broken, :, count] = _FIRST_GUESS
                if not len(cells):
                    break
            if self.ice.mesh.comm.allreduce(len(cells)):
                raise SolverError("the laws give no viscosity and sliding speed for a column")

        return solve

    def profiles(self, sigma: FloatArray) -> FloatArray:
        """The speed at each node and height over the mean speed, in the last solved columns."""
        parts, mean = self.integrals()
        speeds = parts[:, :-1] @ self._rule.integration(sigma).T + parts[:, -1:]
        return np.asarray(speeds / mean[:, None])

    def integrals(self) -> tuple[FloatArray, FloatArray]:
        """Over the cells around each node: H ∂u/∂z at each depth and then u_b; and |ū|."""
        rule, nodes, mesh = self._rule, self.space.nodes, self.ice.mesh
        count, cells, space = len(rule.sigma), self._cells, self._points
        values, vertices = self._values[cells], mesh.nodes(1)
        corners = mesh.meshed_thickness(mesh.thickness)[vertices.cell_nodes[cells]]
        load = values[..., -2] * (corners @ vertices.lattice.basis(space.points).T)
        at_points = values[..., : count + 1].copy()
        at_points[..., :count] = 2 * diva.shear_rate(
            load[..., None], 1 - rule.sigma, values[..., :count]
        )
        in_cells = np.zeros((len(self._values), count + 1))
        in_cells[cells] = space.shares @ at_points * nodes.cell_sizes[cells, None]
        parts = nodes.sum_of_cells(in_cells)
        parts[:, -1] += 1e-100
        return parts, parts @ np.append(rule.weights * (1 - rule.sigma), 1)

    def heating(self, rate: Expr) -> Expr:
        """4 η ε² at every depth, with the shear of the last solved columns."""
        state, rule, geometry = self._state, self._rule, self.ice.geometry
        sigma, shear = 1 - geometry.depth / geometry.thickness, 0
        for k, at in enumerate(rule.sigma.tolist()):
            term = diva.shear_rate(state[-2], 1 - at, state[k])
            for other in np.delete(rule.sigma, k).tolist():
                term *= (sigma - other) / (at - other)
            shear += term
        effective = diva.effective_rate(rate, shear)
        return 2 * effective * self.ice.stress_at_rate(effective)

    def _column(self, rate: Expr, speed: Expr, share: Expr | float) -> diva.Column:
        rule, state, at = self._rule, self._state, self._levels.at

        def law_at(sigma: float) -> Callable[[Expr], Expr]:
            return lambda rate: self._at_level(self.ice.flow_law.viscosity, rate, sigma)

        return diva.Column(
            state[: len(rule.sigma)],
            state[len(rule.sigma)],
            depths=(1 - rule.sigma).tolist(),
            weights=rule.weights.tolist(),
            flow_laws=[law_at(sigma) for sigma in rule.sigma.tolist()],
            friction=lambda sliding: share * self._at_level(self._basal_stress, sliding, 0.0),
            thickness=self.ice.geometry.thickness,
            membrane_rate=at(rate, 0.0),
            speed=at(speed, 0.0),
        )

    def _at_level(self, law: Callable[[Expr], Expr], argument: Expr, sigma: float) -> Expr:
        placeholder = constant(1.0, self.ice.geometry.position)
        return ufl.replace(self._levels.at(law(placeholder), sigma), {placeholder: argument})

    def _basal_stress(self, sliding: Expr) -> Expr:
        if self.ice.friction is None:
            return _FROZEN * sliding
        stress = self.ice.basal_stress(sliding)
        if self._frozen is None:
            return stress
        return ufl.conditional(self._frozen > 0.5, _FROZEN * sliding, stress)

    @cached_property
    def _rule(self) -> Profile:
        count = _DEPTHS_FOR_A_VARYING_LAW if self.ice.flow_law_varies_with_depth() else _DEPTHS
        return Profile.at_gauss_points(np.array([0.0, 1.0]), count)

    @cached_property
    def _state(self) -> list[Expr]:
        """The viscosities, u_b, the `Linearisation`, τ_b, and the size of the last step."""
        count = len(self._rule.sigma)
        self._points = space = CellSpace(self.ice.mesh, self.space.nodes.degree, 2 * count + 5)
        state = fem.Function(space)
        self._values = state.x.array.reshape(-1, len(space.points), 2 * count + 5)
        self._values[..., :count], self._values[..., count] = _FIRST_GUESS
        self._values[..., -3] = 1
        return [*state]
