"""Section 7 of Zhang et al. (2011) beside our findings. The paper states no limits."""

import math
from dataclasses import replace

import numpy as np

from cryofem.base import SECONDS_PER_YEAR
from cryofem.experiments.framework.cases import Check
from cryofem.experiments.greenland.settings import Maps, Settings
from cryofem.experiments.greenland.zhang import CONSTANTS, GEOTHERMAL_FLUX
from cryofem.experiments.greenland.zhang_findings import (
    CONSTANT,
    DIFFUSED,
    STEADY,
    Findings,
    shifted,
)

_NODES, _TRIANGLES = 33_343, 64_125
_MARGIN_NODES = 2 * _NODES - _TRIANGLES - 2  # by Euler's formula, for one piece without holes
_OTHER_DATA = 0.25  # the relative limit for what depends on the maps
_TOO_COLD = "Our ice is colder than the paper's, and A(T) reaches the constant A only at −2.2 °C."
_GREATEST_SPEEDS = {
    CONSTANT: (
        6600,
        "Fig. 8",
        "The peak is one spot at the ice's edge, which the maps and the mesh decide.",
    ),
    STEADY: (9617, "Fig. 9", _TOO_COLD),
    DIFFUSED: (9617, "Fig. 9", "Ten years of diffusion leave the deep ice near −36 °C."),
}
_GREATEST_WARMING = "The paper's value is under a third of the exact one, and ours is near that."
_MEAN_WARMING = "The paper's value is about a ninth of what conserves the energy."


def checks(findings: Findings, settings: Settings) -> list[Check]:
    """None for another law of flow. They bind only on the paper's number of triangles."""
    usual = Settings(data=settings.data, study="zhang", published=True)
    if settings.flow != usual.flow:
        return []
    binding = settings.triangles == _TRIANGLES and settings.maps == Maps()
    binding &= settings.grading == usual.grading
    return [
        *_mesh(findings, binding),
        *_flow(findings, settings, binding),
        *_heat(findings, binding),
    ]


def _paper(
    name: str, value: float, printed: float, where: str, limit: float, binding: bool, why: str = ""
) -> Check:
    """A known miss has its reason in `why`, and does not bind."""
    source = f"Zhang et al. (2011), {where}"
    check = Check(
        name,
        float(value),
        printed,
        source,
        limit,
        binding and not why,
        relative=True,
        kind="published",
    )
    return check if check.verdict == "pass" else replace(check, caveat=why)


def _most(name: str, share: float, words: str, binding: bool, least: float = 0.5) -> Check:
    """The paper says in `words` that something holds on most of the ice, and prints no share."""
    source = f"our reading of Zhang et al. (2011), {words}"
    return Check(
        f"share of the area {name}", share, (least, 1), source, 0, binding, kind="consistency"
    )


def _mesh(findings: Findings, binding: bool) -> list[Check]:
    footprint, where = findings.footprint, "Sect. 7.1"
    return [
        _paper("triangles", len(footprint.cells), _TRIANGLES, where, 0.03, binding),
        _paper("their nodes", len(footprint.points), _NODES, where, 0.03, binding),
        _paper(
            "nodes on the margin",
            findings.margin_nodes,
            _MARGIN_NODES,
            f"{where}, from its counts by Euler's formula",
            _OTHER_DATA,
            binding,
        ),
        Check(
            "mean quality of the triangles",
            footprint.quality()["mean_quality"],
            (0.95, 1),
            'our reading of the paper\'s "high-quality"',
            0,
            binding,
            kind="consistency",
        ),
    ]


def _flow(findings: Findings, settings: Settings, binding: bool) -> list[Check]:
    members, mean = findings.members, findings.mean
    steady = members[STEADY]
    speeds = [mean(members[shifted(shift)].speed) for shift in sorted({0.0, *settings.shifts})]
    return [
        *(
            _paper(
                f"greatest surface speed, {name} (m/yr)",
                members[name].speed.max(),
                speed,
                where,
                _OTHER_DATA,
                binding,
                why,
            )
            for name, (speed, where, why) in _GREATEST_SPEEDS.items()
        ),
        _most("below 55.23 m/yr with A(T)", mean(steady.speed < 55.23), "Sect. 7.3.1", binding),
        _most(
            "where A(T) changes the velocity by under 100 m/yr",
            mean(findings.difference(CONSTANT) < 100),
            "Sect. 7.3.1",
            binding,
            least=0.9,
        ),
        _most("that thins", mean(steady.thickness_rate < 0), "Sect. 7.3.3", binding),
        _most(
            "whose thickness changes by under 1.5 m/yr",
            mean(np.abs(steady.thickness_rate) < 1.5),
            "Sect. 7.3.3",
            binding,
        ),
        Check(
            "steps of temperature that converge and speed the ice up",
            int(np.count_nonzero(np.diff(speeds) > 0)),
            len(speeds) - 1,
            "our reading of Zhang et al. (2011), Sect. 7.4",
            0,
            binding,
            kind="consistency",
        ),
    ]


def _heat(findings: Findings, binding: bool) -> list[Check]:
    greatest, mean = float(findings.warming.by_bed.max()), findings.mean_warming_by_bed
    heat = GEOTHERMAL_FLUX * SECONDS_PER_YEAR
    capacity = CONSTANTS.ice_density * CONSTANTS.heat_capacity
    half_space = (
        2 * heat / math.sqrt(math.pi * capacity * CONSTANTS.conductivity * SECONDS_PER_YEAR)
    )
    conserved = heat / capacity / findings.mean(findings.thickness)
    names = [f"{word} warming by a year's basal heat (K)" for word in ("greatest", "mean")]
    return [
        _paper(names[0], greatest, 0.0492, "Sect. 7.3.2", _OTHER_DATA, binding, _GREATEST_WARMING),
        _paper(names[1], mean, 5.7087e-5, "Sect. 7.3.2", _OTHER_DATA, binding, _MEAN_WARMING),
        Check(
            names[0],
            greatest,
            half_space,
            "a half-space under a constant flux",
            0.1,
            binding,
            relative=True,
            kind="exact",
        ),
        Check(
            names[1],
            mean,
            conserved,
            "conservation of energy",
            0.02,
            binding,
            relative=True,
            kind="exact",
        ),
    ]
