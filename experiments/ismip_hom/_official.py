"""The text file that ISMIP-HOM asks of a participant."""

from pathlib import Path

import numpy as np
import ufl

from cryofem.experiments.ismip_hom._settings import Settings
from cryofem.meshes._parallel import on_root
from cryofem.models._columns import basal_values
from cryofem.models._viscous_flow import ViscousFlow

_MODEL_CODES = {"stokes": "cry1", "blatter-pattyn": "cry2"}


def write_official(flow: ViscousFlow, settings: Settings, directory: Path) -> None:
    """Columns: position/L; surface velocity; in C and D basal velocity; τ_xz, τ_yz, Δp in kPa."""
    dimension, nodes = settings.dimension, flow._space.nodes
    along = np.linspace(0, 1, 101 if dimension == 1 else 41)
    grid = np.stack(np.meshgrid(*[along] * dimension, indexing="ij"), -1).reshape(-1, dimension)
    velocity = flow._full_velocity()
    shear = [flow._deviatoric_stress[i, dimension] for i in range(dimension)]
    stresses = basal_values(ufl.as_vector([*shear, flow._excess_pressure]), flow._space) / 1e3
    sliding = [velocity[:, 0, :dimension]] if settings.experiment in ("C", "D") else []
    values = nodes.evaluate(
        np.hstack([velocity[:, -1], *sliding, stresses]), grid * settings.period
    )
    path = directory / f"{_MODEL_CODES[settings.flow.model]}{settings.official_name}.txt"
    on_root(nodes.comm, lambda: np.savetxt(path, np.hstack([grid, values]), fmt="%14.6e"))
