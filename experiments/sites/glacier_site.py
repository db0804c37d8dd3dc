"""A glacier that has been read, and its parts as the models take them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from mpi4py import MPI

from cryofem.base import BoolArray, FloatArray, behind, on_root
from cryofem.experiments.framework.cases import require_memory
from cryofem.experiments.sites.climate_forcing import climate_forcings
from cryofem.files.reading.glacier.area import Domain, cells_to_read, find_domain
from cryofem.files.reading.glacier.climate import ClimateRecords
from cryofem.files.reading.glacier.footprint import Sides, choose_sides, create_footprint
from cryofem.files.reading.glacier.ice import (
    GlacierMaps,
    is_afloat,
    observed_at,
    read_glacier,
    surface_elevation,
)
from cryofem.files.reading.inputs import ERROR_INPUTS, SPEED_INPUTS, GlacierInputs, Sea
from cryofem.files.reading.maps import Map, as_function
from cryofem.forms.laws import Constants, draught_ratio
from cryofem.meshes.columns import ExtrudedMesh
from cryofem.meshes.footprints import Footprint

_BYTES_PER_CELL = 200  # of the window, while the maps are checked


def sea_and_ice(constants: Constants) -> dict[str, Any]:
    """What `GlacierInputs` needs of them."""
    sea = Sea(constants.sea_level, draught_ratio(constants))
    return {"sea": sea, "ice_density": constants.ice_density}


def vertices_of(mesh: ExtrudedMesh) -> FloatArray:
    """This rank's, at which the models ask for a forcing."""
    return behind(mesh).nodes(1).points


@dataclass(frozen=True)
class GlacierSite:
    """The same on every rank. `cryofem.Glacier` and the case `glacier` both rest on it."""

    inputs: GlacierInputs
    maps: GlacierMaps
    climate: ClimateRecords
    comm: MPI.Comm

    @classmethod
    def read(cls, inputs: GlacierInputs, comm: MPI.Comm, *, is_new: bool = True) -> Self:
        """All that a run will read is checked; the maps' own cells only if it `is_new`."""

        def read() -> tuple[GlacierMaps, ClimateRecords]:
            domain = find_domain(inputs)
            _require_room(inputs, domain)
            climate = ClimateRecords(inputs, domain)
            maps = read_glacier(inputs, climate.first_maps(), domain, is_new=is_new)
            climate.require_values(maps.reach)
            return maps, climate

        return cls(inputs, *on_root(comm, read), comm)

    def footprint(
        self, require_room: Callable[[float], None], kept: Footprint | None = None
    ) -> Footprint:
        """As `create_footprint`. Collective."""
        return create_footprint(self.maps, self.inputs, self.comm, require_room, kept)

    @property
    def geometry(self) -> dict[str, Any]:
        """Arguments of `ExtrudedMesh`."""
        names = {"thickness": "thickness", "bed": "base", "surface": "surface"}
        extent = {names[n]: as_function(m) for n, m in self.maps.maps.items() if n in names}
        on_earth = {"crs": self.maps.domain.crs, "true_areas": self.inputs.true_areas}
        return extent | on_earth | {"comm": self.comm}

    @property
    def observed(self) -> dict[str, Callable[[FloatArray], FloatArray]]:
        """The speed, the components and the errors that are known, by their inputs' names."""
        maps = self.maps
        known = dict(zip(SPEED_INPUTS, (maps.speed, *maps.velocity), strict=False))
        known |= zip(self.inputs.given(*ERROR_INPUTS), maps.errors, strict=True)
        return {name: partial(_observed, m) for name, m in known.items() if m is not None}

    def is_afloat(self, x: FloatArray) -> BoolArray:
        return is_afloat(self.maps.maps, x.T, self.inputs.sea)

    def sides(self, footprint: Footprint, given: Sides, *, has_stokes: bool) -> Any:
        """As a flow model takes them. Collective."""
        return on_root(
            self.comm,
            lambda: choose_sides(footprint, self.maps, self.inputs, given, has_stokes=has_stokes),
        )

    def forcings(self, mesh: ExtrudedMesh) -> dict[str, Any]:
        """Arguments of `IceSheet` and `Enthalpy`, which serve this mesh alone."""
        points, catchment = vertices_of(mesh), self.maps.catchment
        surface = surface_elevation(self.maps.maps, points, self.inputs)
        covers = None if catchment is None else catchment.covers
        return climate_forcings(self.climate, self.inputs, points, surface, covers)


def _observed(values: Map, x: FloatArray) -> FloatArray:
    return observed_at(values, x.T)


def _require_room(inputs: GlacierInputs, domain: Domain) -> None:
    """Before the maps are read, where no outline limits them."""
    if domain.outline is not None or domain.is_flowline:
        return
    advice = (
        f"choose a part with {inputs.called('outline')}, or raise {inputs.called('resolution')}"
    )
    for name, cells in cells_to_read(inputs, domain.area):
        what = f"reading {cells:.3g} cells of {inputs.origin(name)}"
        require_memory(MPI.COMM_SELF, _BYTES_PER_CELL * cells, what, advice)
