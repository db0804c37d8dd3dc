"""Time and memory for examples/greenland.toml. Usage: greenland.py GRL-16KM_TOPO-M17.nc."""

import sys
from pathlib import Path

from measure import measure, verdict

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "greenland.toml"
SECONDS = {"blatter-pattyn": 30, "stokes": 300}

if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    files = [f"inputs.{name}.file={Path(sys.argv[1]).resolve()}" for name in ("thickness", "bed")]
    for model, limit in SECONDS.items():
        case = (str(EXAMPLE), *files, f"flow.model={model}")
        measure(*case, "mesh.resolution=100km")
        for ranks in (1, 2):
            run = measure(*case, ranks=ranks)
            print(f"{model} on {ranks}: {run}\n  {run.summary['results']}")
        print(f"  {limit} s: {verdict(run.wall_seconds, limit)}", end="; ")
        print(f"4 GB in all: {verdict(2 * run.megabytes, 4000)}")
