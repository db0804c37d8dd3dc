"""The case `mismip-plus`."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from cryofem.base import on_root
from cryofem.experiments.framework.cases import CHECKPOINT, Case, Check, Outcome, Run
from cryofem.experiments.framework.figures import save_figure
from cryofem.experiments.framework.recording import Row
from cryofem.experiments.framework.settings import as_table
from cryofem.experiments.mismip_plus import channel, figures, members, setup
from cryofem.experiments.mismip_plus.published import (
    LINE,
    QUANTITIES,
    experiment_checks,
    steady_check,
)
from cryofem.experiments.mismip_plus.settings import STEADY, Settings

_FIRST_LINE = "initial_grounding_line_km"
_LEAST_RELAXATION = 5e3  # yr after another run's steady state, for the checks to bind


def _run(settings: Settings, run: Run) -> Outcome:
    channel.require_memory(settings, run)
    if settings.experiment == STEADY:
        return _spin_up(settings, run)
    is_begun = run.restart and on_root(run.comm, (run.folder / CHECKPOINT).exists)
    start = run.folder / STEADY if settings.spin_up else settings.initial
    assert start is not None
    if not is_begun:
        members.require_lasting_initial(settings, run)
    if not is_begun and (settings.spin_up or settings.is_several):
        run.hand_over(None)
        run.publish(Outcome({}))
        if settings.spin_up:
            members.finish(CASE, settings.of_spin_up(), run)
    if settings.is_several:
        return _several(settings, start, run)
    return _experiment(settings, start, replace(run, restart=is_begun))


def _spin_up(settings: Settings, run: Run) -> Outcome:
    sheet, finished = channel.run_channel(settings, run)
    line = finished.rows[-1][LINE]
    needed = _LEAST_RELAXATION if settings.initial else setup.SPIN_UP_YEARS
    binding = settings.is_as_given and settings.duration >= needed
    draw = partial(figures.draw_spin_up, settings=settings, finished=finished)
    save_figure(run.comm, run.directory / "report.png", figures.SIZE, draw)
    results = finished.results | {_FIRST_LINE: line} | channel.steadiness(sheet, finished)
    return Outcome(results, [steady_check(line, settings.friction, binding=binding)], finished.rows)


def _experiment(settings: Settings, start: Path, run: Run) -> Outcome:
    steadiness, binding = _spun_up(settings, start, run)
    _, finished = channel.run_channel(settings.model_copy(update={"initial": start}), run)
    series = {settings.chosen[0]: list(finished.rows)}
    folders = {settings.chosen[0]: run.directory}
    _draw(settings, series, start, folders, run)
    results = finished.results | {_FIRST_LINE: finished.rows[0][LINE]} | steadiness
    return Outcome(results, _checks(settings, series, binding=binding), finished.rows)


def _several(settings: Settings, start: Path, run: Run) -> Outcome:
    steadiness, binding = _spun_up(settings, start, run)
    folders = {
        name: members.finish(CASE, settings.of_experiment(name, start), run)
        for name in settings.chosen
    }
    series = {name: members.rows_of(folder, run.comm) for name, folder in folders.items()}
    _draw(settings, series, start, folders, run)
    results = {_FIRST_LINE: series[settings.chosen[0]][0][LINE]} | steadiness
    results |= {f"{name}_{key}": series[name][-1][key] for name in series for key in QUANTITIES}
    return Outcome(results, _checks(settings, series, binding=binding))


def _spun_up(settings: Settings, start: Path, run: Run) -> tuple[dict[str, float], bool]:
    """How steady the start is, and whether the checks bind, if it is this model's own spin-up."""
    summary, ours = members.summary_of(start, run.comm), as_table(settings) | {"experiment": STEADY}
    theirs = summary.get("settings", {})
    shaping = "experiment", "friction", "mesh", "flow", "subgrid"
    if not summary.get("finished") or any(theirs.get(key) != ours[key] for key in shaping):
        return {}, False
    steadiness = {k: v for k, v in summary["results"].items() if k.startswith("spin_up_")}
    return steadiness, settings.is_as_given and summary["checks"][0]["binding"]


def _checks(settings: Settings, series: dict[str, list[Row]], *, binding: bool) -> list[Check]:
    """The years that experiments share are checked once."""
    checks = {
        check.name: check
        for name, rows in series.items()
        for check in experiment_checks(name, rows, settings.friction, binding=binding)
    }
    line = series[settings.chosen[0]][0][LINE]
    return [steady_check(line, settings.friction, binding=binding), *checks.values()]


def _draw(
    settings: Settings,
    series: dict[str, list[Row]],
    start: Path,
    folders: dict[str, Path],
    run: Run,
) -> None:
    lines = {
        name: figures.stored_line(path, run.comm)
        for name, path in ({"start": start} | folders).items()
        if on_root(run.comm, path.exists)  # a restart does not need the initial run
    }
    draw = partial(figures.draw_experiments, settings=settings, series=series, lines=lines)
    save_figure(run.comm, run.directory / "report.png", figures.SIZE, draw)


CASE: Case[Settings] = Case(
    "mismip-plus",
    "A buttressed ice stream whose shelf melts (Asay-Davis et al. 2016), against the ensemble of "
    "Cornford et al. (2020). Half of the channel is meshed.",
    Settings,
    _run,
)
