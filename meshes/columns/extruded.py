"""The mesh of land ice, as users know it."""

from collections.abc import Callable, Sequence

from mpi4py import MPI
from numpy.typing import ArrayLike

from cryofem.base import FloatArray, Front
from cryofem.meshes.columns.column_mesh import ColumnMesh
from cryofem.meshes.columns.measures import Measures
from cryofem.meshes.columns.nodes import MapValues
from cryofem.meshes.footprints import Footprint


class ExtrudedMesh(Front[ColumnMesh]):
    """Quadrilaterals over a flowline, or prisms over triangles. No column crosses a rank.

    Args:
        layers: Number of element layers.
        base, thickness, surface: Any two, in m. Each is a number or a function of map coordinates
            ``x`` of shape (dimension, points).
        exponent: Level i is at the fraction (i/layers)^exponent of the thickness; above 1 the
            layers are thinner towards the base.
        geometry_degree: 1 for flat faces; 2 for quadratic ones, which suit a smooth bed.
        tilt: On a periodic footprint, the mean gradient of base and surface: they repeat apart
            from this plane.
        minimum_thickness: Thinner ice is meshed with this thickness (m), by lowering its base.
        work: A function of map coordinates: the relative cost of a column, by which the ranks
            share them. For `Coupled`, the shelf's columns cost about a tenth.
        crs: The footprint's map projection, such as "EPSG:3031". Saved fields name it.
        true_areas: Whether, with a `crs`, areas, volumes and fluxes are those on the Earth.

    Attributes:
        domain: The DOLFINx mesh.
    """

    def __init__(
        self,
        footprint: Footprint,
        layers: int,
        *,
        base: MapValues | None = None,
        thickness: MapValues | None = None,
        surface: MapValues | None = None,
        exponent: float = 1.0,
        geometry_degree: int = 1,
        tilt: Sequence[float] | None = None,
        minimum_thickness: float = 1.0,
        work: Callable[[FloatArray], ArrayLike] | None = None,
        crs: str | None = None,
        true_areas: bool = True,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        self._inner = mesh = ColumnMesh(
            footprint,
            layers,
            exponent=exponent,
            geometry_degree=geometry_degree,
            tilt=tilt,
            minimum_thickness=minimum_thickness,
            work=work,
            crs=crs,
            true_areas=true_areas,
            comm=comm,
        )
        self.footprint, self.layers, self.comm = footprint, mesh.layers, comm
        self.crs, self.domain = mesh.crs, mesh.domain
        self.move(base=base, thickness=thickness, surface=surface)

    @property
    def volume(self) -> float:
        """Ice volume in m³ (m² on a flowline), without what `minimum_thickness` adds."""
        return self._inner.volume

    def move(
        self,
        *,
        base: MapValues | None = None,
        thickness: MapValues | None = None,
        surface: MapValues | None = None,
    ) -> None:
        """Give the columns a new extent, from any two of the three. Models on the mesh follow."""
        self._inner.move(base=base, thickness=thickness, surface=surface)

    def measures(self, horizontal_degree: int = 4, vertical_degree: int = 5) -> Measures:
        """UFL measures, exact for polynomials of these degrees on the reference cell."""
        return self._inner.measures(horizontal_degree, vertical_degree)
