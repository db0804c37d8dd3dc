"""Ice-sheet, glacier and sea-ice models on FEniCSx.

The names in `__all__` are the stable interface. Each loads its module when first used.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from cryofem.base import default_to_one_thread, offers, on_first_use

default_to_one_thread()
# PETSc would take over SIGTERM and SIGPIPE, and abort on them.
os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"

# This loads mpi4py.MPI, without which DOLFINx does not find libmpi.
from cryofem.base import end_all_ranks_on_uncaught_errors  # noqa: E402

end_all_ranks_on_uncaught_errors()

if TYPE_CHECKING:
    from cryofem import forms as forms
    from cryofem.base import InputError as InputError
    from cryofem.base import SolverError as SolverError
    from cryofem.experiments.framework.figures import plot as plot
    from cryofem.experiments.framework.recording import load_checkpoint as load_checkpoint
    from cryofem.experiments.framework.recording import save_checkpoint as save_checkpoint
    from cryofem.experiments.framework.recording import save_fields as save_fields
    from cryofem.experiments.scripting import load as load
    from cryofem.experiments.scripting import run as run
    from cryofem.experiments.sites import Climate as Climate
    from cryofem.experiments.sites import Glacier as Glacier
    from cryofem.experiments.sites import SeaIceRegion as SeaIceRegion
    from cryofem.experiments.sites import save_grid as save_grid
    from cryofem.files.reading.inputs import InputFile as InputFile
    from cryofem.files.reading.maps import read_grid as read_grid
    from cryofem.files.reading.shapes import read_footprint as read_footprint
    from cryofem.files.writing import open_results as open_results
    from cryofem.forms.elements import map_field as map_field
    from cryofem.forms.laws import BasalState as BasalState
    from cryofem.forms.laws import Budd as Budd
    from cryofem.forms.laws import Constants as Constants
    from cryofem.forms.laws import FlowLaw as FlowLaw
    from cryofem.forms.laws import FrictionLaw as FrictionLaw
    from cryofem.forms.laws import Glen as Glen
    from cryofem.forms.laws import LinearFriction as LinearFriction
    from cryofem.forms.laws import RegularisedCoulomb as RegularisedCoulomb
    from cryofem.forms.laws import Tsai as Tsai
    from cryofem.forms.laws import Weertman as Weertman
    from cryofem.forms.laws import arrhenius as arrhenius
    from cryofem.forms.laws import cuffey_paterson as cuffey_paterson
    from cryofem.forms.laws import paterson_budd as paterson_budd
    from cryofem.forms.seaice import Rheology as Rheology
    from cryofem.forms.seaice import SeaIceConstants as SeaIceConstants
    from cryofem.forms.seaice import ViscousPlastic as ViscousPlastic
    from cryofem.meshes.columns import ExtrudedMesh as ExtrudedMesh
    from cryofem.meshes.footprints import Footprint as Footprint
    from cryofem.meshes.footprints import interval as interval
    from cryofem.meshes.footprints import polygon as polygon
    from cryofem.meshes.footprints import rectangle as rectangle
    from cryofem.meshes.footprints import trace as trace
    from cryofem.meshes.grids import SeaIceGrid as SeaIceGrid
    from cryofem.meshes.remeshing import adapted as adapted
    from cryofem.meshes.remeshing import centroidal as centroidal
    from cryofem.models.core import Process as Process
    from cryofem.models.core import Simulation as Simulation
    from cryofem.models.core import State as State
    from cryofem.models.inversion import invert as invert
    from cryofem.models.land_ice.flow import BlatterPattyn as BlatterPattyn
    from cryofem.models.land_ice.flow import Coupled as Coupled
    from cryofem.models.land_ice.flow import Diva as Diva
    from cryofem.models.land_ice.flow import MarineBlatterPattyn as MarineBlatterPattyn
    from cryofem.models.land_ice.flow import MarineStokes as MarineStokes
    from cryofem.models.land_ice.flow import ShallowIce as ShallowIce
    from cryofem.models.land_ice.flow import ShallowShelf as ShallowShelf
    from cryofem.models.land_ice.flow import Stokes as Stokes
    from cryofem.models.land_ice.flow import StressBalance as StressBalance
    from cryofem.models.land_ice.flow.coupled import Coupling as Coupling
    from cryofem.models.land_ice.flow.viscous import Momentum as Momentum
    from cryofem.models.land_ice.sheet import IceSheet as IceSheet
    from cryofem.models.land_ice.thermal import Enthalpy as Enthalpy
    from cryofem.models.sea_ice import MevpOptions as MevpOptions
    from cryofem.models.sea_ice import SeaIce as SeaIce
    from cryofem.solvers import SolverOptions as SolverOptions
    from cryofem.viewer import view as view

__all__ = list(offers(__name__))


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("cryofem")
    return on_first_use(__name__)(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
