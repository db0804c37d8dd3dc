"""The case `ismip-hom`."""

from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import FloatArray, Snapshot
from cryofem.experiments.framework.cases import Case, Outcome, Run
from cryofem.experiments.framework.figures import draw_field, save_figure
from cryofem.experiments.ismip_hom.official import MODEL_CODES, write_official
from cryofem.experiments.ismip_hom.published import (
    POSITIONS,
    SOURCE,
    elevation_checks,
    ensemble,
    speed_checks,
)
from cryofem.experiments.ismip_hom.settings import Settings
from cryofem.experiments.ismip_hom.setup import along_the_slab, set_up
from cryofem.experiments.land_ice import evolve, solve_once
from cryofem.files.writing import write_table
from cryofem.models.land_ice.sheet import IceSheet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_X_HAT = np.linspace(0, 1, 101)


def _run(settings: Settings, run: Run) -> Outcome:
    with run.timed("mesh"):
        model = set_up(settings, run.comm)
    if isinstance(model, IceSheet):
        flow, finished = model.flow, evolve(model, settings, run)
    else:
        flow, finished = model, solve_once(model, settings, run)
    line = np.column_stack([_X_HAT, np.full_like(_X_HAT, 0.5 if settings.is_bump else 0.25)])
    line *= settings.period
    if settings.is_bump:
        elevation, u, v, _ = along_the_slab(flow, line).T
        profiles = {"speed": np.hypot(u, v), "elevation": elevation}
    else:
        velocity = flow.surface_velocity(line[:, : settings.dimension])
        profiles = {"speed": np.linalg.norm(velocity[:, :-1], axis=1)}
    with run.timed("report"):
        for name, values in profiles.items():
            file = "profile.csv" if name == "speed" else f"{name}.csv"
            write_table(run.comm, run.directory / file, {"x_hat": _X_HAT, name: values})
        if settings.flow.model in MODEL_CODES:
            write_official(flow, settings, run.directory)
        report = run.directory / "report.png"
        save_figure(
            run.comm, report, (12, 4.5), lambda f: _draw(f, settings, profiles, finished.whole)
        )
    checks = speed_checks(settings, _X_HAT, profiles["speed"])
    if settings.is_bump:
        checks += elevation_checks(settings, _X_HAT, profiles["elevation"])
    return Outcome(finished.results, checks, finished.rows)


def _draw(
    figure: "Figure", settings: Settings, profiles: dict[str, FloatArray], whole: Snapshot
) -> None:
    figure.set_layout_engine("constrained")
    panels = figure.subplots(1, 2)
    where = "" if settings.dimension == 1 else f" on y = L/{2 if settings.is_bump else 4}"
    for axes, (name, values) in zip(panels, profiles.items(), strict=False):
        axes.plot(_X_HAT, values, color="C0", label="cryofem")
        if (published := ensemble(settings, name)) is not None:
            spread = published.median - published.min, published.max - published.median
            label = f"{SOURCE}: median and range"
            style = {"fmt": "o", "color": "0.25", "markersize": 3, "linewidth": 0.8, "label": label}
            axes.errorbar(POSITIONS, published.median, spread, **style)
        axes.set(
            xlabel="x / L", ylabel=f"surface {name}{where} ({'m/yr' if name == 'speed' else 'm'})"
        )
        axes.grid(alpha=0.3)
    panels[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    if not settings.is_bump:
        draw_field(panels[1], whole, "surface_speed" if settings.dimension == 2 else "speed")
    length = f"L = {settings.period / 1e3:g} km"
    figure.suptitle(f"ISMIP-HOM {settings.experiment}, {length}, {settings.flow.name}")


CASE = Case("ismip-hom", "The higher-order benchmarks of Pattyn et al. (2008).", Settings, _run)
