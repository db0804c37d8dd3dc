"""The participants' results, and the checks against them."""

import csv
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from cryofem.base import FloatArray
from cryofem.experiments.framework.cases import Check
from cryofem.experiments.ismip_hom.settings import Settings

SOURCE = "Pattyn et al. (2008)"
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


def speed_checks(settings: Settings, x_hat: FloatArray, speed: FloatArray) -> list[Check]:
    published = ensemble(settings)
    if published is None:
        return []
    ours = np.interp(POSITIONS, x_hat, speed)
    source = f"{SOURCE}, {settings.flow.model} models"
    if settings.experiment == "E2":
        # The ends of the slip zone are singular, and the participants are far apart.
        limits = float(published.min.max()), float(published.max.max())
        return [
            Check("peak surface speed (m/yr)", ours.max(), limits, source, 0, settings.is_resolved)
        ]
    misfit = 100 * np.abs(ours - published.median).max() / published.median.max()
    name = "greatest distance from the median surface speed (% of its peak)"
    return [Check(name, misfit, 0.0, source, _tolerance(settings), settings.is_resolved)]


def elevation_checks(settings: Settings, x_hat: FloatArray, elevation: FloatArray) -> list[Check]:
    published = ensemble(settings, "elevation")
    if published is None:
        return []
    misfit = np.abs(np.interp(POSITIONS, x_hat, elevation) - published.median).max()
    name, source = (
        "greatest distance from the median surface (m)",
        f"{SOURCE}, {settings.flow.model} models",
    )
    return [Check(name, misfit, 0.0, source, 3.0, settings.is_resolved)]


def _tolerance(settings: Settings) -> float:
    """In percent; wider where the participants differ more."""
    if settings.is_bump:
        return 3.0
    if settings.flow.model == "stokes":
        return 3.0 if settings.official_name == "c160" else 2.0
    return 3.0 if settings.period >= 20e3 else 5.0
