"""The finished runs of `coupling-study`, as read from their folders."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cryofem.base import FloatArray, Snapshot
from cryofem.experiments.coupling.published import Costs
from cryofem.experiments.framework.cases import FIELDS
from cryofem.files.writing import SUMMARY, read_ugrid

_STOKES_UNKNOWNS = "velocity", "excess_pressure", "contact_head"
_LEAST_SPEED = 1.0  # m/yr, against which a difference is judged


class Member:
    """One run. It reads on the rank that asks."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @cached_property
    def summary(self) -> dict[str, Any]:
        return dict(json.loads((self._folder / SUMMARY).read_text()))

    @cached_property
    def whole(self) -> Snapshot:
        return read_ugrid(self._folder / FIELDS)

    @cached_property
    def series(self) -> Any:
        return np.genfromtxt(self._folder / "timeseries.csv", delimiter=",", names=True)

    @property
    def x(self) -> FloatArray:
        return self.whole.points[:, 0]

    @property
    def thickness(self) -> FloatArray:
        return self.whole.map_fields["thickness"].values

    @property
    def velocity(self) -> FloatArray:
        """The horizontal one, shape (points, levels, 2). The shallow shelf's has one level."""
        levels = 1 if self.summary["settings"]["flow"]["model"] == "ssa" else None
        return self.whole.volume_fields["velocity"].values[:, :levels, :2]

    @property
    def interface(self) -> float:
        """On a flowline, in km."""
        return float(self.x[self.whole.map_fields["stokes"].values == 1].max() / 1e3)

    def velocity_less(self, stokes: "Member") -> FloatArray:
        """The size of the difference, in m/yr."""
        return np.asarray(np.linalg.norm(self.velocity - stokes.velocity, axis=-1))

    def relative_velocity_less(self, stokes: "Member", *, of_peak: bool = False) -> FloatArray:
        """In % of the local speed, or of the greatest."""
        speed = np.linalg.norm(stokes.velocity, axis=-1)
        scale = np.maximum(speed, speed.max() if of_peak else _LEAST_SPEED)
        return np.asarray(100 * self.velocity_less(stokes) / scale)

    def at_the_times_of(self, other: "Member", column: str) -> FloatArray:
        times, series = other.series["time_yr"], self.series
        return np.asarray(np.interp(times, series["time_yr"], series[column]))

    def times(self) -> dict[str, float]:
        """A row of times.csv. All but `iterating_cpu_s` are wall-clock times."""
        timings, results = self.summary["timings"], self.summary["results"]
        stokes = sum(timings.get(f"assembly of {name}", 0.0) for name in _STOKES_UNKNOWNS)
        shelf = timings.get("assembly of shelf_velocity", 0.0)
        if self.summary["settings"]["flow"]["model"] == "ssa":
            stokes, shelf = 0.0, stokes
        linear, total = timings.get("linear solve", 0.0), timings["solve"] + timings["evolve"]
        return {
            "stokes_assembly_s": stokes,
            "shelf_assembly_s": shelf,
            "linear_solve_s": linear,
            "other_s": total - stokes - shelf - linear,
            "total_s": total,
            "unknowns": results["unknowns"],
            "iterating_cpu_s": timings.get("iterating", np.nan),
            "last_iterations": results["newton_iterations"],
            "last_turns": results.get("coupling_iterations", 1),
        }

    def costs(self) -> Costs:
        """Of a run with a row for each step."""
        times, timings = self.times(), self.summary["timings"]
        shelf_solve = timings.get("linear solve of the shelf", 0.0)
        to_percent = 100 / times["total_s"]
        return Costs(
            stokes_assembly_percent=to_percent * times["stokes_assembly_s"],
            stokes_solve_percent=to_percent * (times["linear_solve_s"] - shelf_solve),
            stokes_iterations=float(self.series["step_iterations"][1:].mean()),
            overhead_percent=to_percent * times["other_s"],
            shelf_percent=to_percent * (times["shelf_assembly_s"] + shelf_solve),
            turns=float(self.series["step_turns"][1:].mean()),
            cpu_s=timings["stepping"],
        )


@dataclass(frozen=True)
class Comparison:
    """The runs of one part of the study.

    Attributes:
        turns: Algorithm 1, by its cap on the Stokes iterations.
        reference_of_turns: Stokes with the same time steps as those.
    """

    part: str
    stokes: Member
    coupled: Member
    ssa: Member
    turns: dict[int, Member]
    reference_of_turns: Member

    def table_1(self) -> dict[int | None, Costs]:
        """In the paper's order."""
        stokes = self.reference_of_turns.costs()._replace(turns=np.nan)
        return {None: stokes, **{n: self.turns[n].costs() for n in sorted(self.turns)[::-1]}}


def row_name(cap: int | None) -> str:
    """As in the paper's Table 1."""
    return "FS" if cap is None else f"C{cap}"
