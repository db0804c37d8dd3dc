"""The projection in which a user's glacier is run."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from cryofem.base import InputError
from cryofem.meshes.projections import (
    Window,
    distortion,
    is_geographic,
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


def common_projection(places: Mapping[str, Place]) -> str | None:
    """The first among the inputs; for data all in degrees, one that suits them."""
    in_degrees = [name for name, place in places.items() if is_geographic(place.crs)]
    unknown = [name for name, place in places.items() if place.crs is None and name != "mesh.file"]
    for place in places.values():
        if place.crs is not None and not is_geographic(place.crs):
            return place.crs
    if not in_degrees:
        return None
    if unknown:
        first, second = (n if "." in n else f"inputs.{n}" for n in (in_degrees[0], unknown[0]))
        raise InputError(
            f"{first} is in degrees, but {second} does not name its projection. State it, as in "
            'inputs.crs = "EPSG:32632"'
        )
    chosen = places[next((name for name in in_degrees if "." in name), in_degrees[0])]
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
