"""Time and memory for the headline cases at their default size."""

from pathlib import Path

from measure import measure
from report import at_most, table

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "greenland.toml"
# The case, with the targets for CPU s and MB.
CASES = {
    "ISMIP-HOM A, 80 km, Stokes": ("ismip-hom", 16, 600),
    "EISMINT2 A, 25 km, 200 kyr": ("eismint2", 260, 600),
    "MISMIP 3a, Stokes, 2 km, 10 kyr": ("mismip", 900, 1000),
    "sea-ice cyclone, 8 km, 2 days": ("seaice-benchmark", 150, None),
}


def run() -> str:
    """With the kernels compiled, and without."""
    rows = []
    for name, (case, seconds, megabytes) in CASES.items():
        measure(case, *([] if case == "ismip-hom" else ["time.duration=0.001yr"]))
        warm, cold = measure(case), measure(case, cold=True)
        memory = at_most(warm.megabytes, megabytes) if megabytes else warm.megabytes
        rows.append(
            [name, f"`{case}`", at_most(warm.cpu_seconds, seconds), cold.cpu_seconds, memory]
        )
    return table(["run", "case", "CPU s", "with a cold cache", "MB"], rows)


def greenland(data: Path) -> str:
    """The example at 20 km, and the inversion and a steady state of Cuzzone et al. (2018)."""
    files = [f"inputs.{n}.file={data / 'GRL-16KM_TOPO-M17.nc'}" for n in ("thickness", "bed")]
    rows = []
    for model, limit in {"blatter-pattyn": 30, "stokes": 300}.items():
        case = (str(EXAMPLE), *files, f"flow.model={model}")
        measure(*case, "mesh.resolution=100km")
        solved = measure(*case, ranks=2)
        seconds, memory = at_most(solved.wall_seconds, limit), at_most(2 * solved.megabytes, 4000)
        rows.append([f"`greenland.toml`, {model}, whole process", seconds, memory])
    study = measure("greenland", f"data={data}", "compare=[[2, 5]]", ranks=2)
    timings, memory = study.summary["timings"], at_most(2 * study.megabytes, 8000)
    inversion = timings["uniform drag"] + timings["inversion"]
    rows.append(["`greenland`, the inversion", at_most(inversion, 900), memory])
    steady = at_most(study.results["P2_5_seconds"], 300)
    rows.append(["`greenland`, a steady state on 5 levels of P2", steady, memory])
    return table(["on 2 ranks", "wall s", "MB in all"], rows)
