"""Fast assembly of UFL forms on column spaces."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import ufl
from dolfinx import la

from cryofem.base import BoolArray, FloatArray, InputError, IntArray
from cryofem.forms.elements import ColumnSpace
from cryofem.kernels.column_matrix import ColumnGraph, ColumnMatrix, Layout
from cryofem.kernels.compiler import load
from cryofem.meshes.columns import Regions


@dataclass(frozen=True)
class Rates:
    """The derivatives of what follows a field at the vertices. Their owner refills them in place.

    Attributes:
        elevations: Of the mesh's nodes, each by the vertex on which it stands.
        fields: Of the functions that hold these vectors: a value at each vertex, or in a
            `CellSpace` a row for each value, by the corners of its cell.
    """

    elevations: FloatArray
    fields: Sequence[tuple[la.Vector, FloatArray]]


class Integral:
    """The compiled integrals of a form that share one measure, or their derivative by `rates`."""

    def __init__(self, form: ufl.Form, *, sample: bool = False, rates: Rates | None = None) -> None:
        moved = {
            place: values
            for place, field in enumerate(form.coefficients())
            for vector, values in (rates.fields if rates else ())
            if field.x._cpp_object is vector._cpp_object  # noqa: SLF001
        }
        moving = {place: values.ndim > 1 for place, values in moved.items()} if rates else None

        def write_source() -> str:
            from cryofem.kernels.generator import integral_source

            return integral_source(form, sample=sample, moving=moving)

        first = form.integrals()[0]
        anywhere = ufl.Form([integral.reconstruct(subdomain_id=0) for integral in form.integrals()])
        self._mesh = form.ufl_domain().ufl_cargo()
        key = f"{anywhere.signature()} {sample} {moving}"
        self._library = load(self._mesh.comm, key, write_source)
        self._regions, self._region = first.subdomain_data(), first.subdomain_id()
        self._needs_ghosts = bool(form.arguments())
        self._constants = [np.zeros(0), *(c.value.reshape(-1) for c in form.constants())]  # views
        self.is_zero = bool(self._library("is_zero"))
        self._arrays = [self._mesh.geometry.x, self._mesh.geometry.dofmaps[0]]
        for field in form.coefficients():
            self._arrays += [field.x.array, field.function_space.dofmap.list]
        self._arrays += [rates.elevations, *moved.values()] if rates else []
        self._inputs = np.array([0, *(a.ctypes.data for a in self._arrays)], dtype=np.uintp)

    @property
    def cells(self) -> IntArray:
        regions, region = self._regions, self._region
        return regions.with_ghosts[region] if self._needs_ghosts else regions[region][1]

    def add_to(self, *target: np.ndarray | int) -> None:
        self.run(self.cells, *target)

    def run(self, cells: IntArray, *target: np.ndarray | int) -> None:
        if not len(cells):
            return
        constants = np.concatenate(self._constants)
        self._inputs[0] = constants.ctypes.data
        self._library("assemble", len(cells), cells, self._inputs, *target)


class _Assembler:
    def __init__(self, form: ufl.Form, rates: Rates | None = None) -> None:
        by_measure = defaultdict(list)
        for integral in form.integrals():
            if not isinstance(integral.subdomain_data(), Regions):
                raise InputError("integrate with the mesh's measures, not with ufl.dx or ufl.ds")
            points = integral.metadata()["quadrature_points"].tobytes()
            by_measure[integral.subdomain_id(), points].append(integral)
        integrals = [Integral(ufl.Form(group), rates=rates) for group in by_measure.values()]
        self._integrals = [integral for integral in integrals if not integral.is_zero]
        self._spaces = [argument.ufl_function_space() for argument in form.arguments()]
        if rates is not None:
            self._spaces.append(ColumnSpace(self._spaces[0].extruded, 1, 0))

    @property
    def is_zero(self) -> bool:
        return not self._integrals


class ScalarAssembler(_Assembler):
    def __init__(self, form: ufl.Form) -> None:
        super().__init__(form)
        self._comm = form.ufl_domain().ufl_cargo().comm

    def assemble(self) -> float:
        """The integral over all ranks."""
        total = np.zeros(1)
        for integral in self._integrals:
            integral.add_to(total)
        return float(self._comm.allreduce(total[0]))


class VectorAssembler(_Assembler):
    def assemble(self) -> FloatArray:
        """The rows of the owned nodes, shape (nodes, column size)."""
        (space,) = self._spaces
        vector = np.zeros((space.nodes.size, space.column_size))
        for integral in self._integrals:
            integral.add_to(space.dofmap.list, vector)
        return vector[: space.nodes.owned]


class MatrixAssembler(_Assembler):
    """Each `assemble` refills the one `matrix`, until `restrict` replaces it.

    With `rates` the form is linear, and the matrix is its derivative by their field.
    """

    @cached_property
    def matrix(self) -> ColumnMatrix:
        return self.restrict(None)

    def restrict(self, cells: BoolArray | None) -> ColumnMatrix:
        """Make room for the entries of these local footprint cells alone."""
        test, trial = self._spaces
        graph, self._links = ColumnGraph.of_cells(test.nodes, trial.nodes, cells)
        layers = test.extruded.layers if test.vertical_degree or trial.vertical_degree else 1
        rows, columns = (Layout(layers, s.vertical_degree, s.width) for s in self._spaces)
        self.matrix = ColumnMatrix(graph, rows, columns)
        return self.matrix

    @classmethod
    def of_blocks(cls, forms: Sequence[Sequence[ufl.Form]]) -> dict[tuple[int, int], Self]:
        """By row and column, for the forms that are not zero."""
        every = {
            (i, j): cls(form)
            for i, row in enumerate(forms)
            for j, form in enumerate(row)
            if not form.empty()
        }
        return {place: assembler for place, assembler in every.items() if not assembler.is_zero}

    def assemble(self, within: BoolArray | None = None) -> ColumnMatrix:
        """Perhaps only `within` some of the local footprint cells."""
        self.matrix.blocks.fill(0)
        layers = self._spaces[0].extruded.layers
        for integral in self._integrals:
            cells = integral.cells
            cells = cells if within is None else cells[within[cells // layers]]
            integral.run(cells, layers, self._links, self.matrix.blocks)
        return self.matrix
