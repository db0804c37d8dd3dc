"""The case `ismip-hom`."""

from typing import TYPE_CHECKING

import numpy as np

from cryofem.experiments._case import Case, Outcome, Run
from cryofem.experiments._figures import draw_field, gather, save_figure
from cryofem.experiments._land_ice import solve_flow, write_flow
from cryofem.experiments.ismip_hom._official import write_official
from cryofem.experiments.ismip_hom._published import POSITIONS, SOURCE, ensemble, speed_checks
from cryofem.experiments.ismip_hom._settings import Settings
from cryofem.experiments.ismip_hom._setup import set_up
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._parallel import on_root
from cryofem.meshes._snapshot import Snapshot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_X_HAT = np.linspace(0, 1, 101)


def _run(settings: Settings, run: Run) -> Outcome:
    with run.timed("mesh"):
        flow = set_up(settings, run.comm)
    results = solve_flow(flow, run)
    with run.timed("output"):
        line = np.column_stack([_X_HAT, np.full_like(_X_HAT, 0.25)]) * settings.period
        velocity = flow.surface_velocity(line[:, : settings.dimension])
        speed = np.linalg.norm(velocity[:, :-1], axis=1)
        table, path = np.column_stack([_X_HAT, speed]), run.directory / "profile.csv"
        on_root(
            run.comm,
            lambda: np.savetxt(
                path, table, ["%.2f", "%.9g"], ",", header="x_hat,speed", comments=""
            ),
        )
        write_official(flow, settings, run.directory)
        whole = gather(write_flow(flow, settings, run))
        report = run.directory / "report.png"
        save_figure(run.comm, report, (12, 4.5), lambda f: _draw(f, settings, speed, whole))
    return Outcome(results, speed_checks(settings, _X_HAT, speed))


def _draw(figure: "Figure", settings: Settings, speed: FloatArray, whole: Snapshot) -> None:
    figure.set_layout_engine("constrained")
    profile, field = figure.subplots(1, 2)
    profile.plot(_X_HAT, speed, color="C0", label="cryofem")
    if (published := ensemble(settings)) is not None:
        spread = published.median - published.min, published.max - published.median
        label = f"{SOURCE}: median and range"
        style = {"fmt": "o", "color": "0.25", "markersize": 3, "linewidth": 0.8, "label": label}
        profile.errorbar(POSITIONS, published.median, spread, **style)
    where = " on y = L/4" if settings.dimension == 2 else ""
    profile.set(xlabel="x / L", ylabel=f"surface speed{where} (m/yr)")
    profile.grid(alpha=0.3)
    profile.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    draw_field(field, whole, "surface_speed" if settings.dimension == 2 else "speed")
    length = f"L = {settings.period / 1e3:g} km"
    figure.suptitle(f"ISMIP-HOM {settings.experiment}, {length}, {settings.flow.model.title()}")


CASE = Case("ismip-hom", "The higher-order benchmarks of Pattyn et al. (2008).", Settings, _run)
