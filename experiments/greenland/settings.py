"""The settings of the case `greenland`."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cryofem.experiments.framework.settings import MapFile, Section, Unit
from cryofem.experiments.land_ice import Inversion, LandIce

_AREA = 1.8e12  # m²
_ZHANGS_LAW = {
    "prefactor": 1.3e-5,
    "activation_energy": 60e3,
    "warm_prefactor": 6.26e10,
    "warm_activation_energy": 139e3,
    "transition": 263.0,
}
_DEFAULTS: dict[str, dict[str, dict[str, Any]]] = {
    "cuzzone": {
        "mesh": {"layers": 4, "exponent": 1.2},
        "flow": {
            "model": "blatter-pattyn",
            "horizontal_degree": 1,
            "rate_factor": "cuffey-paterson",
        },
        "thermal": {"model": "polythermal", "degree": 2, "steady": True},
    },
    "zhang": {
        "mesh": {"layers": 6},
        "flow": {"model": "stokes", "element": "stabilised", "rate_factor": _ZHANGS_LAW},
        "thermal": {"model": "cold", "degree": 1},
        "time": {"duration": 1.0, "step": 0.5},
    },
}


class Maps(Section):
    """Each takes the place of a 16 km file in `data`."""

    thickness: MapFile | None = Field(None, description="Ice thickness.")
    bed: MapFile | None = Field(None, description="Elevation of the bed.")
    speed: MapFile | None = Field(None, description="Observed surface speed.")
    surface_temperature: MapFile | None = Field(None, description="Its annual mean.")
    geothermal_flux: MapFile | None = Field(None, description="Heat flux into the base.")


class Settings(LandIce):
    data: Path = Field(description="The folder with the GRL-16KM files.")
    study: Literal["cuzzone", "zhang"] = Field(
        "cuzzone",
        description="cuzzone: inverted drag and thermal steady states by vertical degree; zhang: a "
        "year of Stokes flow at several temperatures. Each has its own defaults below.",
    )
    triangles: int = Field(10_000, ge=100, description="In the footprint, roughly.")
    maps: Maps = Maps()
    borehole: Path | None = Field(
        None,
        description="GRIP's depths (m) and temperatures (°C) as CSV; by default GRIP.csv in "
        "data, or in a folder boreholes beside it.",
    )
    inversion: Inversion = Inversion()
    compare: list[tuple[Annotated[int, Field(ge=1, le=8)], Annotated[int, Field(ge=2, le=200)]]] = (
        Field(
            [(1, 25), (1, 5), (3, 5)],
            description="For cuzzone, further [degree, levels]; levels are the paper's layers. "
            "The first is the reference.",
        )
    )
    shifts: list[Annotated[float, Field(ge=-30, le=30), Unit("K")]] = Field(
        [-2.0, -1.0, 1.0, 2.0], description="For zhang, further runs with the ice so much warmer."
    )

    @property
    def spacing(self) -> float:
        """The edge in m of so many equal triangles."""
        return float((_AREA / self.triangles / 0.433) ** 0.5)

    @model_validator(mode="before")
    @classmethod
    def _start_from_the_study(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        study = given.get("study", "cuzzone")
        defaults = _DEFAULTS.get(study, {}) if isinstance(study, str) else {}
        sections = {
            n: v | given.get(n, {})
            for n, v in defaults.items()
            if isinstance(given.get(n, {}), dict)
        }
        return given | sections

    @model_validator(mode="after")
    def _require_what_the_study_needs(self) -> Self:
        if self.mesh.resolution is not None:
            raise ValueError("mesh.resolution has no effect: set triangles")
        if self.thermal.model == "none":
            raise ValueError("thermal.model: both studies need a temperature")
        if self.study == "cuzzone" and not self.flow.registered.can_be_inverted(floating=False):
            raise ValueError("flow.model: sia cannot be inverted")
        unused = ["shifts"] if self.study == "cuzzone" else ["inversion", "compare", "borehole"]
        for name in unused:
            if getattr(self, name) != Settings.model_fields[name].default:
                raise ValueError(f"{name} has no effect with study={self.study}")
        is_steady = self.study == "cuzzone"
        if self.initial or self.thermal.steady != is_steady or (is_steady and self.duration):
            raise ValueError(
                "the study sets how its runs start: leave initial, thermal.steady and, for "
                "cuzzone, time.duration as they are"
            )
        return self
