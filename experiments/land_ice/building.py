"""From land-ice settings to a model."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI
import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.experiments.framework.cases import require_memory
from cryofem.experiments.framework.settings import create_terms
from cryofem.experiments.land_ice.settings import Flow, LandIce
from cryofem.forms.laws import (
    FlowLaw,
    Glen,
    Parameter,
    arrhenius,
    constant,
    cuffey_paterson,
    paterson_budd,
)
from cryofem.meshes.columns import ExtrudedMesh
from cryofem.meshes.footprints import Footprint
from cryofem.models.land_ice.flow import FlowModel
from cryofem.models.land_ice.flow.coupled import Coupling
from cryofem.models.land_ice.forcing import Forcing
from cryofem.models.land_ice.sheet import IceSheet
from cryofem.models.land_ice.thermal import Enthalpy
from cryofem.solvers import SolverOptions


def require_flow_memory(
    comm: MPI.Comm,
    settings: LandIce,
    footprint_cells: float,
    dimension: int,
    *,
    floating: bool = False,
) -> None:
    """Before meshing, refuse a footprint of about this many cells if the flow would not fit."""
    flow = settings.flow
    horizontal, vertical = flow.velocity_degrees
    width = dimension + flow.has_stokes
    links = {(1, 1): 3, (1, 2): 8, (2, 1): 3.5, (2, 2): 23}[dimension, horizontal]
    cells = footprint_cells * settings.mesh.layer_count
    entries = cells * links * ((vertical + 1) * width) ** 2
    unknowns = cells * horizontal**dimension / dimension * vertical * width
    is_direct = (
        dimension == 1 or settings.solver.reference or "pc_type" in _solver_options(settings).petsc
    )
    bytes_per_entry = (
        48 if floating or vertical == 0 else 16
    )  # an implicit step has a second matrix
    if is_direct:
        bytes_per_entry = 100 if dimension == 1 else 8 * max(8, np.log2(footprint_cells + 1))
    if not flow.registered.solves_a_system:
        bytes_per_entry, unknowns = 0, 0
    require_memory(
        comm,
        bytes_per_entry * entries + 400 * unknowns + 400 * (settings.thermal.degree + 2) * cells,
        f"a mesh of {cells:.3g} cells",
        "raise mesh.resolution, lower mesh.layers, or use more machines",
    )


def coupled_work(settings: LandIce, is_shelf: Callable[[FloatArray], BoolArray]) -> dict[str, Any]:
    """For `extrude`, so that the ranks share the Stokes columns of a coupled model evenly."""
    if not settings.flow.registered.takes("coupling"):
        return {}
    return {"work": lambda x: np.where(is_shelf(x), 0.2 / settings.mesh.layer_count, 1.0)}


def extrude(footprint: Footprint, settings: LandIce, **geometry: Any) -> ExtrudedMesh:
    """`geometry` goes to `ExtrudedMesh`: two of base, thickness and surface, and `comm`."""
    mesh = settings.mesh
    return ExtrudedMesh(
        footprint,
        mesh.layer_count,
        exponent=mesh.exponent,
        minimum_thickness=mesh.minimum_thickness,
        **geometry,
    )


def create_flow(
    mesh: ExtrudedMesh,
    settings: LandIce,
    thermal: Enthalpy | None = None,
    rate_factor: Parameter | None = None,
    *,
    floating: bool = False,
    **physics: Any,
) -> FlowModel:
    """`physics` goes to the model: friction, frozen, sides, constants.

    A `rate_factor` takes the place of that in the settings. Stokes has contact if `floating`.
    """
    flow = settings.flow
    options = {
        "element": flow.element,
        "degree": flow.horizontal_degree,
        "degrees": flow.velocity_degrees,
        "solver": _solver_options(settings),
        "extra_terms": create_terms(flow.extra_terms, "flow.extra_terms"),
        "coupling": Coupling(**dict(settings.coupling), within=physics.pop("within", True)),
    }
    law = _flow_law(flow, thermal, rate_factor)
    return flow.registered.create(mesh, options, floating=floating, flow_law=law, **physics)


def create_sheet(
    mesh: ExtrudedMesh,
    settings: LandIce,
    *,
    mass_balance: Forcing = 0.0,
    surface_temperature: Forcing = np.nan,
    geothermal_flux: Forcing = np.nan,
    shelf_melt: Forcing = 0.0,
    sea_level: Callable[[float], float] | None = None,
    update: Callable[[float], object] | None = None,
    remove_melt: bool = True,
    calve: bool = False,
    **physics: Any,
) -> IceSheet:
    """`physics` goes to `create_flow`."""
    thermal, start = None, settings.time.start
    if settings.thermal.model != "none":
        is_cold = settings.thermal.model == "cold"
        water: dict[str, Any] = {"max_basal_water": 0.0} if is_cold else {}
        thermal = Enthalpy(
            mesh,
            surface_temperature=surface_temperature,
            geothermal_flux=geothermal_flux,
            degree=settings.thermal.degree,
            max_water_fraction=0 if is_cold else settings.thermal.max_water_fraction,
            constants=physics.get("constants"),
            start=start,
            extra_terms=create_terms(settings.thermal.extra_terms, "thermal.extra_terms"),
            **water,
        )
    return IceSheet(
        create_flow(mesh, settings, thermal, **physics),
        thermal,
        mass_balance=mass_balance,
        shelf_melt=shelf_melt,
        cut_melt=settings.mass.cut_melt,
        sea_level=sea_level,
        update=update,
        remove_melt=remove_melt,
        calve=calve,
        fssa=settings.flow.fssa,
        extra_terms=create_terms(settings.mass.extra_terms, "mass.extra_terms"),
    )


def _solver_options(settings: LandIce) -> SolverOptions:
    if not settings.flow.registered.solves_a_system:
        return SolverOptions(reference=settings.solver.reference)
    return SolverOptions(**dict(settings.solver))


def _flow_law(flow: Flow, thermal: Enthalpy | None, given: Parameter | None) -> FlowLaw:
    rate_factor = _rate_factor(flow, thermal) if given is None else given
    if flow.law is None:
        return Glen(rate_factor, flow.glen_exponent)
    offered: dict[str, Any] = {"rate_factor": rate_factor, "exponent": flow.glen_exponent}
    usual = {"rate_factor": Flow().rate_factor, "exponent": Flow().glen_exponent}
    chosen = [
        n for n, value in offered.items() if not isinstance(value, float) or value != usual[n]
    ]
    if thermal is not None:
        offered["temperature"] = _temperature(flow, thermal)
    return flow.law.create("flow.law", offered, chosen)


def _temperature(flow: Flow, thermal: Enthalpy) -> Parameter:
    return thermal.homologous_temperature if flow.pressure_correction else thermal.temperature


def _rate_factor(flow: Flow, thermal: Enthalpy | None) -> Parameter:
    law = flow.rate_factor
    if isinstance(law, float):
        return flow.constant_rate
    assert thermal is not None
    temperature = _temperature(flow, thermal)
    if isinstance(law, str):
        rate = (paterson_budd if law == "paterson-budd" else cuffey_paterson)(temperature)
    else:
        warm = law.warm_prefactor and (law.warm_prefactor, law.warm_activation_energy or 0.0)
        rate = arrhenius(
            temperature, (law.prefactor, law.activation_energy), warm or None, law.transition
        )
    return constant(flow.enhancement, temperature) * rate
