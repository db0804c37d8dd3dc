"""The conditions on the sides of a user's glacier: those given, or a safe default at its cuts."""

import logging
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from cryofem.base import BoolArray, FloatArray, InputError
from cryofem.files.reading.glacier.footprint.boundaries import Rim
from cryofem.files.reading.glacier.footprint.cuts import CUTS, is_whole_block
from cryofem.files.reading.glacier.footprint.observed_sides import ObservedSide
from cryofem.files.reading.glacier.ice import GlacierMaps
from cryofem.files.reading.inputs import GlacierInputs
from cryofem.files.reading.maps import place, sample
from cryofem.meshes.footprints import Footprint

type Side = str | float
type Sides = Side | Mapping[str, Side] | None

_log = logging.getLogger("cryofem")


def choose_sides(
    footprint: Footprint,
    glacier: GlacierMaps,
    inputs: GlacierInputs,
    sides: Sides,
    *,
    has_stokes: bool,
) -> Any:
    """As a flow model takes them, after every check. Not collective."""
    rim, called = Rim.of(footprint), inputs.called("sides")
    parts = {name: rim.among(facets) for name, facets in footprint.boundaries.items()}

    def observed(chosen: BoolArray) -> ObservedSide:
        side = ObservedSide(glacier, inputs, rim, has_stokes=has_stokes)
        side.require_values(_under_ice(rim, chosen, glacier))
        return side

    if sides is None:
        return _default(rim, parts[CUTS], observed, glacier, inputs) if CUTS in parts else "free"
    if not isinstance(sides, Mapping):
        return _given(called, sides, np.ones(len(rim.facets), dtype=bool), observed)
    for name in sorted(sides.keys() - parts.keys()):
        raise InputError(f"{called}: the mesh has no boundary '{name}'; it has: {_list(parts)}")
    is_taken = np.zeros(len(rim.facets), dtype=bool)
    conditions: dict[str, Side | ObservedSide] = {}
    latest_first = reversed([*sides])  # the order in which a flow model lets equal sides hold
    for name in sorted(latest_first, key=lambda name: parts[name].sum()):
        own = parts[name] & ~is_taken
        over = [other for other in conditions if (parts[other] & parts[name]).any()]
        if not own.any() and all(sides[other] != sides[name] for other in over):
            raise InputError(
                f"{called}.{name} has no effect: all of it lies in {' and '.join(over)}"
            )
        conditions[name] = _given(f"{called}.{name}", sides[name], own, observed)
        is_taken |= own
        if own.any():
            _log.info("  %s.%s holds %s", called, name, _located(rim, own))
    if CUTS in parts and (omitted := parts[CUTS] & ~is_taken).any():
        _log.warning(
            '%s, which %s leaves as a free cliff. Add %s or "observed" to it, or %s if the cliff '
            "is meant",
            *(_described(rim, omitted), called),
            *(inputs.called.entry(CUTS, side) for side in ("free-slip", "free")),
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
    glacier: GlacierMaps,
    inputs: GlacierInputs,
) -> Any:
    described, called = _described(rim, cuts), inputs.called
    if inputs.duration is None and is_whole_block(rim, glacier):
        _log.warning(
            "%s. There are no data beyond %s, so the ice is taken for a block with free cliffs. "
            'If it goes on, set %s = { %s }; if not, set it to "free"',
            described,
            glacier.domain.outline_name,
            *(called("sides"), called.entry(CUTS, "free-slip")),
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
        '  %s. These cuts %s. Other sides are free. To choose, set %s = { %s }, or "free-slip", '
        '"no-slip", "observed" or an inflow such as %s',
        *(described, choice, called("sides"), called.entry(CUTS, "free")),
        '"300 m/yr"' if called.table else "300, in m/yr",
    )
    return {CUTS: side}


def _under_ice(rim: Rim, chosen: BoolArray, glacier: GlacierMaps) -> FloatArray:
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
