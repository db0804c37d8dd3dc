"""The fields of an ice sheet, and the mesh that follows them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from dolfinx import fem

from cryofem.base import BoolArray, FloatArray, InputError
from cryofem.forms.elements import ColumnSpace
from cryofem.meshes.columns import ColumnMesh
from cryofem.models.core import Points, Store, Stored
from cryofem.models.land_ice.geometry import Cover, Survey
from cryofem.models.land_ice.state.trend import Trend

_OUTPUTS = (
    *(
        "velocity",
        "velocity_x",
        "velocity_y",
        "velocity_z",
        "speed",
        "surface_speed",
        "basal_speed",
    ),
    *("pressure", "stokes", "thickness_rate", "height_above_flotation", "bed_load", "temperature"),
    *("surface_velocity_x", "surface_velocity_y", "observed_speed"),
    *("water_fraction", "basal_temperature", "basal_melt_rate", "basal_water"),
)


class SheetStore(Store):
    """Arrays are at the vertices.

    Args:
        free_facets: For each local cell and facet, whether it is on a free side.

    Attributes:
        bed: Its true elevation. The mesh has it above its tilted plane.
        rate: Of the thickness in the last step, by the flow, the `gain` and the `melt`.
        gain, melt: What this step's processes have asked for at the surface and the base, in m/yr.
        emptied: Where they hold the thickness at zero; None if they never do.
        mirrors: The fields that laws see as UFL.
    """

    def __init__(self, mesh: ColumnMesh, survey: Survey, free_facets: BoolArray) -> None:
        self.mesh, self.survey, self.vertices = mesh, survey, (vertices := mesh.nodes(1))
        x, areas = vertices.points.T.copy(), vertices.true_areas[: vertices.owned]
        points = Points(mesh.comm, x, vertices.ids, areas, vertices.distribution.update_ghosts)
        super().__init__(points, lambda: mesh.volume, _OUTPUTS)
        self._plane, self._placement = vertices.points @ mesh.tilt, mesh.placement
        self.thickness, self.bed = mesh.thickness.copy(), mesh.bed + self._plane
        self.first_bed, self._given_bed, self._meshed_bed = mesh.bed, mesh.bed, self.bed.copy()
        self.trend = Trend(vertices)
        self.rate, (self.gain, self.melt) = self.trend.rate, np.zeros((2, vertices.size))
        self.on_a_free_side = vertices.on_facets(*np.nonzero(free_facets))
        self.emptied: BoolArray | None = None
        self.mirrors: dict[str, fem.Function] = {}
        self._derived: dict[str, np.ndarray] = {}
        self.refresh()
        self.fields |= {"thickness": lambda: self.thickness, "bed": lambda: self.bed}
        self.fields |= {name: self._reader(name) for name in self._derived}
        self.writable.append("bed")
        self.kept.append(self._arrays)
        self.budget.open()

    @property
    def cover(self) -> Cover:
        """Collective."""
        return self.survey.cover(self.thickness)

    def start_with(self, thickness: FloatArray) -> None:
        """New ice, with a new budget."""
        self.thickness[:] = thickness
        self._move_bed()
        self.survey.flotation.settle(thickness)
        self.survey.forget()
        self.refresh()
        self.budget.open()

    def begin_step(self) -> None:
        self.gain[:] = self.melt[:] = 0

    def place(self) -> None:
        """Move the mesh to the thickness."""
        mesh, thickness = self.mesh, self.thickness
        surface = self.survey.base(thickness) + thickness
        if not (
            np.array_equal(thickness, mesh.thickness)
            and np.array_equal(surface, mesh.surface.array)
        ):
            mesh.set_extent(surface, thickness)

    def refresh(self) -> None:
        self.place()
        cover, surface = self.cover, self.mesh.surface.array + self._plane
        floats = self.survey.floats(self.thickness)
        ends_in_the_sea = cover.body.vertices & cover.marine & self.on_a_free_side
        self._derived = {
            "surface": surface,
            "base": surface - self.thickness,
            "ice": cover.ice,
            "grounded": cover.ice & ~floats,
            "floating": cover.ice & floats,
            "ocean": cover.ocean,
            "lake": cover.lake,
            "front": cover.ice & (self.survey.front(cover) | ends_in_the_sea),
            "iceberg": cover.adrift,
        }
        for name, mirror in self.mirrors.items():
            mirror.x.array[:] = self.fields[name]()

    def restored(self) -> None:
        if self._move_bed() is not None:
            self.survey.flotation.follow(0.0, 0.0)
        super().restored()

    def absorb(self, author: str) -> None:
        if self.mesh.placement != self._placement:
            raise InputError(
                'the mesh was moved under its IceSheet: make a new one, or set its state["bed"]'
            )
        super().absorb(author)

    def as_ufl(self, name: str) -> fem.Function:
        values = self.read(name)
        if name not in self.mirrors:
            self.mirrors[name] = fem.Function(ColumnSpace(self.mesh, 1, 0), name=name)
            self.mirrors[name].x.array[:] = values
        return self.mirrors[name]

    def _allocate(self, name: str, values: Any) -> FloatArray:
        if not isinstance(values, fem.Function):
            return super()._allocate(name, values)
        space = values.function_space
        if getattr(space, "nodes", None) is not self.vertices or space.column_size != 1:
            raise InputError(f"{name}: a function must be a map_field of this mesh")
        self.mirrors[name] = values
        return np.asarray(values.x.array)

    def _may_have_changed(self) -> bool:
        mirrored = (np.array_equal(f.x.array, self.fields[n]()) for n, f in self.mirrors.items())
        is_same = np.array_equal(self.bed, self._meshed_bed) and all(mirrored)
        return not is_same and self.mesh.placement == self._placement

    def _follow(self, *, has_lost_ice: bool) -> None:
        flotation = self.survey.flotation
        if (rise := self._move_bed()) is not None:
            flotation.follow(rise, 0.0)
        if has_lost_ice:
            lost = (self.thickness == 0) & (self.mesh.thickness > 0)
            gain = self.thickness - self.mesh.thickness
            flotation.follow(0.0, gain)
            self.survey.partly_filled[gain > self.thickness / 2] = np.nan  # as for new ice
            self.survey.partly_filled[lost] = 1
            self.trend.forget(lost)
            flotation.release(self.thickness, lost)
        self.refresh()

    def _move_bed(self) -> FloatArray | None:
        """The mesh's. Returns how far it rose, if it moved."""
        rise = self.bed - self._meshed_bed
        if not self.vertices.anywhere(rise) and self.mesh.bed is self._given_bed:
            return None
        self.mesh.move_bed(self.bed - self._plane)
        self._meshed_bed[:], self._given_bed = self.bed, self.mesh.bed
        return rise

    def _reader(self, name: str) -> Callable[[], np.ndarray]:
        return lambda: self._derived[name]

    def _arrays(self) -> dict[str, Stored]:
        rows = self.vertices.ids, self.vertices.owned
        return {
            "thickness": Stored(self.thickness, *rows),
            **self.trend.stored(),
            "bed": Stored(self.bed, *rows, if_absent=None),
        }
