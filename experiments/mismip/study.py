"""The case `mismip-study`: advance against retreat (Cheng et al. 2020)."""

import itertools
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cryofem.experiments.framework.cases import Case, Check, Outcome, Run
from cryofem.experiments.framework.figures import save_figure
from cryofem.experiments.framework.settings import Section, Unit, Years
from cryofem.experiments.mismip.pairs import (
    PENALTIES,
    PUBLISHED_GAP,
    Members,
    Variant,
    nitsche_for,
)
from cryofem.experiments.mismip.study_figures import draw_meshes, draw_near_lines, draw_penalties
from cryofem.files.writing import write_table

type Row = dict[str, Any]

_PAPER = "Cheng et al. (2020)"
_SCHEMES = "cryofem", "cheng"
_OUR_TERMS = "fading-friction", "kinked-slope", "carried-shear"
_PAPERS_YEARS, _PAPERS_CELLS, _PAPERS_STEP = 10e3, (4e3, 2e3, 1e3, 500.0), 0.125  # yr, m, yr
_SETTLED_CELLS, _SETTLED_SHIFT = 500.0, 1.0  # m, km


class Settings(Section):
    model: Literal["stokes", "ssa"] = Field("stokes", description="Stress balance.")
    resolutions: list[Annotated[float, Field(gt=0), Unit("m")]] = Field(
        [4e3, 2e3, 1e3, 500.0, 250.0], min_length=1, description="Each a mesh.resolution."
    )
    node_based: bool = Field(True, description="Also run each pair with subgrid=false.")
    duration: Years = Field(10e3, gt=0, description="Of each run.")
    parts: list[Literal["cheng", "penalty", "terms", "discretisation"]] = Field(
        [],
        description="Further parts, for stokes. cheng: each pair with subgrid=cheng; penalty: the "
        "retreat for γ0 of 1e4, 1e6 and 1e9, at the resolution nearest to 1 km; terms: each of our "
        "terms left out or added, nearest to 2 km; discretisation: subgrid=cheng with the paper's "
        "element, mesh and steps, at the coarsest.",
    )

    @model_validator(mode="after")
    def _no_repeats(self) -> Self:
        if len(set(self.resolutions)) < len(self.resolutions):
            raise ValueError("resolutions must not repeat a value")
        if self.parts and self.model != "stokes":
            raise ValueError(f"parts need model=stokes: {self.model} has no contact")
        return self

    def nearest_to(self, resolution: float) -> float:
        return min(self.resolutions, key=lambda given: abs(given - resolution))


def _run(settings: Settings, run: Run) -> Outcome:
    run.publish(Outcome({}))
    members = Members(run, settings.model, settings.duration)
    chosen = {
        "cryofem": True,
        "node-based": settings.node_based,
        "cheng": "cheng" in settings.parts,
    }
    pairs = {
        scheme: [members.pair(Variant.named(scheme, cells)) for cells in settings.resolutions]
        for scheme, is_chosen in chosen.items()
        if is_chosen
    }
    tables: dict[str, list[Row]] = {
        "study": [{"subgrid": 1} | pair for pair in pairs["cryofem"]]
        + [{"subgrid": 0} | pair for pair in pairs.get("node-based", [])]
    }
    checks = [_gap(pair, settings) for pair in pairs["cryofem"]]
    checks += _settling(pairs["cryofem"], settings)
    figures = {"report": ((14, 4.5), partial(draw_meshes, members=members, pairs=pairs))}
    if "cheng" in settings.parts:
        tables["cheng"] = pairs["cheng"]
        checks += [_gap_of_cheng(pair, settings) for pair in pairs["cheng"]]
        figures["near-line"] = (14, 7), partial(draw_near_lines, members=members, pairs=pairs)
    if "penalty" in settings.parts:
        tables["penalty"] = rows = _penalties(members, settings.nearest_to(1e3))
        checks += [_spread(rows, scheme, settings) for scheme in _SCHEMES]
        figures["penalty"] = (10, 4), partial(draw_penalties, members=members, rows=rows)
    if "terms" in settings.parts:
        tables["terms"] = _terms(members, settings.nearest_to(2e3))
    if "discretisation" in settings.parts:
        tables["discretisation"] = _discretisations(members, settings)
    for name, rows in tables.items():
        columns = {key: [row[key] for row in rows] for key in rows[0]}
        write_table(run.comm, run.directory / f"{name}.csv", columns)
    for name, (size, draw) in figures.items():
        save_figure(run.comm, run.directory / f"{name}.png", size, draw)
    return Outcome({"greatest_gap_km": max(abs(p["gap_km"]) for p in pairs["cryofem"])}, checks)


def _penalties(members: Members, cells: float) -> list[Row]:
    return [
        {
            "scheme": scheme,
            "resolution_m": cells,
            "gamma_0": gamma,
            "nitsche": nitsche_for(gamma, cells),
            "retreat_km": members.line(Variant.named(scheme, cells).with_penalty(gamma), "retreat"),
        }
        for scheme, gamma in itertools.product(_SCHEMES, PENALTIES)
    ]


def _terms(members: Members, cells: float) -> list[Row]:
    variants = [Variant.named("cryofem", cells)]
    for term in _OUR_TERMS:
        others = tuple(other for other in _OUR_TERMS if other != term)
        variants.append(Variant(f"-without-{term}", others, cells))
    variants.append(Variant.named("cheng", cells))
    variants += [Variant(f"-cheng-with-{t}", ("halved-friction", t), cells) for t in _OUR_TERMS]
    return [{"scheme": each.suffix[1:] or "cryofem"} | members.pair(each) for each in variants]


def _discretisations(members: Members, settings: Settings) -> list[Row]:
    """The paper's steps are so short that they only go on from the end, for 0.5 % of the time."""
    plain = Variant.named("cheng", max(settings.resolutions))
    linear = plain.changed("stabilised", "flow.element=stabilised")
    uniform = linear.changed("uniform", "mesh.layers=3", "graded=false")
    steps = "flow.fssa=false", f"time.step={_PAPERS_STEP}"
    starts = {
        plain: None,
        linear.changed("20-layers", "mesh.layers=20"): None,
        uniform: None,
        uniform.changed("explicit", *steps, f"time.duration={settings.duration / 200}"): uniform,
    }
    return [{"scheme": each.suffix[1:]} | members.pair(each, at) for each, at in starts.items()]


def _gap(pair: Row, settings: Settings) -> Check:
    cells = pair["resolution_m"]
    is_as_published = settings.model == "stokes" and cells in _PAPERS_CELLS
    return Check(
        f"gap between retreat and advance at {cells:g} m (km)",
        abs(pair["gap_km"]),
        (0.0, PUBLISHED_GAP),
        f"{_PAPER}, Sect. 5" if is_as_published else "a steady line that is unique",
        binding=settings.duration >= _PAPERS_YEARS and cells <= 4e3,
        kind="published" if is_as_published else "consistency",
        limit_source=_PAPER if is_as_published else "ours",
        caveat="The scheme is ours, and not the paper's." if is_as_published else "",
    )


def _gap_of_cheng(pair: Row, settings: Settings) -> Check:
    ours = _gap(pair, settings)
    reason = "With the scheme as the paper's text gives it, the line sticks by the vertices."
    caveat = reason if ours.value > PUBLISHED_GAP else ""
    return replace(ours, name=f"with subgrid=cheng, {ours.name}", binding=False, caveat=caveat)


def _spread(rows: list[Row], scheme: str, settings: Settings) -> Check:
    lines = [r["retreat_km"] for r in rows if r["scheme"] == scheme]
    return Check(
        f"with subgrid={scheme}, spread of the line for γ0 of 1e4 to 1e9 (km)",
        float(np.ptp(lines)),
        0.0,
        "a line that γ0 does not move",
        _SETTLED_SHIFT,
        settings.duration >= _PAPERS_YEARS,
        kind="consistency",
    )


def _settling(pairs: list[Row], settings: Settings) -> list[Check]:
    """Once the cells are shorter than the ice is thick, finer ones must leave the line alone."""
    lines = {
        pair["resolution_m"]: (pair["advance_km"] + pair["retreat_km"]) / 2
        for pair in pairs
        if pair["resolution_m"] <= _SETTLED_CELLS
    }
    is_settled = settings.duration >= _PAPERS_YEARS and settings.model == "stokes"
    return [
        Check(
            f"shift of the line from {coarse:g} m to {fine:g} m (km)",
            lines[fine] - lines[coarse],
            0.0,
            "itself",
            _SETTLED_SHIFT,
            is_settled and fine >= coarse / 2,
            kind="consistency",
        )
        for coarse, fine in itertools.pairwise(sorted(lines, reverse=True))
    ]


CASE = Case(
    "mismip-study",
    "The study of Cheng et al. (2020): `mismip` 3a-advance and 3a-retreat at each resolution, with "
    "and without our subgrid scheme, and with the paper's. --restart resumes it.",
    Settings,
    _run,
)
