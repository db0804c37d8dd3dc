"""Integration over the ice, its bed, its surface and its sides.

DOLFINx has no facet integrals on prisms. A face integral is therefore a cell integral whose
quadrature points lie on the reference face: with N = J⁻ᵀ n_ref, the unit normal is N/|N| and
the area element is |N| times the volume element.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import basix
import numpy as np
import ufl
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.core.expr import Expr
from ufl.corealg.multifunction import MultiFunction

from cryofem.base import BoolArray, FloatArray, IntArray
from cryofem.meshes.columns.partition import Partition
from cryofem.meshes.footprints import CELL_TYPES, EDGE_CORNERS, FACET_CORNERS

type Rule = tuple[FloatArray, FloatArray]
type Parts = tuple[object, ...]

# Scaled by the facet's length on the reference cell, which the edge rule leaves out.
_FACET_NORMALS: dict[int, list[tuple[float, ...]]] = {
    1: [(-1.0,), (1.0,)],
    2: [(1.0, 1.0), (-1.0, 0.0), (0.0, -1.0)],
}


class Regions(list[tuple[int, IntArray]]):
    """Numbered sets of owned cells, as DOLFINx takes them for subdomain data.

    A set may be confined to *parts* of the mesh, whose cells can change while its forms stay.

    Attributes:
        with_ghosts: The same sets with their ghost cells.
        version: Counts the changes.
    """

    def __init__(self, owned_cells: int) -> None:
        super().__init__()
        self.with_ghosts: list[IntArray] = []
        self.version = 0
        self._owned_cells = owned_cells
        self._sets: dict[tuple[object, Parts], tuple[int, IntArray]] = {}
        self._parts: dict[object, BoolArray] = {}

    def number(self, key: object, cells: IntArray, parts: Parts = ()) -> int:
        if (key, parts) not in self._sets:
            self._sets[key, parts] = len(self), np.asarray(cells, dtype=np.int32)
            self.append((len(self), cells))
            self.with_ghosts.append(cells)
            self._select(*self._sets[key, parts], parts)
        return self._sets[key, parts][0]

    def restrict(self, part: object, cells: BoolArray) -> None:
        self._parts[part] = cells
        self.version += 1
        for (_, parts), (number, candidates) in self._sets.items():
            if part in parts:
                self._select(number, candidates, parts)

    def _select(self, number: int, cells: IntArray, parts: Parts) -> None:
        for part in self._parts.keys() & parts:
            cells = cells[self._parts[part][cells]]
        self[number], self.with_ghosts[number] = (number, cells[cells < self._owned_cells]), cells

    def ufl_id(self) -> int:
        return id(self)


def over_ghosts_too(form: ufl.Form) -> ufl.Form:
    """For DOLFINx: the owned rows are then whole, with no sum over the ranks."""
    regions = Regions(0)
    regions.extend(enumerate(form.integrals()[0].subdomain_data().with_ghosts))
    return ufl.Form([part.reconstruct(subdomain_data=regions) for part in form.integrals()])


class _WithNormal(MultiFunction):
    def __init__(self, normal: Expr) -> None:
        super().__init__()
        self._normal = normal

    expr = MultiFunction.reuse_if_untouched

    def facet_normal(self, _: Expr) -> Expr:
        return self._normal


@dataclass(frozen=True)
class FaceMeasure:
    """Use as ``integrand * measure``; `ufl.FacetNormal` in the integrand is the outward normal."""

    _faces: Sequence[tuple[ufl.Measure, Expr]]

    def __rmul__(self, integrand: Any) -> ufl.Form:
        form = ufl.Form([])
        for cells, scaled_normal in self._faces:
            stretch = ufl.sqrt(ufl.dot(scaled_normal, scaled_normal))
            form += map_integrand_dags(
                _WithNormal(scaled_normal / stretch), integrand * stretch * cells
            )
        return form


class Measures:
    """Measures whose rules are a horizontal rule times a vertical Gauss rule.

    With `lowest_share`, the lowest layer, which has that share of the thickness, stands for all.
    A horizontal degree of None puts the points above the vertices, which lumps the integral.

    Attributes:
        volume, bed, surface: Over the ice, and over its lower and upper faces.
    """

    def __init__(
        self,
        domain: ufl.Mesh,
        partition: Partition,
        layers: int,
        regions: Regions,
        degrees: tuple[int | None, int],
        parts: Parts = (),
        lowest_share: float | None = None,
    ) -> None:
        self._domain, self._partition, self._regions = domain, partition, regions
        self._parts, self._layers = parts, slice(None if lowest_share is None else 1)
        self._dimension = partition.footprint.dimension
        self._horizontal_degree = degrees[0]
        heights, weights = _gauss(1, degrees[1])
        self._vertical = heights, weights / (lowest_share or 1)
        self._horizontal = _gauss(self._dimension, degrees[0])
        self._cells = np.arange(partition.cells.size * layers).reshape(-1, layers)
        self.volume = self._over(
            "volume", self._cells[:, self._layers], self._horizontal, self._vertical
        )
        self.bed = self._level("bed", self._cells[:, 0], height=0.0)
        self.surface = self._level("surface", self._cells[:, -1], height=1.0)

    def sides(self, *names: str) -> FaceMeasure:
        """Over the named parts of the lateral boundary; with no name, over all of it."""
        columns, facets = self._partition.boundary_facets(names or None)
        return self._upright(names, lambda facet: (columns[facets == facet], ()))

    def _upright(
        self, key: object, choose: Callable[[int], tuple[IntArray | slice, Parts]]
    ) -> FaceMeasure:
        """`choose` gives the columns whose facet of that number counts, and their parts."""
        corners = basix.geometry(CELL_TYPES[self._dimension])[FACET_CORNERS[self._dimension]]
        along, weights = (
            _gauss(1, self._horizontal_degree)
            if self._dimension == 2
            else (np.zeros((1, 1)), np.ones(1))
        )
        faces = []
        for facet, normal in enumerate(_FACET_NORMALS[self._dimension]):
            start, end = corners[facet, 0], corners[facet, -1]
            columns, parts = choose(facet)
            cells = self._cells[columns, self._layers]
            rule = start + along * (end - start), weights
            measure = self._over((key, facet), cells, rule, self._vertical, parts)
            faces.append((measure, self._scaled_normal((*normal, 0.0))))
        return FaceMeasure(faces)

    def _level(self, name: str, cells: IntArray, height: float) -> FaceMeasure:
        measure = self._over(name, cells, self._horizontal, (np.full((1, 1), height), np.ones(1)))
        normal = (0.0,) * self._dimension + (2 * height - 1,)
        return FaceMeasure([(measure, self._scaled_normal(normal))])

    def _scaled_normal(self, reference_normal: Sequence[float]) -> Expr:
        return ufl.JacobianInverse(self._domain).T * ufl.as_vector(reference_normal)

    def _over(
        self, key: object, cells: IntArray, horizontal: Rule, vertical: Rule, parts: Parts = ()
    ) -> ufl.Measure:
        return ufl.Measure(
            "dx",
            domain=self._domain,
            subdomain_id=self._regions.number(
                (key, self._layers.stop), cells.ravel(), self._parts + parts
            ),
            subdomain_data=self._regions,
            metadata={
                "quadrature_rule": "custom",
                "quadrature_points": tensor_points(horizontal[0], vertical[0]),
                "quadrature_weights": np.outer(horizontal[1], vertical[1]).ravel(),
            },
        )


class ColumnMeasures(Measures):
    """With those that only the models use."""

    def fronts(self, parts: Parts) -> FaceMeasure:
        """Over facet i of the cells in part i."""
        return self._upright("fronts", lambda facet: (slice(None), (parts[facet],)))

    def edge_middles(self) -> FaceMeasure:
        """A plain sum over the middles of each footprint cell's edges."""
        cell = CELL_TYPES[self._dimension]
        middles = basix.geometry(cell)[EDGE_CORNERS[self._dimension]].mean(axis=1)
        across, base = (middles, np.ones(len(middles))), (np.zeros((1, 1)), np.ones(1))
        per_volume = ufl.as_vector([1 / ufl.JacobianDeterminant(self._domain)])
        return FaceMeasure([(self._over("edges", self._cells[:, 0], across, base), per_volume)])

    def points_of_the_bed(self) -> ufl.Measure:
        """For sampling."""
        return self._over(
            "bed", self._cells[:, 0], self._horizontal, (np.zeros((1, 1)), np.ones(1))
        )

    def column(self, corner: int, heights: FloatArray) -> ufl.Measure:
        """Points above one corner of each cell, for sampling."""
        point = basix.geometry(CELL_TYPES[self._dimension])[[corner]]
        return self._over("volume", self._cells, (point, np.ones(1)), (heights, heights + 1))


def tensor_points(horizontal: FloatArray, vertical: FloatArray) -> FloatArray:
    """Every horizontal point at every height, with the height varying fastest."""
    heights = np.tile(vertical.reshape(-1, 1), (len(horizontal), 1))
    return np.hstack([np.repeat(horizontal, len(vertical), axis=0), heights])


def _gauss(dimension: int, degree: int | None) -> Rule:
    if degree is None:
        corners = np.asarray(basix.geometry(CELL_TYPES[dimension]))
        return corners, np.full(len(corners), 1 / len(corners) / dimension)
    points, weights = basix.make_quadrature(CELL_TYPES[dimension], degree)
    return np.asarray(points), np.asarray(weights)
