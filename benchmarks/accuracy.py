"""Error against time for the methods that the papers propose, beside the plain ones."""

from measure import best, measure
from report import error_against_time


def _transport(degree: int, levels: range) -> list[tuple[float, float, str]]:
    case = "seaice-advection", f"tracer_degree={degree}"
    measure(*case, "level=1")
    runs = {level: measure(*case, f"level={level}") for level in levels}
    return [(r.cpu_seconds, r.results["l2_error"], f"level {level}") for level, r in runs.items()]


def _gaps(subgrid: str) -> list[tuple[float, float, str]]:
    points = []
    for km in (4, 2, 1):
        case = "mismip", f"subgrid={subgrid}", f"mesh.resolution={km}km"
        advance = best(*case, repeats=1 + (km == 4))
        retreat = measure(*case, "experiment=3a-retreat")
        gap = retreat.results["grounding_line_km"] - advance.results["grounding_line_km"]
        points.append((advance.cpu_seconds + retreat.cpu_seconds, abs(gap), f"{km} km"))
    return points


def run() -> str:
    """One figure."""
    transport = {f"dG({k})": _transport(k, range(1, 5 - k // 2)) for k in range(3)}
    lines = {"subgrid": _gaps("true"), "node-based": _gaps("false")}
    panels = {
        ("Sea-ice transport of a bump", "L² error"): transport,
        ("MISMIP 3a with Stokes, from both sides", "gap between the lines (km)"): lines,
    }
    return error_against_time("accuracy", panels)
