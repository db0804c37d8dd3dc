"""The case `seaice-study`: the numerical experiments of Richter et al. (2023)."""

from fnmatch import fnmatchcase
from typing import Annotated, Self

from pydantic import Field, model_validator

from cryofem.experiments.framework.cases import Case, Outcome, Run
from cryofem.experiments.framework.settings import Section, Unit
from cryofem.experiments.sea_ice.benchmark import SIDE
from cryofem.experiments.sea_ice.running import require_grid_memory
from cryofem.experiments.sea_ice.settings import Seconds, Time
from cryofem.experiments.sea_ice.study_checks import cyclone_checks, turn_checks
from cryofem.experiments.sea_ice.study_figures import save_figures
from cryofem.experiments.sea_ice.study_members import (
    STABLE,
    UNSTABLE,
    Cyclone,
    Turn,
    finish_cyclone,
    finish_turn,
)
from cryofem.files.writing import write_table

_TWO_DAYS = Time().duration


class Settings(Section):
    resolutions: list[Annotated[float, Unit("m"), Field(gt=0, le=128e3)]] = Field(
        [8e3, 4e3, 2e3], description="Of the cyclone's meshes; each takes eight sets of spaces."
    )
    duration: Seconds = Field(_TWO_DAYS, gt=0, description="Of each run of the cyclone.")
    levels: int = Field(
        5, ge=0, le=8, description="The finest level of the bump; the ring takes it too, up to 4."
    )
    leave_out: list[str] = Field(
        [], description='Members not to run, by their folders\' names, as in ["cG2-*-2km"].'
    )

    @model_validator(mode="after")
    def _require_members(self) -> Self:
        names = [str(member) for member in self._all_members()]
        if len(set(names)) < len(names):
            raise ValueError("resolutions must not repeat a value")
        for pattern in self.leave_out:
            if not any(fnmatchcase(name, pattern) for name in names):
                raise ValueError(
                    f"leave_out: '{pattern}' matches no member. Their names are like "
                    "cG2-dG1-4km, cG2-dG1-stress3-4km, bump-dG0-distorted-level2, ring-dG1-level4"
                )
        if not self.members():
            raise ValueError("resolutions, levels and leave_out leave nothing to run")
        return self

    def members(self) -> list[Cyclone | Turn]:
        """In the order in which they run."""
        return [
            member
            for member in self._all_members()
            if not any(fnmatchcase(str(member), pattern) for pattern in self.leave_out)
        ]

    def _all_members(self) -> list[Cyclone | Turn]:
        bumps = [
            Turn("bump", degree, level, distorted)
            for level in range(1, self.levels + 1)
            for degree in range(3)
            for distorted in (False, True)
        ]
        rings = [Turn("ring", degree, min(self.levels, 4)) for degree in range(3) if self.levels]
        sizes = sorted(self.resolutions, reverse=True)
        return [*rings, *bumps, *(Cyclone(s, h / 1e3) for h in sizes for s in STABLE + UNSTABLE)]


def _run(settings: Settings, run: Run) -> Outcome:
    finest = min(settings.resolutions, default=SIDE)
    require_grid_memory(run.comm, (SIDE / finest) * (SIDE / finest), "raise the resolutions")
    run.publish(Outcome({}))
    members = settings.members()
    turns = {m: finish_turn(m, run) for m in members if isinstance(m, Turn)}
    cyclones = {
        m: finish_cyclone(m, settings.duration, run) for m in members if isinstance(m, Cyclone)
    }
    errors = {member: turned.error for member, turned in turns.items()}
    measures = {member: deformed.measures for member, deformed in cyclones.items()}

    results: dict[str, float] = {}
    for name, rows in (
        ("advection.csv", {str(m): {"l2_error": error} for m, error in errors.items()}),
        ("study.csv", {str(m): values for m, values in measures.items()}),
    ):
        if rows:
            columns = {key: [r[key] for r in rows.values()] for key in next(iter(rows.values()))}
            write_table(run.comm, run.directory / name, {"member": list(rows), **columns})
        results |= {f"{m}_{key}": v for m, row in rows.items() for key, v in row.items()}
    save_figures(turns, cyclones, run)
    is_whole = settings.duration == _TWO_DAYS
    return Outcome(results, turn_checks(errors) + cyclone_checks(measures, is_whole=is_whole))


CASE = Case(
    "seaice-study",
    "The study of Richter et al. (2023): `seaice-advection` and `seaice-benchmark` for each set "
    "of spaces and each mesh. --restart resumes it.",
    Settings,
    _run,
)
