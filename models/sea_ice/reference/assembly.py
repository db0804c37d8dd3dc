"""Forms on a strip of the grid, assembled by DOLFINx."""

from collections.abc import Callable

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import FloatArray, together
from cryofem.forms.seaice import GridFunction
from cryofem.kernels import jit_options
from cryofem.meshes.grids import GridNodes


def compiled[T](comm: MPI.Comm, kind: Callable[..., T], *arguments: object) -> T:
    """A `fem.form` or a `fem.Expression`. The other ranks find the first one's in the cache."""

    def build() -> T:
        return kind(*arguments, jit_options=jit_options())

    first = together(comm, lambda: build() if comm.rank == 0 else None)
    return together(comm, lambda: build() if first is None else first)


def nodal_function(nodes: GridNodes, *shape: int, values: FloatArray | float = 0.0) -> GridFunction:
    grid = nodes.grid
    function = GridFunction.nodal(grid.domain, grid.local_shape, nodes.degree, *shape)
    function.write(values)
    return function


def lumped_areas(nodes: GridNodes, weigh: Callable[[Expr], ufl.Form]) -> FloatArray:
    """The nodes' areas in m², if `weigh` integrates over the ground."""
    scalar = nodal_function(nodes)
    form = compiled(nodes.grid.comm, fem.form, weigh(ufl.TestFunction(scalar.function_space)))
    return nodes.join(scalar.arrange(fem.assemble_vector(form).array))


class NodalForce:
    """A linear form in the velocity's test function, over the nodes' `areas`.

    Args:
        vector: Any function of the velocity's space.
        factors: For the test functions, at the nodes.
    """

    def __init__(
        self,
        nodes: GridNodes,
        form: ufl.Form,
        vector: GridFunction,
        areas: FloatArray,
        factors: FloatArray | float = 1.0,
    ) -> None:
        self._nodes, self._vector, self._areas, self._factors = nodes, vector, areas, factors
        self._form = compiled(nodes.grid.comm, fem.form, form)

    def assemble(self) -> FloatArray:
        """In Pa, shape (2, node rows, node columns). Collective."""
        own = self._factors * self._vector.arrange(fem.assemble_vector(self._form).array)
        return np.array([self._nodes.join(part) for part in own]) / self._areas


class Projection:
    """Solves mass(x, ψ) = load(ψ) in a discontinuous space, where no cell needs another."""

    def __init__(self, comm: MPI.Comm, mass: ufl.Form, load: ufl.Form) -> None:
        from scipy.sparse.linalg import splu

        matrix = fem.assemble_matrix(compiled(comm, fem.form, mass))
        self._factors, self._load = splu(matrix.to_scipy().tocsc()), compiled(comm, fem.form, load)

    def solve(self) -> FloatArray:
        return np.asarray(self._factors.solve(fem.assemble_vector(self._load).array))
