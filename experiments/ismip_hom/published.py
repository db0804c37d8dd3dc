"""The participants' results, and the checks against them."""

import csv
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from cryofem.base import FloatArray
from cryofem.experiments.framework.cases import Check
from cryofem.experiments.ismip_hom.settings import Settings

SOURCE = "Pattyn et al. (2008)"
# DIVA's peak surface speeds in m/yr, for lengths of 5 to 160 km. They are from periodic finite
# differences, extrapolated from two grids: good to 0.1 % on the flowlines, and to 1 % in 3D.
_DIVA_PEAKS = {
    f"{experiment}{5 * 2**doubling:03d}": peak
    for experiment, peaks in {
        "a": (25.7, 33.7, 50.7, 74.6, 95.6, 108.7),
        "b": (25.41, 37.39, 59.24, 82.49, 100.4, 111.0),
        "c": (16.2, 16.4, 18.9, 28.8, 60.7, 145.9),
        "d": (16.47, 16.75, 20.79, 40.79, 96.63, 237.3),
    }.items()
    for doubling, peak in enumerate(peaks)
}
POSITIONS = np.linspace(0, 1, 21)


@dataclass(frozen=True)
class Ensemble:
    """Statistics over the models of one class, at x/L = `POSITIONS`."""

    median: FloatArray
    min: FloatArray
    max: FloatArray


def ensemble(settings: Settings, quantity: str = "speed") -> Ensemble | None:
    """None if this length or these constants were not published."""
    key = [settings.official_name, quantity, settings.flow.model]
    lines = files(__package__).joinpath("ensemble.csv").read_text().splitlines()
    rows = {row[3]: np.array(row[4:], dtype=float) for row in csv.reader(lines) if row[:3] == key}
    return Ensemble(**rows) if rows and settings.has_published_physics else None


def source(model: str, statistic: str = "median") -> str:
    """The paper prints none of these: they are computed from the output in its supplement."""
    kind = {"stokes": "Stokes", "blatter-pattyn": "Blatter-Pattyn"}[model]
    return f"{statistic} of the {kind} output submitted to {SOURCE}"


def speed_checks(settings: Settings, x_hat: FloatArray, speed: FloatArray) -> list[Check]:
    peak = _DIVA_PEAKS.get(settings.official_name)
    if peak and settings.flow.model == "diva" and settings.has_published_physics:
        name, origin = "peak surface speed (m/yr)", "a finite-difference solution of DIVA"
        return [
            Check(name, speed.max(), peak, origin, 0.03 * peak, settings.is_resolved, kind="code")
        ]
    published = ensemble(settings)
    if published is None:
        return []
    ours, model = np.interp(POSITIONS, x_hat, speed), settings.flow.model
    if settings.experiment == "E2":
        return [
            Check(
                "peak surface speed (m/yr)",
                ours.max(),
                (float(published.min.max()), float(published.max.max())),
                source(model, "range"),
                binding=settings.is_resolved,
                kind="code",
                caveat="Only the peak is compared: the ends of the slip zone are singular, and "
                "the participants are far apart.",
            )
        ]
    misfit = 100 * np.abs(ours - published.median).max() / published.median.max()
    name, limit = (
        "greatest distance from the median surface speed (% of its peak)",
        _tolerance(settings),
    )
    return [Check(name, misfit, 0.0, source(model), limit, settings.is_resolved, kind="code")]


def elevation_checks(settings: Settings, x_hat: FloatArray, elevation: FloatArray) -> list[Check]:
    published = ensemble(settings, "elevation")
    if published is None:
        return []
    misfit = np.abs(np.interp(POSITIONS, x_hat, elevation) - published.median).max()
    name, origin = "greatest distance from the median surface (m)", source(settings.flow.model)
    return [Check(name, misfit, 0.0, origin, 3.0, settings.is_resolved, kind="code")]


def _tolerance(settings: Settings) -> float:
    """Our limit in percent; wider where the participants differ more."""
    if settings.is_bump:
        return 3.0
    if settings.flow.model == "stokes":
        return 3.0 if settings.official_name == "c160" else 2.0
    return 3.0 if settings.period >= 20e3 else 5.0
