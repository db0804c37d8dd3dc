"""Fitting a user's glacier to its observed surface speed or velocity."""

import logging
from pathlib import Path
from typing import Any

from dolfinx import fem

from cryofem.base import InputError, behind
from cryofem.experiments.framework.cases import CHECKPOINT, Run
from cryofem.experiments.framework.recording import Keeper
from cryofem.experiments.glacier.inputs import FRICTION_UNIT
from cryofem.experiments.glacier.inversion import FITTED_FIELDS, NO_SHELVES
from cryofem.experiments.glacier.settings import GlacierSettings
from cryofem.experiments.land_ice import Fitted, calibrate_parameters, has_begun_to_fit
from cryofem.experiments.sites import GlacierSite
from cryofem.files.reading.glacier.ice import GlacierMaps
from cryofem.files.reading.inputs import ERROR_INPUTS, SPEED_INPUTS
from cryofem.files.reading.maps import Map, as_function
from cryofem.files.reading.text import blaming
from cryofem.files.writing import Checkpoint
from cryofem.forms.elements import map_field
from cryofem.meshes.columns import ExtrudedMesh
from cryofem.models.inversion import Misfit, NoShelves, NothingObserved, Observed
from cryofem.models.land_ice.flow import FlowModel

_log = logging.getLogger("cryofem")


def fitted_fields(
    mesh: ExtrudedMesh, glacier: GlacierMaps, settings: GlacierSettings
) -> dict[str, fem.Function]:
    """Those that the inversion will change, at their first guesses."""
    names = settings.inversion.names if settings.inversion else ()
    return {n: map_field(mesh, as_function(_first_guess(glacier, settings, n))) for n in names}


def keep_with(flow: FlowModel, fields: dict[str, fem.Function], settings: GlacierSettings) -> None:
    """So that the outputs and the checkpoint hold them."""
    friction = FRICTION_UNIT.given(dict(settings.inputs))
    units = {
        "friction_coefficient": friction.replace("m^-1/1 yr^1/1", "yr m-1"),
        "rate_factor": f"Pa-{settings.flow.glen_exponent:g} yr-1",
    }
    behind(flow).parameters |= {name: (field, units[name]) for name, field in fields.items()}


def source_of_fields(settings: GlacierSettings, run: Run) -> Path | None:
    """The `initial` run, if its fitted fields take the place of a search. Collective."""
    initial, inversion = settings.initial, settings.inversion
    if initial is None or (run.restart and not _has_yet_to_fit(run)):
        return None
    with Checkpoint(initial / CHECKPOINT if initial.is_dir() else initial, run.comm) as file:
        held = [name for name in FITTED_FIELDS if name in file.names]
    if inversion is None:
        if held:
            _log.warning(
                "initial: this run does not use the fitted %s of %s. To take %s, set "
                'inversion.field = "%s" and name that run in inversion.source',
                *(" and ".join(held), initial),
                *(("them", "both") if len(held) > 1 else ("it", held[0])),
            )
        return None
    if not settings.may_take_initial_fields:
        return None
    if missing := [name for name in inversion.names if name not in held]:
        with blaming(f"initial: {initial} holds no inverted {' or '.join(missing)}"):
            settings.require_a_search()
        return None
    _log.info("  the fitted %s of %s: there is no search", " and ".join(inversion.names), initial)
    return initial


def _has_yet_to_fit(run: Run) -> bool:
    """A restarted run needs its `initial` no more once it has taken fields or begun a search."""
    with Checkpoint(run.folder / CHECKPOINT, run.comm) as file:
        saved = file.attributes
    return bool(saved.get("is_preparing")) and not has_begun_to_fit(saved["notes"])


def calibrate(
    flow: FlowModel,
    site: GlacierSite,
    settings: GlacierSettings,
    initial: Path | None,
    run: Run,
    keeper: Keeper,
) -> None:
    """Take the fields of any `initial` run. Else a search starts from the best constants."""
    inversion = settings.inversion
    assert inversion is not None
    if initial is not None:
        inversion = inversion.model_copy(update={"source": initial})
    fitted = []
    for name in inversion.names:
        is_constant = isinstance(_first_guess(site.maps, settings, name), float)
        stage = f"uniform {name.replace('_', ' ')}" if inversion.field == "both" else "uniform fit"
        fitted.append(Fitted(name, stage if is_constant else None, inversion.free_on(name)))
    try:
        calibrate_parameters(flow, fitted, _observed(site, settings), inversion, run, keeper)
    except NoShelves:
        raise InputError(f"no ice floats, so {NO_SHELVES}") from None
    except InputError as error:
        if initial is None:
            raise
        raise InputError(str(error).replace("inversion.source", "initial")) from None


def comparison(flow: FlowModel, site: GlacierSite) -> dict[str, object]:
    """Of the present flow with the observed speed, if there is any."""
    if site.maps.speed is None:
        return {}
    try:
        misfit = Misfit(behind(flow), site.observed["surface_speed"], 0)
    except NothingObserved:
        return {}
    return {"rms_misfit_m_per_yr": misfit.root_mean_square}


def _observed(site: GlacierSite, settings: GlacierSettings) -> Observed:
    known = site.observed

    def one_or_two(names: tuple[str, ...], *, is_pair: bool) -> Any:
        return (known.get(names[1]), known.get(names[2])) if is_pair else known.get(names[0])

    return Observed(
        one_or_two(SPEED_INPUTS, is_pair=settings.fits_components),
        one_or_two(ERROR_INPUTS, is_pair=ERROR_INPUTS[1] in known),
    )


def _first_guess(glacier: GlacierMaps, settings: GlacierSettings, name: str) -> Map:
    return settings.flow.constant_rate if name == "rate_factor" else glacier.maps[name]
