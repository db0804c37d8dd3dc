"""The grid of sea ice, as users know it."""

from typing import Any

from mpi4py import MPI
from numpy.typing import ArrayLike

from cryofem.base import Front
from cryofem.meshes.grids.quad_grid import Periodic, QuadGrid


class SeaIceGrid(Front[QuadGrid]):
    """Rows and columns of cells with straight sides. Every rank holds the corners and the mask.

    Args:
        x, y: The cells' corners in m: two ascending axes, or two arrays of shape
            (rows + 1, columns + 1) for any smooth mapping of a rectangle.
        land: True for each cell that is land, shape (rows, columns).
        periodic: Whether the last column adjoins the first ("x"), the last row ("y"), or both.
        crs: The corners' map projection, such as "EPSG:3413". Saved fields name it, and the
            Coriolis parameter follows its latitude.
        true_areas: Whether, with a `crs`, the equations allow for the map's scale. The projection
            must then be conformal.

    Attributes:
        shape: (rows, columns).
    """

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        land: ArrayLike | None = None,
        periodic: Periodic = False,
        crs: str | None = None,
        true_areas: bool = True,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        self._inner = QuadGrid(
            x, y, land=land, periodic=periodic, crs=crs, true_areas=true_areas, comm=comm
        )
        self.shape = self._inner.shape
        self.comm, self.crs = comm, self._inner.crs

    @property
    def domain(self) -> Any:
        """This rank's cells as a DOLFINx mesh, for the `fem.Constant`s and fields of a term."""
        return self._inner.domain
