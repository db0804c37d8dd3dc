"""The enthalpy of all columns, by sweeps of the column kernel."""

from dataclasses import dataclass, field

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray, IntArray, SolverError
from cryofem.forms.elements import Profile, gauss, vertical_basis
from cryofem.kernels.compiler import load_template, pointers
from cryofem.meshes.columns import DualMesh

_MOST_SWEEPS = 5000
_FRESH_SOLVES = 200  # of a column; in further ones its switches add up


@dataclass(frozen=True, kw_only=True)
class HeatProblem:
    """One step of `forms.enthalpy.residual`, times the thickness H.

    Rows are owned vertices, unless edges.

    Attributes:
        density: The flux along each edge per unit σ at the Gauss points, in m³/yr.
        rise, heating: w and H Q/ρ at the Gauss points.
        storage: H⁰/Δt; zero for a steady state.
        basal_heat: What a cold base takes up, over the density, in J m/(kg yr).
        surface: E there.
        damping: For a `damped` kernel, what the heating loses per unit of E, at the Gauss points.
    """

    density: FloatArray
    rise: FloatArray
    heating: FloatArray
    thickness: FloatArray
    storage: FloatArray
    basal_heat: FloatArray
    surface: FloatArray
    previous: FloatArray
    damping: FloatArray = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, kw_only=True)
class IceProperties:
    """Diffusivities in m²/yr; E_m at the surface and its fall per m; the greatest E − E_m."""

    diffusivity: float
    temperate_diffusivity: float
    melting: float
    melting_gradient: float
    most_latent: float


class ColumnHeat:
    def __init__(
        self,
        dual: DualMesh,
        element: Profile,
        points: int,
        ice: IceProperties,
        *,
        damped: bool = False,
    ) -> None:
        self._nodes = dual.vertices.distribution
        self._layers = len(element.interfaces) - 1
        self._library = load_template(
            self._nodes.comm,
            "enthalpy.c",
            DEGREE=element.step,
            POINTS=points,
            DAMPED=int(damped),
            FRESH_SOLVES=_FRESH_SOLVES,
        )
        heights, weights = gauss(points)
        links = dual.incidence.tocoo()
        self._ice = np.array(list(vars(ice).values()))
        self._mesh = [
            element.interfaces,
            element.sigma,
            weights,
            np.ascontiguousarray(vertical_basis(element.step, heights)),
            dual.incidence.indptr.astype(np.int32),
            links.col.astype(np.int32),
            np.where(links.data > 0, dual.head[links.col], dual.tail[links.col]).astype(np.int32),
            -links.data / dual.areas[links.row],
        ]

    def solve(
        self,
        problem: HeatProblem,
        enthalpy: FloatArray,
        order: IntArray,
        switches: IntArray | None = None,
    ) -> FloatArray:
        """Update the columns in `order`, best from upstream down, until none changes.

        `enthalpy` holds a first guess, with ghosts. Returns the heat that each column took from
        the bed, less what it drained, in the unit of `basal_heat`. With `switches`, an array of
        bytes like `enthalpy`, the changes of each node's phase add up from call to call.
        """
        nodes = self._nodes
        conducted = np.zeros(nodes.owned)
        changed_at, solved_at, solves = np.zeros((3, nodes.size), dtype=np.int64)
        if switches is not None:
            solves[:] = _FRESH_SOLVES
        clock = np.zeros(1, dtype=np.int64)
        inputs = [np.ascontiguousarray(array, dtype=float) for array in vars(problem).values()]
        arrays = [
            *self._mesh,
            *inputs,
            enthalpy,
            conducted,
            changed_at,
            solved_at,
            clock,
            solves,
            np.zeros(enthalpy.shape, dtype=np.int8) if switches is None else switches,
            self._ice,
        ]
        struct = pointers(arrays)
        order = order.astype(np.int32)
        for _ in range(_MOST_SWEEPS):
            solved = self._library("sweep", struct, self._layers, len(order), order)
            if nodes.comm.allreduce(solved, op=MPI.MIN) < 0:
                raise SolverError("enthalpy: a column's equations gave a value that is not finite")
            if nodes.comm.allreduce(solved) == 0:
                return conducted
            ghosts = enthalpy[nodes.owned :].copy()
            nodes.update_ghosts(enthalpy)
            clock += 1
            changed_at[nodes.owned :][(ghosts != enthalpy[nodes.owned :]).any(axis=1)] = clock
        raise SolverError(f"enthalpy: the columns did not agree after {_MOST_SWEEPS} sweeps")
