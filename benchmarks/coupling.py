"""The coupled model's time and memory against those of Stokes.

The time is that of the solves and steps. The memory is the peak less that of a tiny run.
"""

import tempfile
from pathlib import Path

from measure import Measurement, measure, python_output
from report import at_most, table

ROUNDS = 3  # the median one counts
LAYERED = "flow.element=stabilised", "mesh.layers=10"


def seconds(run: Measurement) -> float:
    """Without start-up and output."""
    return run.summary["timings"]["solve"] + run.summary["timings"]["evolve"]


def compare(name: str, case: tuple[str, ...], tiny: tuple[str, ...]) -> list[object]:
    """`tiny` makes the case so small that only the compiling and the libraries count."""
    models = [(*case, f"flow.model={model}", "time.frames=0") for model in ("stokes", "coupled")]
    least = [min(measure(*model, *tiny).megabytes for _ in range(2)) for model in models]
    rounds = [[measure(*model) for model in models] for _ in range(ROUNDS)]
    runs = sorted(rounds, key=lambda both: seconds(both[1]) / seconds(both[0]))[ROUNDS // 2]
    memory = [run.megabytes - floor for run, floor in zip(runs, least, strict=True)]
    share, times = runs[1].results["shelf_fraction"], [seconds(run) for run in runs]
    ratio = at_most(times[1] / times[0], 1.3 * (1 - share))
    return [name, share, *times, ratio, memory[1] / memory[0]]


def run() -> str:
    """The ramp, and the temperature cycle from its steady state."""
    rows = [compare("3D ramp", ("ramp", "dimension=3"), ("mesh.resolution=20km",))]
    with tempfile.TemporaryDirectory() as scratch:
        steady = Path(scratch, "steady")
        python_output("-m", "cryofem", "run", "marine-sheet", "--quiet", "--out", str(steady))
        cycle = "marine-sheet", "experiment=cycle", f"initial={steady}"
        tiny = "mesh.resolution=100km", "time.duration=1yr"
        rows.append(compare("cycle", cycle, tiny))
        rows.append(compare("cycle on 10 stabilised layers", (*cycle, *LAYERED), tiny))
    return table(["case", "θ", "Stokes, s", "coupled", "ratio", "ratio of memory"], rows)
