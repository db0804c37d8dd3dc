"""The coupled model's time and memory against those of Stokes.

The time is that of the solves and steps. The memory is the peak less that of a tiny run.
"""

import csv
import tempfile
from pathlib import Path

import numpy as np
from measure import Measurement, measure, python_output, verdict

PAPER = "flow.element=stabilised", "mesh.layers=10"


def seconds(run: Measurement) -> float:
    """Without start-up and output."""
    return run.summary["timings"]["solve"] + run.summary["timings"]["evolve"]


def compare(name: str, case: tuple[str, ...], tiny: tuple[str, ...]) -> None:
    """`tiny` makes the case so small that only the compiling and the libraries count."""
    runs, memory = [], []
    for model in ("flow.model=stokes", "flow.model=coupled"):
        least = min(measure(*case, model, *tiny).megabytes for _ in range(2))
        runs.append(measure(*case, model))
        memory.append(runs[-1].megabytes - least)
    share = runs[1].summary["results"]["shelf_fraction"]
    limit, ratio = 1.3 * (1 - share), seconds(runs[1]) / seconds(runs[0])
    print(f"{name}, θ = {share:.2f}: Stokes {runs[0]}; coupled {runs[1]}")
    print(f"  {seconds(runs[0]):.1f} and {seconds(runs[1]):.1f} s: {ratio:.2f}", end="; ")
    print(f"{limit:.2f}: {verdict(ratio, limit)}")
    print(f"  {memory[0]:.0f} and {memory[1]:.0f} MB: {memory[1] / memory[0]:.2f}")
    rows = list(csv.DictReader(runs[1].tables["timeseries.csv"].splitlines()))
    if len(rows) > 1:
        steps, line = (
            np.array([float(r[n]) for r in rows]) for n in ("steps", "grounding_line_km")
        )
        mean = np.average(line[1:], weights=np.diff(steps))
        print(f"  over the steps, the line lies at {mean:.0f} km of 1800 on average")


if __name__ == "__main__":
    compare("3D ramp", ("ramp", "dimension=3"), ("mesh.resolution=20km",))
    with tempfile.TemporaryDirectory() as scratch:
        steady = Path(scratch, "steady")
        python_output("-m", "cryofem", "run", "marine-sheet", "--quiet", "--out", str(steady))
        cycle = "marine-sheet", "experiment=cycle", f"initial={steady}"
        tiny = "mesh.resolution=100km", "time.duration=1yr"
        compare("cycle", cycle, tiny)
        compare("cycle on the paper's 10 layers", (*cycle, *PAPER), tiny)
