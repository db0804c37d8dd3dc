"""Time and memory for ISMIP-HOM A, and the growth of the Krylov iterations."""

from measure import Measurement, measure, verdict

PUBLISHED_PEAK = 88.58  # m/yr: the median of the Stokes models in Pattyn et al. (2008)
CASE = ("ismip-hom", "experiment=A", "length=80km")
MESHES = {"default, 24 x 24 x 4": (), "16 x 16 x 3": ("mesh.resolution=5km", "mesh.layers=3")}


def peak_error(run: Measurement) -> float:
    """In percent."""
    peak = max(float(row.split(",")[1]) for row in run.tables["profile.csv"].splitlines()[1:])
    return 100 * abs(peak / PUBLISHED_PEAK - 1)


def speed() -> None:
    """Both paths on each mesh, with their forms compiled."""
    for path in ("solver.reference=false", "solver.reference=true"):
        measure(*CASE, "mesh.resolution=20km", "mesh.layers=3", path)
    for name, mesh in MESHES.items():
        tuned = min((measure(*CASE, *mesh) for _ in range(3)), key=lambda run: run.cpu_seconds)
        reference = measure(*CASE, *mesh, "solver.reference=true")
        ratio = reference.cpu_seconds / tuned.cpu_seconds
        print(f"A at 80 km, {name}: {tuned.summary['results']['unknowns']} unknowns")
        print(f"  peak error {peak_error(tuned):.2f} %; 0.7 %: {verdict(peak_error(tuned), 0.7)}")
        print(f"  tuned: {tuned}; 16 s: {verdict(tuned.cpu_seconds, 16)}", end="; ")
        print(f"600 MB: {verdict(tuned.megabytes, 600)}")
        print(f"  reference: {reference}; {ratio:.1f} times; 5 times: {verdict(5, ratio)}")
        solves = [run.summary["timings"]["solve"] for run in (tuned, reference)]
        print(f"  the solve alone: {solves[0]:.2f} s and {solves[1]:.1f} s")
    print(f"Default mesh, nothing compiled: {measure(*CASE, cold=True)}")


def iterations() -> None:
    """All Krylov iterations of a solve, as the horizontal spacing is quartered."""
    for length in (5e3, 160e3):
        counts = []
        for cells in (16, 32, 64):
            run = measure("ismip-hom", f"length={length}", f"mesh.resolution={length / cells}")
            counts.append(run.summary["results"]["krylov_iterations"])
            newton = run.summary["results"]["newton_iterations"]
            print(f"A at {length / 1e3:g} km, {cells}: {newton} Newton, {counts[-1]} Krylov; {run}")
        growth = counts[-1] / counts[0] - 1
        print(f"  growth {growth:.0%}; under half: {verdict(growth, 0.5)}")


if __name__ == "__main__":
    speed()
    iterations()
