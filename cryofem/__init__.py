"""Ice-sheet, glacier and sea-ice models on FEniCSx.

The names in `__all__` are the stable interface. Each loads its module when first used.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from cryofem._threads import default_to_one_thread

default_to_one_thread()
# PETSc would take over SIGTERM and SIGPIPE, and abort on them.
os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"

# This loads mpi4py.MPI, without which DOLFINx does not find libmpi.
from cryofem._failure import end_all_ranks_on_uncaught_errors  # noqa: E402

end_all_ranks_on_uncaught_errors()

if TYPE_CHECKING:
    from cryofem.experiments._checkpoints import load_checkpoint as load_checkpoint
    from cryofem.experiments._checkpoints import save_checkpoint as save_checkpoint
    from cryofem.experiments._fields import save_fields as save_fields
    from cryofem.experiments._plot import plot as plot
    from cryofem.files._footprints import read_footprint as read_footprint
    from cryofem.files._grids import read_grid as read_grid
    from cryofem.files._results import open_results as open_results
    from cryofem.forms._constants import Constants as Constants
    from cryofem.forms._laws import BasalState as BasalState
    from cryofem.forms._laws import Budd as Budd
    from cryofem.forms._laws import FlowLaw as FlowLaw
    from cryofem.forms._laws import FrictionLaw as FrictionLaw
    from cryofem.forms._laws import Glen as Glen
    from cryofem.forms._laws import LinearFriction as LinearFriction
    from cryofem.forms._laws import RegularisedCoulomb as RegularisedCoulomb
    from cryofem.forms._laws import Weertman as Weertman
    from cryofem.forms._rate_factors import arrhenius as arrhenius
    from cryofem.forms._rate_factors import cuffey_paterson as cuffey_paterson
    from cryofem.forms._rate_factors import paterson_budd as paterson_budd
    from cryofem.forms._spaces import map_field as map_field
    from cryofem.forms.seaice._momentum import SeaIceConstants as SeaIceConstants
    from cryofem.forms.seaice._rheology import Rheology as Rheology
    from cryofem.forms.seaice._rheology import ViscousPlastic as ViscousPlastic
    from cryofem.meshes._adaptation import adapted as adapted
    from cryofem.meshes._centroidal import centroidal as centroidal
    from cryofem.meshes._errors import InputError as InputError
    from cryofem.meshes._errors import SolverError as SolverError
    from cryofem.meshes._extruded import ExtrudedMesh as ExtrudedMesh
    from cryofem.meshes._footprint import Footprint as Footprint
    from cryofem.meshes._quad_grid import SeaIceGrid as SeaIceGrid
    from cryofem.meshes._shapes import interval as interval
    from cryofem.meshes._shapes import polygon as polygon
    from cryofem.meshes._shapes import rectangle as rectangle
    from cryofem.meshes._tracing import trace as trace
    from cryofem.models._simulation import Simulation as Simulation
    from cryofem.models.evolution._enthalpy import Enthalpy as Enthalpy
    from cryofem.models.evolution._ice_sheet import IceSheet as IceSheet
    from cryofem.models.flow._blatter_pattyn import BlatterPattyn as BlatterPattyn
    from cryofem.models.flow._coupled import Coupled as Coupled
    from cryofem.models.flow._interface import Coupling as Coupling
    from cryofem.models.flow._marine_stokes import MarineStokes as MarineStokes
    from cryofem.models.flow._shallow_ice import ShallowIce as ShallowIce
    from cryofem.models.flow._shallow_shelf import ShallowShelf as ShallowShelf
    from cryofem.models.flow._stokes import Stokes as Stokes
    from cryofem.models.inversion._inversion import invert as invert
    from cryofem.models.seaice._sea_ice import MevpOptions as MevpOptions
    from cryofem.models.seaice._sea_ice import SeaIce as SeaIce
    from cryofem.solvers._newton import SolverOptions as SolverOptions
    from cryofem.viewer._view import view as view

_MODULE_OF = {
    "BasalState": "forms._laws",
    "BlatterPattyn": "models.flow._blatter_pattyn",
    "Budd": "forms._laws",
    "Constants": "forms._constants",
    "Coupled": "models.flow._coupled",
    "Coupling": "models.flow._interface",
    "Enthalpy": "models.evolution._enthalpy",
    "ExtrudedMesh": "meshes._extruded",
    "FlowLaw": "forms._laws",
    "Footprint": "meshes._footprint",
    "FrictionLaw": "forms._laws",
    "Glen": "forms._laws",
    "IceSheet": "models.evolution._ice_sheet",
    "InputError": "meshes._errors",
    "LinearFriction": "forms._laws",
    "MarineStokes": "models.flow._marine_stokes",
    "MevpOptions": "models.seaice._sea_ice",
    "RegularisedCoulomb": "forms._laws",
    "Rheology": "forms.seaice._rheology",
    "SeaIce": "models.seaice._sea_ice",
    "SeaIceConstants": "forms.seaice._momentum",
    "SeaIceGrid": "meshes._quad_grid",
    "ShallowIce": "models.flow._shallow_ice",
    "ShallowShelf": "models.flow._shallow_shelf",
    "Simulation": "models._simulation",
    "SolverError": "meshes._errors",
    "SolverOptions": "solvers._newton",
    "Stokes": "models.flow._stokes",
    "ViscousPlastic": "forms.seaice._rheology",
    "Weertman": "forms._laws",
    "adapted": "meshes._adaptation",
    "arrhenius": "forms._rate_factors",
    "centroidal": "meshes._centroidal",
    "cuffey_paterson": "forms._rate_factors",
    "interval": "meshes._shapes",
    "invert": "models.inversion._inversion",
    "load_checkpoint": "experiments._checkpoints",
    "map_field": "forms._spaces",
    "open_results": "files._results",
    "paterson_budd": "forms._rate_factors",
    "plot": "experiments._plot",
    "polygon": "meshes._shapes",
    "read_footprint": "files._footprints",
    "read_grid": "files._grids",
    "rectangle": "meshes._shapes",
    "save_checkpoint": "experiments._checkpoints",
    "save_fields": "experiments._fields",
    "trace": "meshes._tracing",
    "view": "viewer._view",
}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("cryofem")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'cryofem' has no attribute '{name}'")
    return getattr(import_module(f"cryofem.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
