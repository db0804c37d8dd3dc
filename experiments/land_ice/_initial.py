"""Starting from another run's ice, whatever its model, mesh or vertical degree."""

from pathlib import Path

import numpy as np

from cryofem.experiments._case import CHECKPOINT
from cryofem.files._checkpoint import Checkpoint
from cryofem.forms._vertical import Profile
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError
from cryofem.meshes._footprint import Footprint
from cryofem.meshes._lattice import Lattice
from cryofem.models.evolution._ice_sheet import IceSheet


def start_from(sheet: IceSheet, source: Path) -> None:
    """Take the thickness and, where both runs have them, the enthalpy and the basal water.

    There is no ice outside the other run's footprint.
    """
    path, mesh = source / CHECKPOINT if source.is_dir() else source, sheet.mesh
    with Checkpoint(path, mesh.comm) as file:
        if "thickness" not in file.names or "setup_interfaces" not in file.names:
            raise InputError(f"initial: {path} holds no ice thickness to start from")
        points, cells, same_as = (
            file.replicated(f"setup_{n}") for n in ("points", "cells", "same_as")
        )
        if points.shape[1] != mesh._dimension:
            raise InputError(f"initial: {path} and this run are not both flowlines, or both 3D")
        lattice = Lattice(Footprint(points, cells, same_as=same_as), 1)
        where, reference, is_inside = lattice.locate(mesh._nodes(1).points)
        if not mesh.comm.allreduce(int(is_inside.sum())):
            raise InputError(f"initial: the footprint of {path} does not overlap this run's")
        corners, weights = lattice.cell_nodes[where], lattice.basis(reference)
        weights = np.where(np.abs(weights) > 1e-9, weights, 0)

        def interpolate(name: str) -> FloatArray:
            rows = file.rows(name, corners.ravel())
            return np.einsum(
                "nc,nc...->n...", weights, rows.reshape(corners.shape + rows.shape[1:])
            )

        sheet._start_with(np.where(is_inside, interpolate("thickness"), 0))
        if (thermal := sheet.thermal) is not None and "enthalpy" in file.names:
            enthalpy, interfaces = interpolate("enthalpy"), file.replicated("setup_interfaces")
            enthalpy *= thermal._constants.heat_capacity / file.replicated("setup_heat_capacity")
            degree = (enthalpy.shape[1] - 1) // (len(interfaces) - 1)
            to_levels = Profile.of_element(interfaces, degree).interpolation(thermal._space.sigma)
            thermal._values[is_inside] = enthalpy[is_inside] @ to_levels.T
            thermal._basal_water[is_inside] = interpolate("basal_water")[is_inside]
