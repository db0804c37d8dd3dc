"""The settings of the case `greenland`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, ValidationError, model_validator

from cryofem.experiments.framework.settings import MapFile, Section, Time, Unit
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
_ZHANGS_SET_UP: dict[str, Any] = {
    "triangles": 64_125,
    "shifts": [-2.0, -1.5, -1.0, 1.0],
    "mesh": {"layers": 25},
    "flow": _DEFAULTS["zhang"]["flow"] | {"pressure_correction": False},
    "thermal": _DEFAULTS["zhang"]["thermal"],
}
_UNUSED = {
    "cuzzone": ["shifts", "published", "grading"],
    "zhang": ["inversion", "compare", "borehole"],
}


def _is_true(given: object) -> bool:
    """As the setting will be read. What is no truth value is refused there."""
    with suppress(ValidationError):
        return TypeAdapter(bool).validate_python(given)
    return False


class Maps(Section):
    """Each takes the place of a map in `data`."""

    thickness: MapFile | None = Field(None, description="Ice thickness.")
    bed: MapFile | None = Field(None, description="Elevation of the bed.")
    speed: MapFile | None = Field(None, description="Observed surface speed.")
    surface_temperature: MapFile | None = Field(None, description="Its annual mean.")
    geothermal_flux: MapFile | None = Field(None, description="Heat flux into the base.")


class Settings(LandIce):
    data: Path = Field(description="The folder with the GRL-16KM files, or with CISM's 10 km file.")
    study: Literal["cuzzone", "zhang"] = Field(
        "cuzzone",
        description="cuzzone: inverted drag and thermal steady states by vertical degree; zhang: a "
        "year of Stokes flow at several temperatures. Each has its own defaults below.",
    )
    published: bool = Field(
        False,
        description="For zhang, follow the paper's section 7 in place of the coupled year: 64 125 "
        "triangles, 25 layers, 10 km maps and a fixed geometry, with its numbers as checks.",
    )
    triangles: int = Field(10_000, ge=100, description="In the footprint, roughly.")
    grading: Literal["thickness", "inverse-thickness"] = Field(
        "thickness", description="For zhang, what the edges of the triangles go with."
    )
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
        if study == "zhang" and _is_true(given.get("published")):
            defaults = _ZHANGS_SET_UP
        sections = {
            n: v | given.get(n, {})
            for n, v in defaults.items()
            if isinstance(v, dict) and isinstance(given.get(n, {}), dict)
        }
        return defaults | given | sections

    @model_validator(mode="after")
    def _require_what_the_study_needs(self) -> Self:
        if self.mesh.resolution is not None:
            raise ValueError("mesh.resolution has no effect: set triangles")
        if self.thermal.model == "none":
            raise ValueError("thermal.model: both studies need a temperature")
        if self.study == "cuzzone" and not self.flow.registered.can_be_inverted(floating=False):
            raise ValueError("flow.model: sia cannot be inverted")
        for name in _UNUSED[self.study]:
            if getattr(self, name) != Settings.model_fields[name].default:
                raise ValueError(f"{name} has no effect with study={self.study}")
        if self.published and (self.time != Time() or self.processes):
            raise ValueError("time and processes have no effect with published=true")
        if self.published and not self.flow.depends_on_temperature:
            raise ValueError("flow.rate_factor: published=true needs a law of temperature")
        is_steady = self.study == "cuzzone"
        if self.initial or self.thermal.steady != is_steady or (is_steady and self.duration):
            raise ValueError(
                "the study sets how its runs start: leave initial, thermal.steady and, for "
                "cuzzone, time.duration as they are"
            )
        return self
