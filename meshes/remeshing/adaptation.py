"""Footprints adapted to the second derivatives of fields (Cuzzone et al. 2018)."""

from collections.abc import Callable, Iterable
from functools import reduce
from numbers import Real
from typing import TYPE_CHECKING

from mpi4py import MPI
import numpy as np
from numpy.typing import ArrayLike

from cryofem.base import FloatArray, InputError, on_root
from cryofem.meshes.footprints import Footprint, require_lengths

if TYPE_CHECKING:
    from cryofem.meshes.remeshing.region import Region

type Field = Callable[[FloatArray], ArrayLike]

_GROWTH = 0.4
_GREATEST_ASPECT = 100
_SIZE_RANGE = (0.1, 4.0)  # by default, in edges of the uniform mesh
_FLATTEST = 1e-4  # curvature, as a fraction of the mean


def adapted(
    footprint: Footprint,
    fields: Field | Iterable[Field],
    *,
    triangles: int,
    min_size: float | None = None,
    max_size: float | None = None,
    max_aspect: float = 3.0,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Footprint:
    """The region of `footprint` in triangles that are short in the directions where fields curve.

    A field with Hessian H asks for the metric det|H|^(−1/6) |H|, which gives the least L² error
    of linear interpolation. All fields weigh alike, whatever their units, and the mesh follows
    the intersection of their metrics. Edges aim to grow by at most 40 % from one to the next.

    Args:
        footprint: Gives the region and its boundary names. Corners that lie closer together than
            the local edge length are dropped, if that shifts the boundary by under a quarter of it.
        fields: One or more functions of map coordinates x (m) of shape (2, points), with NaN
            where there are no data. They are evaluated only in the region.
        triangles: About how many there shall be.
        min_size: The shortest edge to aim for (m); by default a tenth of a uniform mesh's.
        max_size: The longest edge to aim for (m); by default four times a uniform mesh's.
        max_aspect: The greatest ratio of a triangle's length to its width to aim for.
        comm: The ranks that call this together. Only the first evaluates `fields`.
    """

    def build() -> Footprint:
        from cryofem.meshes.remeshing.metrics import intersection
        from cryofem.meshes.remeshing.sizing import Limits, checked_region, remesh, uniform_size

        region = checked_region("adapted", footprint, triangles)
        functions = list(fields) if isinstance(fields, Iterable) else [fields]
        if not functions:
            raise InputError("adapted: needs at least one field")
        if not isinstance(max_aspect, Real) or not 1 <= max_aspect <= _GREATEST_ASPECT:
            raise InputError(
                f"adapted: max_aspect must be from 1 to {_GREATEST_ASPECT}, not {max_aspect!r}"
            )
        size = uniform_size(region, triangles)
        limits = Limits(_GROWTH, max_aspect, *_size_range(size, triangles, min_size, max_size))
        shapes = [
            _Shape(region, field, f"adapted: field {number}", size, max_aspect)
            for number, field in enumerate(functions, start=1)
        ]

        def shape_at(points: FloatArray) -> FloatArray:
            return reduce(intersection, (shape.at(points) for shape in shapes))

        mesh = remesh(region, shape_at, triangles, limits).mesh
        return Footprint(mesh.points + region.origin, mesh.cells, mesh.boundaries)

    return on_root(comm, build)


class _Shape:
    """The metric that one field asks for, scaled so that every field asks for as many triangles.

    The scale is set at the first points it is given, which are spread evenly.
    """

    def __init__(
        self, region: "Region", field: Field, name: str, radius: float, aspect: float
    ) -> None:
        self._region, self._field, self._name, self._radius = region, field, name, radius
        self._aspect, self._even_points = aspect, 0

    def at(self, points: FloatArray) -> FloatArray:
        from cryofem.meshes.remeshing.hessians import hessians
        from cryofem.meshes.remeshing.metrics import with_eigenvalues

        self._even_points = self._even_points or len(points)
        return with_eigenvalues(hessians(self._values, points, self._radius), self._optimal)

    def _values(self, points: FloatArray) -> FloatArray:
        from cryofem.meshes.remeshing.sizing import sample

        values, inside = np.full(len(points), np.nan), self._region.contains(points)
        values[inside] = sample(self._field, points[inside] + self._region.origin, self._name)
        if not np.isfinite(values).any():
            raise InputError(f"{self._name} has no data in the footprint: it is NaN everywhere")
        return values

    def _optimal(self, eigenvalues: FloatArray) -> FloatArray:
        curvatures = np.abs(eigenvalues)
        mean = curvatures[: self._even_points].mean()
        if mean == 0:
            return np.full_like(curvatures, _FLATTEST**2)
        least = curvatures.max(axis=1, keepdims=True) / self._aspect**2
        curvatures = np.maximum(np.maximum(curvatures, least) / mean, _FLATTEST)
        wanted = curvatures * curvatures.prod(axis=1, keepdims=True) ** (-1 / 6)
        return np.asarray(wanted / np.sqrt(wanted[: self._even_points].prod(axis=1)).mean())


def _size_range(
    uniform: float, triangles: int, min_size: float | None, max_size: float | None
) -> tuple[float, float]:
    low = _SIZE_RANGE[0] * uniform if min_size is None else min_size
    high = _SIZE_RANGE[1] * uniform if max_size is None else max_size
    require_lengths("adapted", min_size=low, max_size=high)
    if not low <= uniform <= high:
        name, value = ("min_size", low) if low > uniform else ("max_size", high)
        raise InputError(
            f"adapted: {name} = {value:g} m does not allow {triangles} triangles, whose edges "
            f"would be {uniform:.3g} m if all were equal"
        )
    return low, high
