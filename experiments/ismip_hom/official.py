"""The text file that ISMIP-HOM asks of a participant."""

from pathlib import Path
from typing import cast

import numpy as np
import ufl

from cryofem.base import FloatArray, behind, on_root
from cryofem.experiments.ismip_hom.settings import Settings
from cryofem.experiments.ismip_hom.setup import along_the_slab
from cryofem.models.land_ice.flow import FlowModel
from cryofem.models.land_ice.flow.common import basal_values
from cryofem.models.land_ice.flow.viscous import ViscousFlow

MODEL_CODES = {"stokes": "cry1", "blatter-pattyn": "cry2"}


def write_official(flow: FlowModel, settings: Settings, directory: Path) -> None:
    dimension = settings.dimension
    along = np.linspace(0, 1, 101 if dimension == 1 else 41)
    grid = np.stack(np.meshgrid(*[along] * dimension, indexing="ij"), -1).reshape(-1, dimension)
    if settings.is_bump:
        table = [(grid - 0.5) * settings.period / 1e3, along_the_slab(flow, grid * settings.period)]
    else:
        inner = cast("ViscousFlow", behind(flow))
        table = [
            grid,
            inner.space.nodes.evaluate(_columns(inner, settings), grid * settings.period),
        ]
    path = directory / f"{MODEL_CODES[settings.flow.model]}{settings.official_name}.txt"
    on_root(flow.mesh.comm, lambda: np.savetxt(path, np.hstack(table), fmt="%14.6e"))


def _columns(flow: ViscousFlow, settings: Settings) -> FloatArray:
    """The surface velocity; in C and D the basal velocity; τ_xz, τ_yz and Δp at the bed in kPa."""
    dimension, velocity = settings.dimension, flow.full_velocity()
    shear = [flow.equations.deviatoric_stress[i, dimension] for i in range(dimension)]
    stresses = basal_values(ufl.as_vector([*shear, flow.excess_pressure]), flow.space) / 1e3
    sliding = [velocity[:, 0, :dimension]] if settings.experiment in ("C", "D") else []
    return np.hstack([velocity[:, -1], *sliding, stresses])
