"""Starting from another run's ice, whatever its model, mesh or vertical degree."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cryofem.base import FloatArray, InputError, behind
from cryofem.experiments.framework.cases import CHECKPOINT
from cryofem.files.writing import Checkpoint
from cryofem.forms.elements import Profile
from cryofem.meshes.columns import ColumnMesh
from cryofem.meshes.footprints import Footprint, Lattice
from cryofem.meshes.projections import transform
from cryofem.models.core import ADDED
from cryofem.models.land_ice.flow import FlowModel
from cryofem.models.land_ice.sheet import IceSheet

INVERSION = "inversion"  # the stage of a run that fits a field

_log = logging.getLogger("cryofem")


def start_from(sheet: IceSheet, source: Path, assumed_crs: str | None = None) -> None:
    """Take the thickness and, where both runs have them, the enthalpy and the basal water.

    The bed moves as far as the other run's had.
    There is no ice outside the other run's footprint, which is in `assumed_crs` if it names none.
    """
    store, thermal = behind(sheet).store, behind(sheet).heat
    with _other_run("initial", source, "thickness", store.mesh, assumed_crs) as other:
        file, is_inside = other.file, other.is_inside
        store.bed[is_inside] += other.rise_of_the_bed()[is_inside]
        store.start_with(np.where(is_inside, other.interpolate("thickness"), 0))
        if thermal is not None and "enthalpy" in file.names:
            enthalpy, interfaces = (
                other.interpolate("enthalpy"),
                file.replicated("setup_interfaces"),
            )
            enthalpy *= thermal.constants.heat_capacity / file.replicated("setup_heat_capacity")
            degree = (enthalpy.shape[1] - 1) // (len(interfaces) - 1)
            to_levels = Profile.of_element(interfaces, degree).interpolation(thermal.space.sigma)
            thermal.values[is_inside] = enthalpy[is_inside] @ to_levels.T
            thermal.basal_water[is_inside] = other.interpolate("basal_water")[is_inside]


def take_fields(sheet: IceSheet, source: Path, assumed_crs: str | None = None) -> None:
    """Those of the processes that the other run had too."""
    store = behind(sheet).store
    with _other_run("initial", source, "thickness", store.mesh, assumed_crs) as other:
        for name, field in store.added.items():
            if ADDED + name in other.file.names:
                field.values[other.is_inside] = other.interpolate(ADDED + name)[other.is_inside]
    store.refresh()


def take_parameter(
    flow: FlowModel, name: str, source: Path, assumed_crs: str | None = None
) -> None:
    """An inverted field. Outside the other run's footprint it stays as it is."""
    field, units = behind(flow).parameters[name]
    with _other_run("inversion.source", source, name, behind(flow.mesh), assumed_crs) as other:
        if (
            theirs := other.file.replicated(f"{name}_units").astype(np.uint8).tobytes()
        ) != units.encode():
            raise InputError(
                f"inversion.source: the {name} of {source} is in {theirs.decode()}, but this run's "
                f"law needs {units}"
            )
        saved = other.file.attributes
        if saved.get("is_preparing") and INVERSION not in saved["notes"].get("done", []):
            _log.warning("inversion.source: the search in %s has not finished", source)
        field.x.array[other.is_inside] = other.interpolate(name)[other.is_inside]


class _OtherRun:
    """Its fields at this mesh's vertices."""

    def __init__(self, file: Checkpoint, footprint: Footprint, mesh: ColumnMesh) -> None:
        self.file, lattice = file, Lattice(footprint, 1)
        where, reference, self.is_inside = lattice.locate(mesh.nodes(1).points)
        self._corners, weights = lattice.cell_nodes[where], lattice.basis(reference)
        self._weights = np.where(np.abs(weights) > 1e-9, weights, 0)

    def rise_of_the_bed(self) -> FloatArray:
        if "bed" not in self.file.names:
            return np.zeros(len(self._weights))
        first = np.sum(self._weights * self.file.replicated("setup_bed")[self._corners], axis=1)
        return self.interpolate("bed") - first

    def interpolate(self, name: str) -> FloatArray:
        rows = self.file.rows(name, self._corners.ravel())
        return np.einsum(
            "nc,nc...->n...", self._weights, rows.reshape(self._corners.shape + rows.shape[1:])
        )


@contextmanager
def _other_run(
    setting: str, source: Path, needed: str, mesh: ColumnMesh, assumed_crs: str | None
) -> Iterator[_OtherRun]:
    path = source / CHECKPOINT if source.is_dir() else source
    with Checkpoint(path, mesh.comm) as file:
        if needed not in file.names or "setup_interfaces" not in file.names:
            what = "ice thickness" if needed == "thickness" else f"inverted {needed}"
            raise InputError(f"{setting}: {path} holds no {what} to start from")
        points, cells, same_as = (
            file.replicated(f"setup_{n}") for n in ("points", "cells", "same_as")
        )
        if points.shape[1] != mesh.dimension:
            raise InputError(f"{setting}: {path} and this run are not both flowlines, or both 3D")
        moved = transform(points, file.attributes.get("crs") or assumed_crs, mesh.crs)
        other = _OtherRun(file, Footprint(moved, cells, same_as=same_as), mesh)
        if not mesh.comm.allreduce(int(other.is_inside.sum())):
            raise InputError(f"{setting}: the footprint of {path} does not overlap this run's")
        yield other
