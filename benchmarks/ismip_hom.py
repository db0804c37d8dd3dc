"""ISMIP-HOM A: the tuned path against the reference path, iteration counts, and a large run."""

from measure import Measurement, best, measure
from report import at_least, at_most, table

PUBLISHED_PEAK = 88.58  # m/yr at 80 km: the median of the Stokes models in Pattyn et al. (2008)


def on_mesh(cells: int, layers: int, length: float = 80e3) -> tuple[str, ...]:
    """The case's arguments."""
    mesh = f"mesh.resolution={length / cells}", f"mesh.layers={layers}"
    return "ismip-hom", "experiment=A", f"length={length}", *mesh


def peak(run: Measurement) -> float:
    """Of the surface speed on y = L/4, in m/yr."""
    return max(float(row.split(",")[1]) for row in run.tables["profile.csv"].splitlines()[1:])


def error_of(speed: float) -> float:
    """In percent."""
    return 100 * abs(speed / PUBLISHED_PEAK - 1)


def against_reference() -> str:
    """Both paths on two meshes, with their forms compiled."""
    measure(*on_mesh(4, 3), "solver.reference=true")
    rows = []
    for mesh in ((16, 3), (24, 4)):
        tuned = best(*on_mesh(*mesh), repeats=3)
        reference = measure(*on_mesh(*mesh), "solver.reference=true")
        seconds = [run.cpu_seconds for run in (tuned, reference)]
        solves = [run.summary["timings"]["solve"] for run in (tuned, reference)]
        error, ratio = at_most(error_of(peak(tuned)), 0.7), at_least(seconds[1] / seconds[0], 5)
        rows.append(["{}² × {}".format(*mesh), error, *seconds, ratio, solves[1] / solves[0]])
    header = "mesh", "error (%)", "tuned, CPU s", "reference", "ratio", "of the solves alone"
    return table(header, rows)


def iterations() -> str:
    """All Krylov iterations of a solve, as the horizontal spacing is quartered."""
    rows = []
    for length in (5e3, 160e3):
        runs = [measure(*on_mesh(cells, 4, length)) for cells in (16, 32, 64)]
        counts = [run.results["krylov_iterations"] for run in runs]
        rows.append([f"{length / 1e3:g} km", *counts, at_most(counts[-1] / counts[0], 1.5)])
    return table(["length", "16²", "32²", "64²", "growth"], rows)


def large() -> str:
    """The size of Zhang et al. (2011), on 2 ranks."""
    measure(*on_mesh(4, 4))
    run = measure(*on_mesh(150, 4, 160e3), ranks=2)
    counts = [run.results[name] for name in ("unknowns", "newton_iterations", "krylov_iterations")]
    cost = at_most(run.wall_seconds, 1200), at_most(2 * run.megabytes / 1e3, 16)
    return table(["unknowns", "Newton", "Krylov", "wall s", "GB in all"], [[*counts, *cost]])
