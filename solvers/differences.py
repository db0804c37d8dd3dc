"""Derivatives by a field at the vertices, from finite differences."""

import ctypes
from collections.abc import Callable, Sequence

import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from cryofem.base import BoolArray, FloatArray, IntArray
from cryofem.kernels import ColumnGraph, ColumnMatrix, Layout

_NUDGE = 1e-4  # m


class Differences:
    """For residuals whose rows depend only on the vertices of the cells around them."""

    def __init__(self, field: fem.Function) -> None:
        self._values, self._vertices = field.x.array, (vertices := field.function_space.nodes)
        self._matrices: list[ColumnMatrix] = []
        colours = _colours(vertices.partition.adjacency)
        self._groups = [colours[vertices.ids] == colour for colour in range(colours.max() + 1)]

    def lay_out(
        self, unknowns: Sequence[fem.Function], cells: Sequence[BoolArray | None]
    ) -> list[ColumnMatrix]:
        """The matrices that `update` fills: for each unknown's residual, on its cells."""
        spaces = [unknown.function_space for unknown in unknowns]
        self._matrices = [
            ColumnMatrix(
                ColumnGraph.of_cells(space.nodes, self._vertices, part)[0],
                Layout(1, 0, space.column_size),
                Layout(1, 0, 1),
            )
            for space, part in zip(spaces, cells, strict=True)
        ]
        return self._matrices

    def update(
        self, residuals: Callable[[], Sequence[FloatArray]], present: Sequence[FloatArray]
    ) -> None:
        """`present` is what `residuals` gives for the field as it is, and as it is left."""
        original = self._values.copy()
        for group in self._groups:
            self._values[:] = original + _NUDGE * group
            for matrix, after, before in zip(self._matrices, residuals(), present, strict=True):
                links = np.flatnonzero(group[matrix.graph.neighbours])
                rows = matrix.graph.link_rows[links]
                matrix.blocks[links, 0, 0] = (after[rows] - before[rows]) / _NUDGE
        self._values[:] = original


def _colours(adjacent: sparse.csr_array) -> IntArray:
    """Two vertices of one colour never lie in cells that touch. Every rank finds the same colours.

    This is PETSc's MatColoring by incidence degree, which petsc4py does not wrap.
    """
    library, index = ctypes.CDLL(PETSc.__file__), np.ctypeslib.as_ctypes_type(PETSc.IntType)

    def call(name: str, *arguments: object) -> None:
        if code := getattr(library, name)(*arguments):
            raise PETSc.Error(code)

    graph = adjacent.sorted_indices()
    csr = (
        graph.indptr.astype(PETSc.IntType),
        graph.indices.astype(PETSc.IntType),
        np.ones(graph.nnz),
    )
    matrix = PETSc.Mat().createAIJ(graph.shape, csr=csr, comm=PETSc.COMM_SELF)
    method, result = ctypes.c_void_p(), ctypes.c_void_p()
    colours = ctypes.POINTER(ctypes.c_ushort)()  # ISColoringValue
    try:
        call("MatColoringCreate", ctypes.c_void_p(matrix.handle), ctypes.byref(method))
        call("MatColoringSetType", method, b"id")
        call("MatColoringSetDistance", method, index(2))
        call("MatColoringApply", method, ctypes.byref(result))
        call("ISColoringGetColors", result, None, None, ctypes.byref(colours))
        return np.ctypeslib.as_array(colours, graph.shape[:1]).astype(np.int64)
    finally:
        call("ISColoringDestroy", ctypes.byref(result))
        call("MatColoringDestroy", ctypes.byref(method))
        matrix.destroy()
