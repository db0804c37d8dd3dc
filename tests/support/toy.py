"""A case without physics. As a script, it is the command line with this case added."""

import errno
import os
import sys
import time
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, model_validator

from cryofem import InputError, SolverError
from cryofem.experiments.framework.cases.case import Case, Check, Outcome
from cryofem.experiments.framework.settings.sections import Options, Section, Unit


class Mesh(Section):
    resolution: Annotated[float | None, Unit("m")] = Field(None, gt=0, description="Cell width.")
    layers: int = Field(3, ge=1, description="Element layers.")


class Flow(Section):
    model: Literal["stokes", "blatter-pattyn"] = "stokes"
    exponent: float = Field(3.0, ge=1)
    rate_factor: Annotated[float, Unit("Pa^-{exponent} yr^-1")] = 1e-16
    friction: Annotated[float, Unit("Pa m^-1/{exponent} yr^1/{exponent}")] | None = None


class Grid(Section):
    file: Path
    variable: str = Field(description="Its name in the file.")


class Toy(Section):
    length: Annotated[float, Unit("m")] = Field(80e3, gt=0, description="Side of the domain.")
    thickness: Grid | Annotated[float, Unit("m")] | None = None
    mesh: Mesh = Mesh(layers=4)
    flow: Flow = Flow()
    petsc: Options = Field(default_factory=dict)
    mishap: str | None = None

    @model_validator(mode="after")
    def _resolution_follows_length(self):
        self.fill("mesh.resolution", self.length / 16)
        if self.mesh.resolution > self.length:
            raise ValueError("mesh.resolution must not exceed length")
        return self


def run_toy(settings, run):
    rank = run.comm.rank
    with run.timed("solve"):
        (run.directory / "pieces").mkdir(exist_ok=True)
        (run.directory / "pieces" / f"{settings.mesh.layers}-{rank}.txt").write_text("piece")
        (run.directory / "report.png").write_text(str(settings.length))
        run.comm.barrier()
        if settings.mishap == "input":
            raise InputError("topo.nc has no variable H")
        if settings.mishap == "solver":
            raise SolverError("Newton stalled. Try a finer mesh.")
        if settings.mishap in ("bug", f"bug-{rank}"):
            raise ZeroDivisionError("a slip")
        if settings.mishap == f"disk-{rank}":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if settings.mishap == "wait":
            time.sleep(60)
        run.comm.barrier()
    check = Check(
        "length", settings.length, 80e3, "a ruler", 1e3, settings.mesh.layers >= 4, kind="exact"
    )
    return Outcome({"length_km": settings.length / 1e3}, [check])


CASE = Case("toy", "A case without physics.", Toy, run_toy)

if __name__ == "__main__":
    from cryofem.command_line import main
    from cryofem.experiments.framework.cases.registry import CASES

    CASES["toy"] = "__main__:CASE"
    sys.exit(main())
