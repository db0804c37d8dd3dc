"""The settings of the case, and its default meshes."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cryofem.experiments._flow import Flow, FlowSettings, Mesh, Solver
from cryofem.experiments._settings import Unit
from cryofem.experiments.ismip_hom import _arolla as arolla

_CELLS_ALONG_X = {"A": 24, "B": 80, "C": 32, "D": 80, "E1": 200, "E2": 200}


class Settings(FlowSettings):
    experiment: Literal["A", "B", "C", "D", "E1", "E2"] = Field(
        "A",
        description="A, B: bumpy bed; C, D: slippery patches; B and D are flowlines. "
        "E1: the Arolla flowline; E2: with a slip zone.",
    )
    length: Annotated[float, Unit("m")] | None = Field(
        None,
        ge=1000,
        description="Period of A to D: 80 km unless given; 5, 10, ..., 160 km are published.",
    )

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        self.fill("length", arolla.LENGTH if self.is_arolla else 80e3)
        if self.is_arolla and self.length != arolla.LENGTH:
            raise ValueError(f"length: experiment {self.experiment} is always 5 km long")
        resolution, layers = self._default_mesh
        self.fill("mesh.resolution", resolution)
        self.fill("mesh.layers", layers)
        return self

    @property
    def is_arolla(self) -> bool:
        return self.experiment.startswith("E")

    @property
    def dimension(self) -> int:
        return 2 if self.experiment in ("A", "C") else 1

    @property
    def period(self) -> float:
        assert self.length is not None
        return self.length

    @property
    def official_name(self) -> str:
        """Such as a080 or e001."""
        number = int(self.experiment[1]) - 1 if self.is_arolla else round(self.period / 1e3)
        return f"{self.experiment[0].lower()}{number:03d}"

    @property
    def has_published_physics(self) -> bool:
        flow = self.flow
        is_whole_km = self.period % 1e3 == 0
        return is_whole_km and (flow.glen_exponent, flow.rate_factor) == (3, Flow().rate_factor)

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
        )

    @property
    def _default_mesh(self) -> tuple[float, int]:
        horizontal, vertical = self.flow.velocity_degrees
        cells = _CELLS_ALONG_X[self.experiment] * (2 if horizontal == 1 else 1)
        layers = (4 if self.dimension == 2 else 8) * (4 if vertical == 1 else 1)
        return self.period / cells, layers
