"""The case `coupling-study`: the three models side by side (van Dongen et al. 2018)."""

import json
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

from cryofem.base import Field as Values
from cryofem.base import FloatArray, on_root
from cryofem.experiments.coupling.marine_sheet import CASE as MARINE_SHEET
from cryofem.experiments.coupling.ramp import CASE as RAMP
from cryofem.experiments.framework.cases import Case, Check, Outcome, Run
from cryofem.experiments.framework.figures import draw_field, save_figure
from cryofem.experiments.framework.runner import finish_member
from cryofem.experiments.framework.settings import Section, Unit
from cryofem.files.writing import read_ugrid, write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Part = Literal["ramp-2d", "ramp-3d", "side-drag", "steady", "cycle"]

_MODELS = {"stokes": "-", "coupled": "--", "ssa": ":"}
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
_SPEED_LIMITS = {"ramp-2d": 0.3, "ramp-3d": 1.4, "side-drag": 2.0, "steady": 0.5}  # %
_STAGES = {
    "stokes_assembly_s": (
        "assembly of velocity",
        "assembly of excess_pressure",
        "assembly of contact_head",
    ),
    "shelf_assembly_s": ("assembly of shelf_velocity",),
    "linear_solve_s": ("linear solve",),
}
_SERIES = {
    "grounding_line_km": "grounding line (km)",
    "line_basal_speed_m_per_yr": "basal speed there (m/yr)",
    "line_thickness_m": "thickness there (m)",
    "grounded_volume_km3": "grounded volume (km³ per km)",
}
_SOURCE = "van Dongen et al. (2018)"


class Settings(Section):
    parts: list[Part] = Field(
        ["ramp-2d", "ramp-3d", "side-drag", "steady", "cycle"],
        min_length=1,
        description="The ramps, one of them between no-slip walls with a curved interface, and the "
        "marine sheet.",
    )
    resolution: Annotated[float, Unit("m")] = Field(3.6e3, gt=0, description="Of the marine sheet.")


def _run(settings: Settings, run: Run) -> Outcome:
    run.publish(Outcome({}))
    parts, checks = list(dict.fromkeys(settings.parts)), []
    rows: list[dict[str, Any]] = []
    spacing = f"mesh.resolution={settings.resolution}"
    if {"steady", "cycle"} & set(parts):
        finish_member(MARINE_SHEET, "spin-up", [spacing], run)
    start = [spacing, f"initial={json.dumps(str(run.folder / 'spin-up'))}"]
    sheets = {"steady": [*start, "time.duration=0"], "cycle": [*start, "experiment=cycle"]}
    for part in parts:
        case, overrides = (RAMP, _RAMPS[part]) if part in _RAMPS else (MARINE_SHEET, sheets[part])
        for model in _MODELS:
            summary = finish_member(
                case, f"{part}-{model}", [*overrides, f"flow.model={model}"], run
            )
            rows.append({"part": part, "model": model, **_costs(summary, model)})
        checks += on_root(run.comm, partial(_checks, part, settings, run))
    write_table(run.comm, run.directory / "times.csv", {n: [r[n] for r in rows] for n in rows[0]})
    size = 14, 3.2 * (len(parts) + ("cycle" in parts))
    save_figure(run.comm, run.directory / "report.png", size, partial(_draw, parts=parts, run=run))
    return Outcome({check.name: check.value for check in checks}, checks)


def _costs(summary: dict[str, Any], model: str) -> dict[str, float]:
    timings = dict(summary["timings"])
    if model == "ssa":
        timings["assembly of shelf_velocity"] = timings.pop("assembly of velocity", 0.0)
    costs = {name: sum(timings.get(key, 0.0) for key in keys) for name, keys in _STAGES.items()}
    total = timings["solve"] + timings["evolve"]
    costs |= {"other_s": total - sum(costs.values()), "total_s": total}
    return costs | {"unknowns": summary["results"]["unknowns"]}


def _difference(run: Run, part: str, name: str) -> FloatArray:
    """Of the coupled model from Stokes, in % of the local value; between walls, of the greatest."""
    stokes, coupled = (
        read_ugrid(run.folder / f"{part}-{model}" / "fields.nc") for model in ("stokes", "coupled")
    )
    if name == "thickness":
        exact, ours = (
            snapshot.map_fields[name].values[..., None] for snapshot in (stokes, coupled)
        )
    else:
        exact, ours = (s.volume_fields[name].values[..., :2] for s in (stokes, coupled))
    size = np.linalg.norm(exact, axis=-1)
    least = size.max() if part == "side-drag" else 1.0
    return 100 * np.linalg.norm(ours - exact, axis=-1) / np.maximum(size, least)


def _series(run: Run, model: str) -> Any:
    path = run.folder / f"cycle-{model}" / "timeseries.csv"
    return np.genfromtxt(path, delimiter=",", names=True)


def _checks(part: str, settings: Settings, run: Run) -> list[Check]:
    binding = part in _RAMPS or settings.resolution <= 3.6e3

    def check(name: str, value: float, limit: float) -> Check:
        return Check(
            f"{part}: coupled less Stokes in {name}", float(value), 0, _SOURCE, limit, binding
        )

    if part != "cycle":
        return [
            check("velocity (%)", _difference(run, part, "velocity").max(), _SPEED_LIMITS[part])
        ]
    stokes, coupled = (_series(run, model) for model in ("stokes", "coupled"))
    line = np.interp(stokes["time_yr"], coupled["time_yr"], coupled["grounding_line_km"])
    return [
        check("thickness (%)", _difference(run, part, "thickness").max(), 1.0),
        check(
            "position (km)",
            np.abs(line - stokes["grounding_line_km"]).max(),
            settings.resolution / 1e3,
        ),
    ]


def _draw(figure: "Figure", parts: list[Part], run: Run) -> None:
    figure.set_layout_engine("constrained")
    rows = figure.subfigures(len(parts) + ("cycle" in parts), squeeze=False)[:, 0]
    for row, part in zip(rows, parts, strict=False):
        whole = read_ugrid(run.folder / f"{part}-coupled" / "fields.nc")
        difference = Values(_difference(run, part, "velocity"), "%", "difference from Stokes")
        whole = replace(whole, volume_fields={**whole.volume_fields, "difference": difference})
        for axes, name in zip(row.subplots(1, 2), ("speed", "difference"), strict=True):
            draw_field(axes, whole, name)
        row.suptitle(f"{part}: the coupled model, and its difference from Stokes")
    if "cycle" in parts:
        series = {model: _series(run, model) for model in _MODELS}
        for axes, (name, text) in zip(rows[-1].subplots(1, 4), _SERIES.items(), strict=True):
            for model, style in _MODELS.items():
                axes.plot(series[model]["time_yr"], series[model][name], style, label=model)
            axes.set(xlabel="time (yr)", ylabel=text)
        axes.legend()


CASE = Case(
    "coupling-study",
    "The comparisons of van Dongen et al. (2018): `ramp` and `marine-sheet` with stokes, coupled "
    "and ssa, and where the time goes. --restart resumes it.",
    Settings,
    _run,
)
