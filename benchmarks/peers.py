"""Other models beside ours, on one core. docs/performance.md describes the file that names them."""

import os
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ismip_hom import error_of, on_mesh, peak
from measure import best, measure, timed
from report import at_least, error_against_time, table

MESHES = (8, 2), (10, 2), (12, 2), (14, 3), (16, 3), (24, 4)
FLOORS = {"ismip-hom": 3, "eismint2": 5, "sea-ice": 4, "grounding-line": 20}
# As Elmer/Ice's test has them: 200 x 20 linear cells and steps of half a year.
SHORT_STEPS = (
    *("mismip", "flow.element=stabilised", "mesh.layers=20", "graded=false"),
    *("mesh.resolution=9km", "time.step=0.5", "time.duration=50"),
)

type Row = tuple[str, float, float, str, float, float]


@dataclass(frozen=True)
class Peer:
    """One entry of the file."""

    name: str
    command: list[str] | None = None
    cpu_seconds: float | None = None
    result: float | None = None

    def measured(self) -> tuple[float, float]:
        """CPU s and the result, which a command prints on its last line."""
        if self.command is None:
            return float(self.cpu_seconds), float(self.result)
        cost, output = timed(self.command, env=os.environ | {"OMP_NUM_THREADS": "1"})
        print(f"  {self.name}: cpu_seconds = {cost.cpu_seconds:.1f}, result = {output.split()[-1]}")
        return cost.cpu_seconds, float(output.split()[-1])


def read(path: Path) -> dict[str, list[Peer]]:
    """Exits with the cause if the file is wrong."""
    try:
        entries: dict[str, Any] = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        found = {case: [Peer(**entry) for entry in entries[case]] for case in entries}
    except (OSError, ValueError, TypeError) as error:
        raise SystemExit(f"{path}: {error}") from None
    for case, named in found.items():
        if case not in FLOORS:
            raise SystemExit(f"{path}: the cases are {', '.join(FLOORS)}; not {case}")
        for peer in named:
            if not peer.command and None in (peer.cpu_seconds, peer.result):
                raise SystemExit(f"{path}: {peer.name} needs a command, or cpu_seconds and result")
    return found


def _ismip_hom(named: list[Peer]) -> tuple[list[Row], str]:
    """Each beside our quickest run that is as close to the published peak."""
    runs = {"{}² × {}".format(*mesh): best(*on_mesh(*mesh), repeats=3) for mesh in MESHES}
    ours = [(run.cpu_seconds, error_of(peak(run)), mesh) for mesh, run in runs.items()]
    measure(*on_mesh(*MESHES[0]), "solver.reference=true")  # compiles
    plain = [measure(*on_mesh(*mesh), "solver.reference=true") for mesh in MESHES[:5]]
    curves = {
        "cryofem": ours,
        "its reference path": [(r.cpu_seconds, error_of(peak(r)), "") for r in plain],
    }
    rows = []
    for peer in named:
        seconds, speed = peer.measured()
        program, _, mesh = peer.name.partition(", ")
        curves.setdefault(program, []).append((seconds, error_of(speed), mesh))
        _, _, equal = min([point for point in ours if point[1] <= error_of(speed)] or ours[-1:])
        rows.append((peer.name, seconds, speed, equal, runs[equal].cpu_seconds, peak(runs[equal])))
    panel = "ISMIP-HOM A at 80 km, Stokes", "distance from the published peak (%)"
    return rows, error_against_time("ismip-hom", {panel: curves})


def _beside_default(named: list[Peer], case: str, result: str) -> list[Row]:
    measure(case, "time.duration=0.001yr")
    ours = measure(case)
    return [
        (p.name, *p.measured(), "default", ours.cpu_seconds, ours.results[result]) for p in named
    ]


def _grounding_line(named: list[Peer]) -> list[Row]:
    """The times are per model year."""
    runs = {
        "default steps, 500 m": best("mismip", "mesh.resolution=500m"),
        "its cells and steps": best(*SHORT_STEPS),
    }
    rows = []
    for peer in named:
        seconds, years = peer.measured()
        for name, run in runs.items():
            duration = run.results["time_yr"]
            rows.append(
                (peer.name, seconds / years, years, name, run.cpu_seconds / duration, duration)
            )
    return rows


def run(named: dict[str, list[Peer]]) -> str:
    """The table, and the figure for ISMIP-HOM."""
    rows, figure = [], ""
    for case, group in named.items():
        if case == "ismip-hom":
            found, figure = _ismip_hom(group)
        elif case == "eismint2":
            found = _beside_default(group, "eismint2", "volume_km3")
        elif case == "sea-ice":
            found = _beside_default(group, "seaice-benchmark", "mean_speed_m_per_s")
        else:
            found = _grounding_line(group)
        for name, theirs, result, setting, ours, our_result in found:
            ratio = at_least(theirs / ours, FLOORS[case])
            rows.append(
                [case, name, theirs, f"{result:.5g}", setting, ours, f"{our_result:.5g}", ratio]
            )
    header = "case", "peer", "CPU s", "result", "cryofem", "CPU s", "result", "ratio"
    return table(header, rows) + figure
