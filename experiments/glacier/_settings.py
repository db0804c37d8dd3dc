"""The settings of a user's glacier, and the combinations that are refused."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from cryofem.experiments._maps import Variable
from cryofem.experiments._settings import Unit
from cryofem.experiments.glacier._inputs import MASS_BALANCE_INPUTS, THERMAL_INPUTS, Inputs
from cryofem.experiments.land_ice._settings import Flow, LandIce, Mesh
from cryofem.meshes._errors import InputError

type Length = Annotated[float, Unit("m")]

_BUFFER_CELLS = 3


class GlacierMesh(Mesh):
    """The mesh, within an outline or traced from the thickness."""

    outline: list[tuple[Length, Length]] | None = Field(
        None, description="Corners as [[x, y], ...]. Without it, the ice margin is traced."
    )
    buffer: Length | None = Field(
        None,
        ge=0,
        description="Room to advance round the traced margin; 3 cells in a run through time.",
    )


class GlacierSettings(LandIce):
    """A user's glacier."""

    mesh: GlacierMesh = GlacierMesh(layers=4)
    flow: Flow = Flow(model="blatter-pattyn")
    inputs: Inputs

    @property
    def may_spread(self) -> bool:
        """Whether ice can come to lie where the inputs have none."""
        return self.duration > 0 or self.initial is not None

    @model_validator(mode="after")
    def _decide_on_shelves(self) -> Self:
        model, inputs = self.flow.model, self.inputs
        can_float = inputs.sea and inputs.friction_coefficient is not None
        self.fill(
            "inputs.shelves", inputs.sea if model == "ssa" else model == "coupled" and can_float
        )
        if model == "ssa" and self.inputs.shelves != inputs.sea:
            raise ValueError("inputs.shelves: ssa always has them where there is a sea")
        if not self.inputs.shelves:
            if inputs.shelf_melt is not None:
                raise ValueError("inputs.shelf_melt has no effect without inputs.shelves")
            return self
        self.flow.require_floating_ice()
        if not inputs.sea:
            raise ValueError("inputs.shelves needs a sea")
        if inputs.bed is None:
            raise ValueError("ice shelves need inputs.bed: their base does not tell where it is")
        return self

    @model_validator(mode="after")
    def _require_a_footprint(self) -> Self:
        mesh, inputs = self.mesh, self.inputs
        if mesh.resolution is None:
            raise ValueError('mesh.resolution is required, as in resolution = "20 km"')
        if mesh.outline is not None:
            from cryofem.meshes._polygons import checked_polygon

            if mesh.buffer is not None:
                raise ValueError("mesh.buffer has no effect with mesh.outline: widen the outline")
            try:
                checked_polygon(mesh.outline)
            except InputError as error:
                raise ValueError(f"mesh.outline: {error}") from None
            return self
        maps = [inputs.thickness] if inputs.thickness else [inputs.bed, inputs.surface]
        if not any(isinstance(values, Variable) for values in maps):
            raise ValueError("a constant thickness has no margin to trace: give mesh.outline")
        if inputs.thickness == 0 and mesh.buffer is not None:
            raise ValueError("mesh.buffer has no effect without ice: the whole grid is meshed")
        if inputs.thickness != 0 and self.duration > 0:
            self.fill("mesh.buffer", _BUFFER_CELLS * mesh.resolution)
        return self

    @model_validator(mode="after")
    def _match_the_climate_to_the_run(self) -> Self:
        """An explicit time.duration of 0 shows the first state of a run through time."""
        inputs, model = self.inputs, self.thermal.model
        if model == "none":
            for name in inputs.given(*THERMAL_INPUTS):
                raise ValueError(f"inputs.{name} has no effect without a thermal.model")
        elif missing := [
            n for n in ("surface_temperature", "geothermal_flux") if not inputs.given(n)
        ]:
            raise ValueError(
                f'thermal.model = "{model}" needs inputs.{" and inputs.".join(missing)}'
            )
        if self.time.duration is None:
            for name in inputs.given(
                *MASS_BALANCE_INPUTS,
                "shelf_melt",
                "sea_level",
                *([] if self.initial else ["lapse_rate"]),
            ):
                raise ValueError(f"inputs.{name} has no effect without a time.duration")
        return self
