"""The conditions on the sides of a user's glacier: those given, or a safe default at its cuts."""

import logging
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from cryofem.base import BoolArray, FloatArray, InputError
from cryofem.experiments.glacier.boundaries import Rim
from cryofem.experiments.glacier.cuts import CUTS, is_whole_block
from cryofem.experiments.glacier.geometry import Glacier
from cryofem.experiments.glacier.inputs import Side
from cryofem.experiments.glacier.observed_sides import ObservedSide
from cryofem.experiments.glacier.settings import GlacierSettings
from cryofem.files.reading.maps import place, sample
from cryofem.meshes.footprints import Footprint

_log = logging.getLogger("cryofem")


def choose_sides(footprint: Footprint, glacier: Glacier, settings: GlacierSettings) -> Any:
    """As a flow model takes them, after every check. Not collective."""
    rim, sides = Rim.of(footprint), settings.inputs.sides
    parts = {name: rim.among(facets) for name, facets in footprint.boundaries.items()}

    def observed(chosen: BoolArray) -> ObservedSide:
        side = ObservedSide(glacier, settings, rim)
        side.require_values(_under_ice(rim, chosen, glacier))
        return side

    if sides is None:
        return _default(rim, parts[CUTS], observed, glacier, settings) if CUTS in parts else "free"
    if not isinstance(sides, dict):
        return _given("inputs.sides", sides, np.ones(len(rim.facets), dtype=bool), observed)
    for name in sorted(sides.keys() - parts.keys()):
        raise InputError(f"inputs.sides: the mesh has no boundary '{name}'; it has: {_list(parts)}")
    is_taken = np.zeros(len(rim.facets), dtype=bool)
    conditions: dict[str, Side | ObservedSide] = {}
    latest_first = reversed(sides)  # the order in which a flow model lets equal sides hold
    for name in sorted(latest_first, key=lambda name: parts[name].sum()):
        own = parts[name] & ~is_taken
        over = [other for other in conditions if (parts[other] & parts[name]).any()]
        if not own.any() and all(sides[other] != sides[name] for other in over):
            raise InputError(
                f"inputs.sides.{name} has no effect: all of it lies in {' and '.join(over)}"
            )
        conditions[name] = _given(f"inputs.sides.{name}", sides[name], own, observed)
        is_taken |= own
        if own.any():
            _log.info("  inputs.sides.%s holds %s", name, _located(rim, own))
    if CUTS in parts and (omitted := parts[CUTS] & ~is_taken).any():
        _log.warning(
            '%s, which inputs.sides leaves as a free cliff. Add cuts = "free-slip" or "observed" '
            'to it, or cuts = "free" if the cliff is meant',
            _described(rim, omitted),
        )
    return {name: conditions[name] for name in sides}


def _given(
    setting: str, side: Side, chosen: BoolArray, observed: Callable[[BoolArray], ObservedSide]
) -> Side | ObservedSide:
    try:
        return observed(chosen) if side == "observed" else side
    except InputError as error:
        raise InputError(f'{setting} is "observed", but {error}') from None


def _default(
    rim: Rim,
    cuts: BoolArray,
    observed: Callable[[BoolArray], ObservedSide],
    glacier: Glacier,
    settings: GlacierSettings,
) -> Any:
    described = _described(rim, cuts)
    if settings.time.duration is None and is_whole_block(rim, glacier):
        _log.warning(
            "%s. There are no data beyond %s, so the ice is taken for a block with free cliffs. "
            'If it goes on, set inputs.sides = { cuts = "free-slip" }; if not, set it to "free"',
            described,
            glacier.domain.outline_name,
        )
        return "free"
    side: str | ObservedSide = "free-slip"
    choice = "have free slip, so that no ice crosses them"
    if glacier.speed is not None:
        try:
            side, choice = observed(cuts), "take the observed velocity"
        except InputError as error:
            choice += f". They cannot take the observed velocity: {error}"
    _log.info(
        '  %s. These cuts %s. Other sides are free. To choose, set inputs.sides = { cuts = "free" }'
        ', or "free-slip", "no-slip", "observed" or an inflow such as "300 m/yr"',
        described,
        choice,
    )
    return {CUTS: side}


def _under_ice(rim: Rim, chosen: BoolArray, glacier: Glacier) -> FloatArray:
    points = np.concatenate([rim.ends[chosen].reshape(-1, 2), rim.middles[chosen]])
    return points[sample(glacier.maps["thickness"], points) > 0]


def _list(names: Collection[str]) -> str:
    numbered = [name for name in names if re.fullmatch(r"side\d+", name)]
    if len(numbered) > 2:
        names = [*(n for n in names if n not in numbered), f"{numbered[0]} to {numbered[-1]}"]
    return ", ".join(names) or "none"


def _described(rim: Rim, cuts: BoolArray) -> str:
    return f"the mesh cuts through thick grounded ice {_located(rim, cuts)}"


def _located(rim: Rim, chosen: BoolArray) -> str:
    points = rim.ends[chosen].reshape(-1, 2)
    if rim.facets.shape[1] == 1:
        return "at " + " and ".join(f"x = {x:.7g} m" for x in points[:, 0])
    length, whole = (float(f"{v.sum() / 1e3:.3g}") for v in (rim.lengths[chosen], rim.lengths))
    return (
        f"along {length:g} of the edge's {whole:g} km, between {place(points.min(axis=0))} and "
        f"{place(points.max(axis=0))}"
    )
