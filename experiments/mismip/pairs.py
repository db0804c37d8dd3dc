"""The runs of `mismip-study`: MISMIP 3a to its step 4, from either side."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from cryofem.experiments.framework.cases import Run
from cryofem.experiments.framework.runner import finish_member
from cryofem.experiments.mismip import setup
from cryofem.experiments.mismip.case import CASE as MISMIP
from cryofem.forms import nitsche_penalty
from cryofem.forms.laws import draught_ratio, specific_weight

WAYS = "advance", "retreat"
PUBLISHED_GAP = 6.0  # km, the greatest in Cheng et al. (2020)
PENALTIES = 1e4, 1e6, 1e9  # their least, their chosen and their greatest γ0, in MPa yr


@dataclass(frozen=True)
class Variant:
    """A scheme on cells of `resolution` m. The `suffix` ends the names of its runs."""

    suffix: str
    subgrid: bool | str | tuple[str, ...]
    resolution: float
    overrides: tuple[str, ...] = ()

    @classmethod
    def named(cls, scheme: str, resolution: float) -> Self:
        subgrid = {"cryofem": True, "node-based": False}.get(scheme, scheme)
        return cls("" if subgrid is True else f"-{scheme}", subgrid, resolution)

    def changed(self, suffix: str, *overrides: str) -> Self:
        return replace(self, suffix=f"{self.suffix}-{suffix}", overrides=self.overrides + overrides)

    def with_penalty(self, gamma: float) -> Self:
        return self.changed(f"gamma-{gamma:.0e}", f"nitsche={nitsche_for(gamma, self.resolution)}")


class Members:
    """Each is run when it is first asked for."""

    def __init__(self, run: Run, model: str, duration: float) -> None:
        self._run, self._common = run, [f"flow.model={model}", f"time.duration={duration}"]
        self._lines: dict[Path, float] = {}

    def folder(self, variant: Variant, way: str) -> Path:
        return self._run.folder / f"{way}-{variant.resolution:g}m{variant.suffix}"

    def line(self, variant: Variant, way: str, start: Variant | None = None) -> float:
        """The final grounding line in km. The run may go on from the end of `start`."""
        folder = self.folder(variant, way)
        if folder not in self._lines:
            overrides = [*self._common, f"mesh.resolution={variant.resolution}"]
            overrides += [f"subgrid={json.dumps(variant.subgrid)}", f"experiment=3a-{way}"]
            if start is not None:
                overrides.append(f"initial={json.dumps(str(self.folder(start, way)))}")
            summary = finish_member(
                MISMIP, folder.name, [*overrides, *variant.overrides], self._run
            )
            self._lines[folder] = summary["results"]["grounding_line_km"]
        return self._lines[folder]

    def pair(self, variant: Variant, start: Variant | None = None) -> dict[str, float]:
        advance, retreat = (self.line(variant, way, start) for way in WAYS)
        return {
            "resolution_m": variant.resolution,
            "advance_km": advance,
            "retreat_km": retreat,
            "gap_km": retreat - advance,
        }


def nitsche_for(gamma: float, resolution: float) -> float:
    """The `nitsche`, to three digits, whose penalty at the line is the paper's γ0/Δx.

    Ours is 10 (k + 1)² η/H times `nitsche`, for Taylor-Hood on one layer. η is that of a shelf
    which spreads freely with the thickness H at the held line.
    """
    step_4, ratio = setup.EXPERIMENTS["3a-retreat"], draught_ratio(setup.CONSTANTS)
    thickness = -step_4.basin.bed(1e3 * setup.HELD_LINE) / ratio
    stress = specific_weight(setup.CONSTANTS) * (1 - ratio) * thickness / 4
    viscosity = 1 / (2 * step_4.stages[0].rate_factor * stress**2)
    return float(f"{1e6 * gamma / resolution / (nitsche_penalty(2) * viscosity / thickness):.3g}")
