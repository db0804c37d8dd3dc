"""The part of the preconditioner that finds the velocity in columns, the pressure and the head."""

from collections.abc import Mapping, Sequence

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.kernels import ColumnMatrix, ColumnSmoother
from cryofem.solvers.multigrid import ColumnMultigrid
from cryofem.solvers.problem import Problem
from cryofem.solvers.subsets import Subset

_STIFFNESS = 8.0  # times that of a column; iterations vary little between 3 and 20


class ColumnStage:
    """With a pressure it is block triangular, [[A, Bᵀ], [0, −S]], with `schur` for S.

    A head binds the base's normal velocity far more firmly than a multigrid can take. It is
    eliminated as if a spring stood in series with it, as stiff as a column is against its
    neighbours: an augmented Lagrangian. A is given that spring.
    """

    def __init__(
        self,
        problem: Problem,
        blocks: Mapping[tuple[int, int], ColumnMatrix],
        schur: ColumnMatrix | None,
        subsets: Sequence[Subset],
        cells: BoolArray | None,
    ) -> None:
        self._blocks, self._subsets, self._schur, self._head = (
            blocks,
            subsets,
            schur,
            problem.head_place,
        )
        self._multigrid = ColumnMultigrid(blocks[0, 0], subsets[0])
        self._smoother = None if schur is None else ColumnSmoother(schur)
        self._spring = None
        if self._head and problem.shape and (head := problem.shape.head):
            self._spring = _Spring(problem, blocks, subsets, cells, self._head, head.weight)

    def update(self, fixed: BoolArray) -> dict[int, FloatArray]:
        """Returns the diagonal of each of its unknowns' equations, in units of an energy."""
        diagonals = {}
        if self._spring is not None and self._head is not None:
            diagonals[self._head] = self._spring.attach(fixed)
        self._multigrid.update()
        diagonals[0] = self._blocks[0, 0].diagonal()
        if self._schur is not None and self._smoother is not None:
            self._smoother.factorise()
            diagonals[1] = self._schur.diagonal()
        return diagonals

    def take_spring_off(self, velocity: FloatArray, force: FloatArray) -> None:
        """From a product with the velocity's block."""
        if self._spring is not None:
            self._spring.take_off(velocity, force)

    def solve(self, parts: Sequence[FloatArray]) -> None:
        """In place, from the right sides of all unknowns."""
        head, spring = self._head, self._spring
        if spring is not None and head is not None:
            self._subtract(head, parts[head] / spring.compliance, parts, (0, 1))
        if self._smoother is not None:
            correction = self._smoother.forwards(parts[1])
            self._smoother.backwards(parts[1], correction)
            parts[1][:] = -correction[: len(parts[1])]
            self._subtract(1, parts[1], parts, (0, head))
        parts[0][:] = self._multigrid.cycle(parts[0])
        if spring is not None and head is not None:
            self._subtract(0, parts[0], parts, (head,))
            parts[head][:] /= spring.compliance

    def _subtract(
        self,
        column: int,
        values: FloatArray,
        parts: Sequence[FloatArray],
        rows: Sequence[int | None],
    ) -> None:
        whole = self._subsets[column].distribution.with_ghosts(values)
        for row in rows:
            if row is not None and (row, column) in self._blocks:
                self._blocks[row, column].multiply_add(whole, parts[row], -1.0)


class _Spring:
    """It is lumped at the base of each column.

    Attributes:
        compliance: What takes the place of the head's own block, at the owned vertices.
    """

    def __init__(
        self,
        problem: Problem,
        blocks: Mapping[tuple[int, int], ColumnMatrix],
        subsets: Sequence[Subset],
        cells: BoolArray | None,
        head: int,
        weight: float,
    ) -> None:
        self._space, self._weight = problem.unknowns[0].function_space, weight
        self._stiffness, self._own_block = blocks[0, 0], blocks[head, head]
        self._nodes, self._vertices = subsets[0], subsets[head]
        self._node_areas, self._areas = (
            subset.nodes.areas_of(cells)[subset.own] for subset in (self._nodes, self._vertices)
        )
        at_vertices = self._space.nodes.at_vertices(self._vertices.nodes)
        self._at_vertices = self._nodes.place[at_vertices[self._vertices.own]]

    def attach(self, fixed: BoolArray) -> FloatArray:
        """Add it to the velocity's block. Returns the compliance in units of an energy."""
        space, mesh, vertices = self._space, self._space.extruded, self._vertices
        width, blocks, diagonal = (
            space.width,
            self._stiffness.blocks,
            self._stiffness.graph.diagonal,
        )
        upwards = blocks[diagonal[self._at_vertices], :, width - 1 :: width, width - 1 :: width]
        stiffness = _STIFFNESS * np.abs(upwards.sum(axis=(1, 2, 3))) / self._areas
        own = np.zeros((len(stiffness), 1))
        self._own_block.multiply_add(np.ones(vertices.distribution.size), own)
        yielding = np.divide(self._weight, stiffness, np.zeros_like(stiffness), where=stiffness > 0)
        yielding *= ~fixed[self._at_vertices, width - 1]
        self.compliance = np.abs(own) + (self._areas * yielding)[:, None]

        everywhere = np.zeros(vertices.nodes.size)
        everywhere[vertices.own] = self._weight * self._areas / self.compliance[:, 0]
        vertices.nodes.distribution.update_ghosts(everywhere)
        slope = vertices.nodes.gradient(mesh.base.array) + mesh.tilt
        at_nodes = space.nodes.interpolate(vertices.nodes, np.column_stack([slope, everywhere]))
        normals = at_nodes[self._nodes.own].copy()
        size, normals[:, -1] = np.sqrt(normals[:, -1] * self._node_areas), -1
        self._roots = size[:, None] * normals * ~fixed[: len(normals), :width]
        blocks[diagonal, 0, :width, :width] += self._roots[:, :, None] * self._roots[:, None]
        return self.compliance / self._weight

    def take_off(self, velocity: FloatArray, force: FloatArray) -> None:
        roots, width = self._roots, self._space.width
        stretch = np.einsum("nd,nd->n", roots, velocity[: len(roots), :width])
        force[:, :width] -= roots * stretch[:, None]
