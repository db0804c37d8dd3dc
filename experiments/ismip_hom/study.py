"""The case `ismip-hom-study`: A and B on the linear prisms of Zhang et al. (2011), section 6."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from cryofem.base import FloatArray, on_root
from cryofem.experiments.framework.cases import Case, Check, Outcome, Run
from cryofem.experiments.framework.figures import save_figure
from cryofem.experiments.framework.runner import finish_member
from cryofem.experiments.framework.settings import Section, resolve
from cryofem.experiments.ismip_hom.case import CASE as ISMIP_HOM
from cryofem.experiments.ismip_hom.official import MODEL_CODES
from cryofem.experiments.ismip_hom.published import POSITIONS, Ensemble, ensemble, speed_checks
from cryofem.files.writing import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EXPERIMENTS, _KILOMETRES = "AB", (40, 80, 160)


class Settings(Section):
    cells: int = Field(
        42, ge=4, description="Along a period. The paper's triangles are as large as those of 42."
    )
    layers: int = Field(40, ge=1, le=1000, description="Number of element layers.")


@dataclass(frozen=True)
class _Member:
    """`profile` has rows of x/L and the speed; `surface` is the table that ISMIP-HOM asks for."""

    name: str
    profile: FloatArray
    surface: FloatArray
    others: Ensemble
    check: Check


def _run(settings: Settings, run: Run) -> Outcome:
    run.publish(Outcome({}))
    members = [_member(letter, km, settings, run) for letter in _EXPERIMENTS for km in _KILOMETRES]
    table = {
        "run": [member.name.replace(",", "") for member in members],
        "peak_speed_m_per_yr": [member.profile[1].max() for member in members],
        "median_peak_speed_m_per_yr": [member.others.median.max() for member in members],
        "distance_percent": [member.check.value for member in members],
    }
    write_table(run.comm, run.directory / "study.csv", table)
    for name, draw, size in ("report", _profiles, (10, 5.5)), ("velocity", _velocities, (10, 9.5)):
        save_figure(run.comm, run.directory / f"{name}.png", size, partial(draw, members=members))
    checks = [member.check for member in members]
    return Outcome({"greatest_distance_percent": max(check.value for check in checks)}, checks)


def _member(experiment: str, km: int, settings: Settings, run: Run) -> _Member:
    overrides = [
        f"experiment={experiment}",
        f"length={km}km",
        "flow.element=stabilised",
        f"mesh.resolution={km / settings.cells}km",
        f"mesh.layers={settings.layers}",
    ]
    own = resolve(ISMIP_HOM.settings, {}, overrides)
    finish_member(ISMIP_HOM, own.official_name, overrides, run)
    folder = run.folder / own.official_name
    profile, surface = on_root(
        run.comm,
        lambda: (
            np.loadtxt(folder / "profile.csv", delimiter=",", skiprows=1).T,
            np.loadtxt(folder / f"{MODEL_CODES['stokes']}{own.official_name}.txt").T,
        ),
    )
    name, usual, others = f"{experiment}, {km} km", Settings(), ensemble(own)
    assert others is not None
    (check,) = speed_checks(own, *profile)
    binding = settings.cells >= usual.cells and settings.layers >= usual.layers
    check = replace(check, name=f"{name}: {check.name}", binding=binding)
    return _Member(name, profile, surface, others, check)


def _profiles(figure: "Figure", members: list[_Member]) -> None:
    """Fig. 6."""
    figure.set_layout_engine("constrained")
    panels = figure.subplots(len(_EXPERIMENTS), len(_KILOMETRES), sharex=True, sharey="row")
    for axes, member in zip(panels.flat, members, strict=True):
        others = member.others
        spread = others.median - others.min, others.max - others.median
        axes.plot(*member.profile, color="C3", label="cryofem")
        label = "Stokes models of Pattyn et al. (2008): median and range"
        axes.errorbar(POSITIONS, others.median, spread, fmt=".", color="0.25", label=label)
        axes.set(title=member.name, xlabel="x / L", ylabel="surface speed (m/yr)")
        axes.label_outer()
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)


def _velocities(figure: "Figure", members: list[_Member]) -> None:
    """Figs. 4 and 5. B is a flowline, so it has no u₂."""
    figure.set_layout_engine("constrained")
    count = len(_KILOMETRES)
    *maps, lines = figure.subplots(count + 1, 3)
    for row, member in zip(maps, members[:count], strict=True):
        x, y, *velocity = member.surface[:5]
        for axes, name, values in zip(row, ("u₁", "u₂", "u₃"), velocity, strict=True):
            figure.colorbar(axes.tricontourf(x, y, values, levels=10), ax=axes)
            axes.set(title=f"{member.name}: {name} (m/yr)", aspect="equal")
            axes.set(xlabel="x / L", ylabel="y / L")
    for member in members[count:]:
        x, along, upwards = member.surface[:3]
        lines[0].plot(x, along, label=member.name)
        lines[2].plot(x, upwards)
    lines[0].set(title="B: u₁ (m/yr)", xlabel="x / L")
    lines[2].set(title="B: u₃ (m/yr)", xlabel="x / L")
    lines[1].legend(*lines[0].get_legend_handles_labels(), loc="center", title="u₂ is zero")
    lines[1].set_axis_off()


CASE = Case(
    "ismip-hom-study",
    "ISMIP-HOM A and B on the linear prisms of Zhang et al. (2011).",
    Settings,
    _run,
)
