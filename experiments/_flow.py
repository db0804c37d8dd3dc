"""The `mesh`, `flow` and `solver` settings of every land-ice case, and the model they describe."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cryofem.experiments._settings import Options, Section, Unit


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


class Flow(Section):
    model: Literal["stokes", "blatter-pattyn"] = Field("stokes", description="Stress balance.")
    element: Literal["taylor-hood", "stabilised"] = Field(
        "taylor-hood", description="Element for Stokes: quadratic, or linear and stabilised."
    )
    horizontal_degree: int = Field(
        2, ge=1, le=2, description="Horizontal degree of the Blatter-Pattyn velocity."
    )
    vertical_degree: int = Field(
        2, ge=1, le=4, description="Vertical degree of the Blatter-Pattyn velocity."
    )
    glen_exponent: float = Field(3.0, ge=1, le=10, description="Exponent n of Glen's law.")
    rate_factor: Annotated[float, Unit("Pa^-{glen_exponent} yr^-1")] = Field(
        1e-16, gt=0, description="Rate factor A of Glen's law."
    )

    @model_validator(mode="after")
    def _rate_factor_follows_exponent(self) -> Self:
        if self.glen_exponent != 3 and "rate_factor" not in self.model_fields_set:
            raise ValueError("a glen_exponent other than 3 needs its own rate_factor")
        return self

    @property
    def velocity_degrees(self) -> tuple[int, int]:
        """Horizontal and vertical."""
        if self.model == "stokes":
            return (2, 2) if self.element == "taylor-hood" else (1, 1)
        return self.horizontal_degree, self.vertical_degree


class Solver(Section):
    tolerance: float = Field(
        1e-5, gt=0, lt=1, description="Relative change of the velocity at which Newton stops."
    )
    max_iterations: int = Field(60, ge=1, description="Newton iterations before the solve fails.")
    reference: bool = Field(
        False, description="Assemble with DOLFINx and solve with MUMPS, not on the tuned path."
    )
    petsc: Options = Field({}, description="Options for PETSc's linear solver.")


class FlowSettings(Section):
    """A case extends this, and fills `mesh.resolution` and `mesh.layers` where they are None."""

    mesh: Mesh = Mesh()
    flow: Flow = Flow()
    solver: Solver = Solver()
