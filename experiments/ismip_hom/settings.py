"""The settings of the case, and its default meshes."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cryofem.experiments.framework.settings import Unit
from cryofem.experiments.ismip_hom import arolla
from cryofem.experiments.land_ice import Flow, LandIce, Mesh, Solver

_CELLS_ALONG_X = {"A": 24, "B": 80, "C": 32, "D": 80, "E1": 200, "E2": 200, "F1": 40, "F2": 40}
_STEADY_AFTER = 1500.0  # yr
_UNFIT = {"sia": ("C", "D", "E2"), "ssa": ("A", "B", "E1", "E2", "F1")}
_FIXED_LENGTHS = {"E": arolla.LENGTH, "F": 100e3}
LINEAR_FLOW = {"glen_exponent": 1.0, "rate_factor": 2.140373e-7}


class Settings(LandIce):
    experiment: Literal["A", "B", "C", "D", "E1", "E2", "F1", "F2"] = Field(
        "A",
        description="A, B: bumpy bed; C, D: slippery patches; B and D are flowlines. "
        "E1: the Arolla flowline; E2: with a slip zone. "
        "F1: the steady surface over a bump; F2: with sliding.",
    )
    length: Annotated[float, Unit("m")] | None = Field(
        None,
        ge=1000,
        description="Period of A to D: 80 km unless given; 5, 10, ..., 160 km are published.",
    )

    @model_validator(mode="before")
    @classmethod
    def _f_has_its_own_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("experiment") not in ("F1", "F2"):
            return given
        defaults = {"flow": LINEAR_FLOW, "time": {"duration": _STEADY_AFTER, "tolerance": 1e-3}}
        if isinstance(flow := given.get("flow"), dict) and flow.get("glen_exponent", 1) != 1:
            del defaults["flow"]
        tables = {name: given.get(name, {}) for name in defaults}
        return given | {n: defaults[n] | t for n, t in tables.items() if isinstance(t, dict)}

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        self.require_isothermal()
        if self.experiment in _UNFIT.get(self.flow.model, ()):
            cause = "is not frozen" if self.flow.model == "ssa" else "has friction everywhere"
            raise ValueError(f"flow.model: {self.flow.model} needs a bed that {cause}")
        fixed = _FIXED_LENGTHS.get(self.experiment[0])
        self.fill("length", fixed or 80e3)
        self.fill("time.duration", 0.0)
        if fixed and self.length != fixed:
            raise ValueError(f"length: experiment {self.experiment} is always {fixed / 1e3:g} km")
        resolution, layers = self._default_mesh
        self.fill("mesh.resolution", resolution)
        self.fill("mesh.layers", layers)
        return self

    @property
    def is_bump(self) -> bool:
        return self.experiment.startswith("F")

    @property
    def evolves(self) -> bool:
        return self.duration > 0 or self.initial is not None

    @property
    def dimension(self) -> int:
        return 2 if self.experiment in ("A", "C", "F1", "F2") else 1

    @property
    def period(self) -> float:
        assert self.length is not None
        return self.length

    @property
    def official_name(self) -> str:
        """Such as a080 or e001."""
        number = int(self.experiment[1]) - 1 if self.experiment[1:] else round(self.period / 1e3)
        return f"{self.experiment[0].lower()}{number:03d}"

    @property
    def has_published_physics(self) -> bool:
        law = Flow.model_validate(LINEAR_FLOW) if self.is_bump else Flow()
        is_same_law = self.flow.glen_exponent == law.glen_exponent and math.isclose(
            self.flow.constant_rate, law.constant_rate, rel_tol=1e-6
        )
        return is_same_law and self.period % 1e3 == 0 and (self.is_bump or not self.evolves)

    @property
    def is_resolved(self) -> bool:
        """Whether mesh and solver are the default ones, or finer."""
        mesh, (resolution, layers) = self.mesh, self._default_mesh
        return (
            mesh.cell_size <= resolution * (1 + 1e-9)
            and mesh.layer_count >= layers
            and mesh.exponent == Mesh().exponent
            and mesh.minimum_thickness <= Mesh().minimum_thickness
            and self.solver.tolerance <= Solver().tolerance
            and (self.duration >= _STEADY_AFTER or not self.is_bump)
        )

    @property
    def _default_mesh(self) -> tuple[float, int]:
        horizontal, vertical = self.flow.velocity_degrees
        cells = _CELLS_ALONG_X[self.experiment] * (2 if horizontal == 1 else 1)
        cells *= 3 if self.flow.model == "diva" else 1  # which is cheap, and has sharper peaks
        layers = (2 if self.is_bump else 4 if self.dimension == 2 else 8) * (
            4 if vertical == 1 else 1
        )
        return self.period / cells, layers
