"""Restarting a glacier that began in format 1, when maps were read and meshed in other ways."""

import logging
from dataclasses import dataclass

import numpy as np

from cryofem.base import FloatArray, behind
from cryofem.experiments.framework.cases import CHECKPOINT, Run
from cryofem.experiments.framework.recording import began_in_first_format
from cryofem.files.writing import Checkpoint
from cryofem.meshes.columns import ExtrudedMesh
from cryofem.meshes.footprints import Footprint

_SAME_BED = 1e-3  # m

_log = logging.getLogger("cryofem")


@dataclass(frozen=True)
class KeptGround:
    """The footprint of the run's checkpoint, and the bed at its points."""

    footprint: Footprint
    bed: FloatArray

    def put_under(self, mesh: ExtrudedMesh) -> None:
        """Unless the mesh is another, which the checkpoint will then refuse."""
        if len(mesh.footprint.points) != len(self.bed):
            return
        vertices = behind(mesh).nodes(1)
        if (shift := np.abs(vertices.gather(behind(mesh).bed) - self.bed).max()) > _SAME_BED:
            _log.warning(
                "the bed of the inputs, as they are read now, differs from the checkpoint's by up "
                "to %.3g m. The run keeps the checkpoint's",
                shift,
            )
        mesh.move(base=self.bed[vertices.ids], thickness=behind(mesh).thickness)


def kept_ground(run: Run) -> KeptGround | None:
    """None for any other run. Collective."""
    if not run.restart:
        return None
    with Checkpoint(run.folder / CHECKPOINT, run.comm) as file:
        if not began_in_first_format(file):
            return None
        points, cells, bed = (file.replicated(f"setup_{n}") for n in ("points", "cells", "bed"))
    return KeptGround(Footprint(points, cells), bed)
