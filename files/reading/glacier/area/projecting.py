"""The projection in which a user's glacier is run."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from cryofem.files.reading.inputs import GlacierInputs
from cryofem.meshes.projections import (
    Window,
    distortion,
    local_projection,
    points_in,
    projection_for_land,
)

_log = logging.getLogger("cryofem")


@dataclass(frozen=True)
class Place:
    """An input's projection, and the box round it in another."""

    crs: str | None
    window_in: Callable[[str | None], Window]


def common_projection(places: Mapping[str, Place], inputs: GlacierInputs) -> str | None:
    """The first among the inputs; for data all in degrees, one that suits them."""
    named = {name: p.crs for name, p in places.items() if p.crs or name != "mesh_file"}
    crs = inputs.first_projection(named, example="EPSG:32632")
    if crs is not None or not any(named.values()):
        return crs
    chosen = places[next(name for name in ("outline", "mesh_file", *named) if name in named)]
    return local_projection(chosen.window_in(None), chosen.crs)


def projection_to_run_in(given: str | None, window: Window | None, true_areas: bool) -> str | None:
    """The `given` one, unless it distorts the window too much."""
    if given is None or window is None or not true_areas:
        return given
    if (crs := projection_for_land(window, given)) != given:
        _log.info(
            "  %s distorts lengths by up to %.0f %% here, so the ice is moved to %s",
            *(given[:80], 100 * distortion(points_in(window, 3), given), crs),
        )
    return crs
