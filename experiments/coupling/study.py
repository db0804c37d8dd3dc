"""The case `coupling-study`: the three models side by side (van Dongen et al. 2018)."""

import json
from functools import partial
from statistics import median_low
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from cryofem.base import on_root
from cryofem.experiments.coupling.marine_sheet import CASE as MARINE_SHEET
from cryofem.experiments.coupling.members import Comparison, Member, row_name
from cryofem.experiments.coupling.published import TABLE_1, Costs
from cryofem.experiments.coupling.ramp import CASE as RAMP
from cryofem.experiments.coupling.study_checks import study_checks
from cryofem.experiments.coupling.study_figures import save_figures
from cryofem.experiments.framework.cases import Case, Outcome, Run
from cryofem.experiments.framework.runner import finish_member
from cryofem.experiments.framework.settings import Section, Unit
from cryofem.files.writing import write_table

type Part = Literal["ramp-2d", "ramp-3d", "side-drag", "steady", "cycle"]
type Rows = list[dict[str, Any]]

_RAMPS = {
    "ramp-2d": [],
    "ramp-3d": ["dimension=3"],
    "side-drag": [
        "dimension=3",
        "walls=no-slip",
        "length=100km",
        "width=40km",
        "bulge=15km",
        "mesh.resolution=2.5km",
    ],
}
_YEARLY = ["time.step=1", "time.output_interval=1", "time.frames=0"]
_EXPLICIT_STOKES = ["flow.fssa=false", "solver.tolerance=1e-4"]  # as in the paper's Table A2


class Settings(Section):
    parts: list[Part] = Field(
        ["ramp-2d", "ramp-3d", "side-drag", "steady", "cycle"],
        min_length=1,
        description="The ramps, one of them between no-slip walls with a curved interface, and the "
        "marine sheet.",
    )
    resolution: Annotated[float, Unit("m")] = Field(3.6e3, gt=0, description="Of the marine sheet.")
    stokes_iterations: list[PositiveInt] = Field(
        [],
        description="Also run Algorithm 1: the cycle with each of these caps, in steps of 1 yr, "
        "and the other parts with the middle one. The paper's Table 1 has [1, 2, 3, 4, 10].",
    )

    @model_validator(mode="after")
    def _require_the_cycle(self) -> Self:
        if len(set(self.stokes_iterations)) > 1 and "cycle" not in self.parts:
            raise ValueError("a second of stokes_iterations has no effect without the part cycle")
        return self


def _run(settings: Settings, run: Run) -> Outcome:
    run.publish(Outcome({}))
    if {"steady", "cycle"} & set(settings.parts):
        finish_member(MARINE_SHEET, "spin-up", [f"mesh.resolution={settings.resolution}"], run)
    times: Rows = []
    comparisons = [_compare(part, settings, run, times) for part in dict.fromkeys(settings.parts)]
    _write(run, "times.csv", times)
    checks = []
    for runs in comparisons:
        checks += on_root(run.comm, partial(study_checks, runs, settings.resolution))
        if runs.part == "cycle" and runs.turns:
            _write(run, "table-1.csv", on_root(run.comm, partial(_table_1, runs)))
    save_figures(comparisons, run)
    return Outcome({check.name: check.value for check in checks}, checks)


def _compare(part: Part, settings: Settings, run: Run, times: Rows) -> Comparison:
    """Finish the runs of a part. Each adds its row to `times`."""
    spin_up = json.dumps(str(run.folder / "spin-up"))
    start = [f"mesh.resolution={settings.resolution}", f"initial={spin_up}"]
    sheets = {"steady": [*start, "time.duration=0"], "cycle": [*start, "experiment=cycle"]}
    case, shared = (RAMP, _RAMPS[part]) if part in _RAMPS else (MARINE_SHEET, sheets[part])

    def finish(name: str, *overrides: str) -> Member:
        finish_member(case, f"{part}-{name}", [*shared, *overrides], run)
        member = Member(run.folder / f"{part}-{name}")
        times.append({"part": part, "model": name, **on_root(run.comm, member.times)})
        return member

    stokes, coupled, ssa = (finish(m, f"flow.model={m}") for m in ("stokes", "coupled", "ssa"))
    caps = sorted(set(settings.stokes_iterations))
    if caps and part != "cycle":
        caps = [median_low(caps)]
    steps = _YEARLY if part == "cycle" and caps else []
    reference = finish("yearly-stokes", *steps, *_EXPLICIT_STOKES) if steps else stokes
    turns = {
        cap: finish(
            f"turns-{cap}", *steps, "flow.model=coupled", f"coupling.stokes_iterations={cap}"
        )
        for cap in caps
    }
    return Comparison(part, stokes, coupled, ssa, turns, reference)


def _table_1(runs: Comparison) -> Rows:
    return [
        {"model": row_name(cap), **ours._asdict()}
        | {f"paper_{name}": getattr(TABLE_1.get(cap), name, np.nan) for name in Costs._fields}
        for cap, ours in runs.table_1().items()
    ]


def _write(run: Run, name: str, rows: Rows) -> None:
    write_table(run.comm, run.directory / name, {key: [r[key] for r in rows] for key in rows[0]})


CASE = Case(
    "coupling-study",
    "The comparisons of van Dongen et al. (2018): `ramp` and `marine-sheet` with stokes, coupled "
    "and ssa, and where the time goes. --restart resumes it.",
    Settings,
    _run,
)
