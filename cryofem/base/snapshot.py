"""A model's state as plain arrays on linear cells: what writers and plots consume."""

from dataclasses import dataclass

from mpi4py import MPI

from cryofem.base.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Field:
    """Values with their description. `units` is a UDUNITS string, such as ``m yr-1``."""

    values: FloatArray
    units: str
    long_name: str
    standard_name: str | None = None


@dataclass(frozen=True)
class Date:
    """As CF counts it: in `units` such as "days since 2000-01-01"."""

    value: float
    units: str
    calendar: str


@dataclass(frozen=True)
class Snapshot:
    """This rank's share of the columns.

    A point on the border between ranks appears on each of them, with the same id. Each cell
    appears on one rank. Ids run from 0 without gaps and do not depend on the rank count.

    Attributes:
        points: Horizontal coordinates in m, shape (points, 1) or (points, 2).
        cells: Intervals or anticlockwise triangles, as rows of indices into `points`.
        sigma: Height of each level above the base, as a fraction of the thickness.
        elevation: Elevation in m, shape (points, levels), from the base upwards.
        map_fields: Scalars of shape (points,).
        volume_fields: Scalars of shape (points, levels), or vectors of shape
            (points, levels, 3) with components x, y, z; y is zero on a flowline.
        degree: A layer has this many levels and one more, and its fields are polynomials.
        time: With its unit.
        crs: The map projection of the points, if it is known.
        date: If the run has dates.
    """

    comm: MPI.Comm
    points: FloatArray
    point_ids: IntArray
    cells: IntArray
    cell_ids: IntArray
    sigma: FloatArray
    elevation: FloatArray
    map_fields: dict[str, Field]
    volume_fields: dict[str, Field]
    degree: int = 1
    time: tuple[float, str] | None = None
    crs: str | None = None
    date: Date | None = None
