"""The settings of every land-ice case."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cryofem.experiments.framework.settings import (
    PROCESSES,
    Checkpoints,
    Options,
    Plugin,
    Plugins,
    Section,
    Time,
    Unit,
)
from cryofem.models.land_ice.flow import FLOW_MODELS, Registered


class Mesh(Section):
    resolution: Annotated[float, Unit("m")] | None = Field(
        None, gt=0, description="Horizontal size of a cell."
    )
    layers: int | None = Field(None, ge=1, le=1000, description="Number of element layers.")
    exponent: float = Field(
        1.0, ge=0.2, le=5, description="Spacing of the layers: above 1, thinner towards the base."
    )
    minimum_thickness: Annotated[float, Unit("m")] = Field(
        1.0, gt=0, description="Thinner ice is meshed with this thickness."
    )

    @property
    def cell_size(self) -> float:
        """The resolution, once the case has filled it."""
        assert self.resolution is not None
        return self.resolution

    @property
    def layer_count(self) -> int:
        """The layers, once the case has filled them."""
        assert self.layers is not None
        return self.layers


class Arrhenius(Section):
    """A = prefactor exp(−activation_energy/(R T)), for n = 3."""

    prefactor: Annotated[float, Unit("Pa^-3 yr^-1")] = Field(gt=0, description="Arrhenius's a.")
    activation_energy: Annotated[float, Unit("J/mol")] = Field(ge=0, description="Its Q.")
    warm_prefactor: Annotated[float, Unit("Pa^-3 yr^-1")] | None = Field(
        None, gt=0, description="a above the transition."
    )
    warm_activation_energy: Annotated[float, Unit("J/mol")] | None = Field(
        None, ge=0, description="Q above the transition."
    )
    transition: Annotated[float, Unit("K")] = Field(263.15, gt=0, description="Between the two.")

    @model_validator(mode="after")
    def _warm_pair(self) -> Self:
        if (self.warm_prefactor is None) != (self.warm_activation_energy is None):
            raise ValueError("give both warm_prefactor and warm_activation_energy, or neither")
        return self


class Flow(Section):
    model: Literal[*FLOW_MODELS] = Field(  # type: ignore[valid-type]
        "stokes", description="Stress balance. coupled is stokes, with ssa for ice shelves."
    )
    element: Literal["taylor-hood", "stabilised"] = Field(
        "taylor-hood", description="Element for Stokes: quadratic, or linear and stabilised."
    )
    horizontal_degree: int = Field(
        2,
        ge=1,
        le=2,
        description="Horizontal degree of the velocity in blatter-pattyn, ssa and diva.",
    )
    vertical_degree: int = Field(
        2, ge=1, le=4, description="Vertical degree of the Blatter-Pattyn velocity."
    )
    glen_exponent: float = Field(3.0, ge=1, le=10, description="Exponent n of Glen's law.")
    rate_factor: (
        Annotated[float, Field(gt=0, le=1e3), Unit("Pa^-{glen_exponent} yr^-1")]
        | Literal["paterson-budd", "cuffey-paterson"]
        | Arrhenius
    ) = Field(1e-16, description="Rate factor A of Glen's law: a value, or a law of temperature.")
    law: Plugin | None = Field(
        None, description='Your own flow law in the place of Glen\'s, as in "laws.py:Composite".'
    )
    extra_terms: Plugin | None = Field(
        None, description='Your own term of the momentum balance, as in "terms.py:side_drag".'
    )
    enhancement: float = Field(1.0, gt=0, description="Multiplies the rate factor.")
    pressure_correction: bool = Field(
        True, description="Whether a law of temperature counts it from the local melting point."
    )
    fssa: bool = Field(
        True,
        description="Whether stokes and all models with shelves take longer, implicit steps.",
    )

    @model_validator(mode="after")
    def _rate_factor_follows_exponent(self) -> Self:
        if self.glen_exponent != 3 and "rate_factor" not in self.model_fields_set:
            raise ValueError("a glen_exponent other than 3 needs its own rate_factor")
        if self.element != "taylor-hood" and not self.has_stokes:
            raise ValueError(f"element has no effect with {self.model}; it is for stokes")
        if self.glen_exponent != 3 and self.depends_on_temperature:
            raise ValueError("the laws of temperature are for a glen_exponent of 3")
        return self

    @property
    def registered(self) -> Registered:
        return FLOW_MODELS[self.model]

    @property
    def has_stokes(self) -> bool:
        return self.registered.takes("element")

    def require_floating_ice(self) -> None:
        if self.registered.with_shelves is None:
            *others, last = (name for name, kind in FLOW_MODELS.items() if kind.with_shelves)
            raise ValueError(
                f"flow.model: {self.model} has no floating ice; use {', '.join(others)} or {last}"
            )

    @property
    def name(self) -> str:
        return self.registered.title

    @property
    def depends_on_temperature(self) -> bool:
        return not isinstance(self.rate_factor, float)

    @property
    def constant_rate(self) -> float:
        """The enhanced rate factor, in a case that has made sure that it is a number."""
        assert isinstance(self.rate_factor, float)
        return self.enhancement * self.rate_factor

    @property
    def velocity_degrees(self) -> tuple[int, int]:
        """Horizontal and vertical."""
        return self.registered.degrees(self.element, self.horizontal_degree, self.vertical_degree)


class CouplingSettings(Section):
    distance: Annotated[float, Unit("m")] | None = Field(
        None,
        ge=0,
        description="From the grounding line to the shelf model: 30 km, or 0 with a tolerance.",
    )
    tolerance: float | None = Field(
        None, gt=0, lt=1, description="Keep Stokes where the velocity varies more with depth."
    )
    inland: Annotated[float, Unit("m")] | None = Field(
        None, ge=0, description="From the grounding line to diva, for the grounded ice beyond."
    )
    stokes_iterations: int | None = Field(
        None,
        ge=1,
        description="Let the models take turns, with this cap; else they are one system.",
    )


class Thermal(Section):
    model: Literal["none", "cold", "polythermal"] = Field(
        "none", description="No enthalpy; temperature capped at melting; or temperate ice too."
    )
    degree: int = Field(2, ge=1, le=8, description="Vertical degree of the enthalpy.")
    max_water_fraction: float = Field(
        0.01, gt=0, le=1, description="Temperate ice drains the water beyond this."
    )
    steady: bool = Field(False, description="Start from the thermomechanical steady state.")
    extra_terms: Plugin | None = Field(
        None, description='Your own term of the enthalpy, as in "terms.py:warming".'
    )


class Mass(Section):
    extra_terms: Plugin | None = Field(
        None, description='Your own term of the thickness, as in "terms.py:avalanches".'
    )
    cut_melt: Literal["none", "partial", "full"] = Field(
        "none",
        description="Where the sea melts a cell that the grounding line cuts: nowhere, on the part "
        "that floats, or all over.",
    )


class Solver(Section):
    tolerance: float = Field(
        1e-5, gt=0, lt=1, description="Relative change of the velocity at which Newton stops."
    )
    max_iterations: int = Field(60, ge=1, description="Newton iterations before the solve fails.")
    reference: bool = Field(
        False, description="Run every equation from its UFL form through DOLFINx, slowly."
    )
    petsc: Options = Field({}, description="Options for PETSc's linear solver.")


class LandIce(Section):
    """A case extends this, and fills `mesh.resolution` and `mesh.layers` where they are None."""

    mesh: Mesh = Mesh()
    flow: Flow = Flow()
    coupling: CouplingSettings = CouplingSettings()
    thermal: Thermal = Thermal()
    mass: Mass = Mass()
    time: Time = Time()
    solver: Solver = Solver()
    checkpoint: Checkpoints = Checkpoints()
    processes: Plugins | None = PROCESSES
    initial: Path | None = Field(
        None, description="Another run's folder or checkpoint, whose ice this one starts from."
    )

    @model_validator(mode="after")
    def _temperature_needs_enthalpy(self) -> Self:
        if self.thermal.model == "none" and (
            self.flow.depends_on_temperature or self.thermal.steady
        ):
            name = "thermal.steady" if self.thermal.steady else "this flow.rate_factor"
            raise ValueError(f"{name} needs a thermal.model: cold or polythermal")
        if not self.flow.registered.takes("coupling") and any(
            v is not None for _, v in self.coupling
        ):
            raise ValueError("the coupling settings have no effect without flow.model=coupled")
        if self.thermal.model == "none" and self.thermal.extra_terms:
            raise ValueError("thermal.extra_terms needs a thermal.model: cold or polythermal")
        if not self.flow.registered.solves_a_system and (
            self.solver.petsc or self.flow.extra_terms
        ):
            name = "solver.petsc" if self.solver.petsc else "flow.extra_terms"
            raise ValueError(f"{name} has no effect: {self.flow.model} solves no system")
        return self

    def require_isothermal(self) -> None:
        if self.thermal.model != "none":
            raise ValueError("thermal.model: this case has no temperature")

    @property
    def duration(self) -> float:
        return self.time.duration or 0.0

    @property
    def has_default_steps(self) -> bool:
        return self.time.step is None and self.time.tolerance <= Time().tolerance
