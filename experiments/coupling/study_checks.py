"""The results of `coupling-study`, beside those of van Dongen et al. (2018)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cryofem.experiments.coupling.members import Comparison, Member, row_name
from cryofem.experiments.coupling.published import (
    COUPLED_LESS_STOKES,
    PAPER,
    SECTIONS,
    SHELF_LESS_STOKES,
    TABLE_1,
)
from cryofem.experiments.framework.cases import Check

_COUNT_TOLERANCE = 0.25
_NEWTON = "Newton's method needs fewer iterations than the paper's Picard iteration."
_INFLOW = "With quadratic elements Stokes exceeds the bound in the first cell at the inflow."
_SHELF_FIRST = "The shelf goes first and Stokes takes Newton's steps, which saves turns."


def study_checks(runs: Comparison, resolution: float) -> list[Check]:
    """Those of the marine sheet bind at the paper's `resolution` of 3.6 km, or a finer one."""
    checks = [*_differences(runs, "coupled", [runs.coupled], runs.stokes, resolution)]
    if runs.turns:
        turns = [*runs.turns.values()]
        checks += _differences(runs, "Algorithm 1", turns, runs.reference_of_turns, resolution)
    if runs.part in SHELF_LESS_STOKES:
        checks += _ramp(runs)
    if runs.part == "steady":
        checks += _steady(runs)
    if runs.part == "cycle":
        checks += _cycle(runs)
    is_fine = runs.part not in ("steady", "cycle") or resolution <= 3.6e3
    return [
        replace(c, name=f"{runs.part}: {c.name}", binding=c.binding and is_fine) for c in checks
    ]


def _differences(
    runs: Comparison, model: str, members: list[Member], stokes: Member, resolution: float
) -> Iterator[Check]:
    """The greatest over the `members`."""
    part, name = runs.part, f"{model} less Stokes in"
    relative = max(
        member.relative_velocity_less(stokes, of_peak=part == "side-drag").max()
        for member in members
    )
    if part == "side-drag":
        caveat = "It is relative to the peak speed, as the corners of the front are singular."
        source = "our Stokes model"
        yield Check(
            f"{name} velocity (%)", float(relative), 0, source, 2, kind="consistency", caveat=caveat
        )
        return
    yield _at_most(part, f"{name} velocity (%)", relative, COUPLED_LESS_STOKES[part])
    if part != "cycle":
        return

    def through_time(column: str, *, in_percent: bool) -> float:
        exact = stokes.series[column][1:]
        errors = np.abs([m.at_the_times_of(stokes, column)[1:] - exact for m in members])
        return float(np.max(100 * errors / exact if in_percent else errors))

    absolute = max(member.velocity_less(stokes).max() for member in members)
    yield _at_most(part, f"{name} velocity (m/yr)", absolute, 10)
    basal = through_time("line_basal_speed_m_per_yr", in_percent=True)
    yield _at_most(part, f"{name} basal speed at the line (%)", basal, 5.3)
    at_the_end = max(100 * np.abs(m.thickness / stokes.thickness - 1).max() for m in members)
    at_the_line = through_time("line_thickness_m", in_percent=True)
    yield _at_most(part, f"{name} thickness (%)", max(at_the_end, at_the_line), 1)
    position, cell = through_time("grounding_line_km", in_percent=False), resolution / 1e3
    yield Check(f"{name} position (km)", position, 0, "our Stokes model", cell, kind="consistency")


def _ramp(runs: Comparison) -> Iterator[Check]:
    part, stokes = runs.part, runs.stokes
    difference = runs.ssa.relative_velocity_less(stokes).max()
    check = _at_most(part, "shallow shelf less Stokes (%)", difference, SHELF_LESS_STOKES[part])
    if part != "ramp-2d":
        yield check
        return
    yield replace(check, binding=False, caveat=_INFLOW)
    basal = stokes.velocity[np.abs(stokes.x - 100e3).argmin(), 0, 0]
    yield _near(part, "basal speed of Stokes at the interface (m/yr)", basal, 4805, 1e-3)
    if runs.turns:
        turns = runs.turns[max(runs.turns)].times()["last_turns"]
        check = _near(part, "turns of Algorithm 1", turns, 3, _COUNT_TOLERANCE)
        yield replace(check, binding=False, caveat=_SHELF_FIRST)


def _steady(runs: Comparison) -> Iterator[Check]:
    stokes, share = runs.stokes, runs.coupled.summary["results"]["shelf_fraction"]
    yield _near("steady", "share of the shelf model", share, 0.58, 0.02)
    for name, value, printed in (
        ("interface (km)", runs.coupled.interface, 763.2),
        ("greatest thickness (m)", stokes.thickness.max(), 1435),
        ("thickness at the front (m)", stokes.thickness[stokes.x.argmax()], 296),
    ):
        yield replace(_near("steady", name, value, printed, 0.02), source=f"{PAPER}, Fig. 4")


def _cycle(runs: Comparison) -> Iterator[Check]:
    stokes = runs.reference_of_turns
    check = _near("cycle", "greatest final thickness (m)", stokes.thickness.max(), 1445, 0.02)
    yield replace(check, source=f"{PAPER}, Fig. 5")
    before, last = stokes.series[-2:]
    loss = 1 - last["grounded_volume_km3"] / before["grounded_volume_km3"]
    rate = loss / (last["time_yr"] - before["time_yr"])
    yield _at_most("cycle", "final loss of grounded volume (1/yr)", rate, 1e-5)
    if not runs.turns:
        return
    for cap, ours in runs.table_1().items():
        if (theirs := TABLE_1.get(cap)) is None:
            continue
        counts = [("Stokes iterations", ours.stokes_iterations, theirs.stokes_iterations, _NEWTON)]
        counts += [("turns", ours.turns, theirs.turns, _SHELF_FIRST)] if cap else []
        for name, value, printed, caveat in counts:
            text = f"{name} in a step of {row_name(cap)}"
            check = _near("cycle", text, value, printed, _COUNT_TOLERANCE)
            yield replace(check, source=f"{PAPER}, Table 1", binding=False, caveat=caveat)


def _at_most(part: str, name: str, value: float, printed: float) -> Check:
    """For a bound that the paper gives on its own result."""
    source = f"{PAPER}, Sect. {SECTIONS[part]}"
    return Check(name, float(value), (0, printed), source, kind="published", limit_source=PAPER)


def _near(part: str, name: str, value: float, printed: float, fraction: float) -> Check:
    source = f"{PAPER}, Sect. {SECTIONS[part]}"
    return Check(name, float(value), printed, source, fraction, relative=True, kind="published")
