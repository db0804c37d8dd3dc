"""Fitting a user's glacier to its observed surface speed."""

from functools import partial

from dolfinx import fem

from cryofem.base import FloatArray, behind
from cryofem.experiments.framework.cases import Run
from cryofem.experiments.framework.recording import Keeper
from cryofem.experiments.glacier.inputs import FRICTION_UNIT
from cryofem.experiments.glacier.settings import GlacierSettings
from cryofem.experiments.land_ice import calibrate_parameter
from cryofem.files.reading.glacier.ice import GlacierMaps, observed_at
from cryofem.files.reading.maps import Map, sample
from cryofem.forms.elements import map_field
from cryofem.meshes.columns import ExtrudedMesh
from cryofem.models.inversion import Misfit, NothingObserved
from cryofem.models.land_ice.flow import FlowModel


def fitted_fields(
    mesh: ExtrudedMesh, glacier: GlacierMaps, settings: GlacierSettings
) -> dict[str, fem.Function]:
    """That which the inversion will change, if any, at its first guess."""
    if settings.inversion is None:
        return {}
    guess = _first_guess(glacier, settings)
    return {settings.inversion.field: map_field(mesh, lambda x: sample(guess, x.T))}


def keep_with(flow: FlowModel, fields: dict[str, fem.Function], settings: GlacierSettings) -> None:
    """So that the outputs and the checkpoint hold them."""
    friction = FRICTION_UNIT.given(dict(settings.inputs))
    units = {
        "friction_coefficient": friction.replace("m^-1/1 yr^1/1", "yr m-1"),
        "rate_factor": f"Pa-{settings.flow.glen_exponent:g} yr-1",
    }
    behind(flow).parameters |= {name: (field, units[name]) for name, field in fields.items()}


def calibrate(
    flow: FlowModel, glacier: GlacierMaps, settings: GlacierSettings, run: Run, keeper: Keeper
) -> None:
    """A constant first guess is first replaced by the constant that fits best."""
    inversion, observed = settings.inversion, partial(_observed, glacier)
    assert inversion is not None
    uniform = "uniform fit" if isinstance(_first_guess(glacier, settings), float) else None
    calibrate_parameter(flow, inversion.field, observed, inversion, run, keeper, uniform)


def comparison(flow: FlowModel, glacier: GlacierMaps) -> dict[str, object]:
    """Of the present flow with the observations, if there are any."""
    if glacier.speed is None:
        return {}
    try:
        misfit = Misfit(behind(flow), partial(_observed, glacier), 0)
    except NothingObserved:
        return {}
    return {"rms_misfit_m_per_yr": misfit.root_mean_square}


def _observed(glacier: GlacierMaps, x: FloatArray) -> FloatArray:
    assert glacier.speed is not None
    return observed_at(glacier.speed, x.T)


def _first_guess(glacier: GlacierMaps, settings: GlacierSettings) -> Map:
    if settings.inversion is not None and settings.inversion.field == "rate_factor":
        return settings.flow.constant_rate
    return glacier.maps["friction_coefficient"]
