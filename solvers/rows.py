"""A rank's own rows of a form, as DOLFINx assembles them."""

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from cryofem.base import FloatArray
from cryofem.kernels import jit_options
from cryofem.meshes.columns import over_ghosts_too
from cryofem.solvers.krylov import MUMPS, Krylov


class OwnRows:
    """Coefficients need to be right only in what reaches those rows."""

    def __init__(self, form: ufl.Form) -> None:
        self._form = fem.form(over_ghosts_too(form), jit_options=jit_options())
        self._index_map = form.arguments()[0].ufl_function_space().dofmap.index_map

    def vector(self) -> FloatArray:
        """The ghosts' rows follow the own ones, and hold this rank's part."""
        return np.array(fem.assemble_vector(self._form).array)

    def matrix(self) -> sparse.csr_array:
        """Its columns are the local unknowns. It stores the same entries at every call."""
        matrix, own = fem.assemble_matrix(self._form), self._index_map.size_local
        starts = matrix.indptr[: own + 1]
        parts = matrix.data[: starts[-1]], matrix.indices[: starts[-1]], starts
        return sparse.csr_array(parts, shape=(own, own + self._index_map.num_ghosts), copy=True)


class DirectSolver:
    """MUMPS, for matrices that store the same entries as this one of `OwnRows`."""

    def __init__(self, like: sparse.csr_array, space: fem.FunctionSpace) -> None:
        own, local = like.shape
        numbers = space.dofmap.index_map.local_to_global(np.arange(local, dtype=np.int32))
        rows, columns = (numbers[index].astype(PETSc.IntType) for index in like.tocoo().coords)
        self._matrix = PETSc.Mat().create(space.mesh.comm)
        self._matrix.setSizes(((own, None), (own, None)))
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(rows, columns)
        self._krylov = Krylov(self._matrix, MUMPS)

    def solve(self, entries: FloatArray, right_side: FloatArray) -> FloatArray:
        self._matrix.setValuesCOO(entries)
        return self._krylov.solve(right_side)
