"""The settings of a user's glacier, and the combinations that are refused."""

from dataclasses import fields
from typing import Literal, Self, override

from pydantic import Field, model_validator

from cryofem.base import InputError
from cryofem.experiments.framework.settings import (
    TRUE_AREAS,
    MapFile,
    OnEarth,
    OutlineFile,
    Section,
    ShapeFile,
    without_settings,
)
from cryofem.experiments.glacier.inputs import (
    FRICTION_UNIT,
    THERMAL_INPUTS,
    Inputs,
    Length,
)
from cryofem.experiments.glacier.inversion import NO_SHELVES, GlacierInversion
from cryofem.experiments.land_ice import Flow, LandIce, Mesh
from cryofem.experiments.sites import sea_and_ice
from cryofem.files.reading.frames import SELECTORS
from cryofem.files.reading.inputs import (
    ERROR_INPUTS,
    MASS_BALANCE_INPUTS,
    SPEED_INPUTS,
    GlacierInputs,
    Spelling,
)
from cryofem.files.reading.text import blaming


class GlacierMesh(Mesh):
    """The mesh: from a file, along a flowline, within an outline or traced from the thickness."""

    finest: Length | None = Field(
        None,
        gt=0,
        description="Grade the cells from the resolution down to this size, at grounding lines and "
        "on ice that is observed to be fast.",
    )
    outline: list[tuple[Length, Length]] | OutlineFile | None = Field(
        None, description="A file, or corners as [[x, y], ...]. Without it, the margin is traced."
    )
    file: ShapeFile | None = Field(
        None, description="A footprint from Gmsh or NetCDF, in place of a resolution."
    )
    flowline: bool = Field(False, description="Whether the inputs are tables along a flowline.")
    refine: Literal["adapted", "centroidal"] | None = Field(
        None,
        description="Move the triangles to where the surface and the observed speed curve, or to "
        "where the ice is thin. Their number stays that of the resolution.",
    )
    buffer: Length | None = Field(
        None,
        ge=0,
        description="Room to advance round the traced margin. In a run through time it is by "
        "default 3 cells, as far as there are data.",
    )
    true_areas: bool = TRUE_AREAS


def _check_outline(mesh: GlacierMesh) -> None:
    from cryofem.meshes.footprints import checked_polygon

    if mesh.buffer is not None:
        raise ValueError("mesh.buffer has no effect with mesh.outline: widen the outline")
    if isinstance(mesh.outline, list):
        with blaming("mesh.outline"):
            checked_polygon(mesh.outline)


class Output(Section):
    grid: Literal["netcdf", "geotiff"] | None = Field(
        None, description="Also write the maps on an input's grid, in this format."
    )
    like: str | None = Field(None, description="That input; by default the first from a file.")


class GlacierSettings(LandIce, OnEarth):
    """A user's glacier."""

    mesh: GlacierMesh = GlacierMesh(layers=4)
    flow: Flow = Flow(model="blatter-pattyn")
    inputs: Inputs
    inversion: GlacierInversion | None = Field(None, description="Fits the observations.")
    output: Output = Output()

    def as_inputs(self) -> GlacierInputs:
        """As the readers take them. A setting and an input of the same name are the same."""
        mesh = without_settings(self.mesh)
        time = {"start": self.time.start, "duration": self.time.duration}
        given = without_settings(self.inputs) | mesh | sea_and_ice(self.inputs.constants)
        given |= {**time, "mesh_file": mesh["file"]}
        names = {n: f"mesh.{n}" for n in mesh} | {n: f"time.{n}" for n in time}
        return GlacierInputs(
            **{f.name: given[f.name] for f in fields(GlacierInputs) if f.name in given},
            called=Spelling("inputs", names | {"mesh_file": "mesh.file"}),
            friction_units=FRICTION_UNIT.given(dict(self.inputs)),
            takes_other_ice=self.initial is not None,
            may_equilibrate=self.thermal.steady,
        )

    @override
    def former_defaults(self) -> dict[str, object]:
        return {"inputs.sides": "free", "mesh.buffer": self.as_inputs().default_buffer}

    @model_validator(mode="after")
    def _decide_on_shelves(self) -> Self:
        kind, inputs = self.flow.registered, self.inputs
        always_floats = kind.on_land is kind.with_shelves
        is_for_shelves = kind.takes("coupling") and inputs.friction_coefficient is not None
        self.fill("inputs.shelves", inputs.sea and (always_floats or is_for_shelves))
        if always_floats and self.inputs.shelves != inputs.sea:
            raise ValueError(
                f"inputs.shelves: {self.flow.model} always has them where there is a sea"
            )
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
        if mesh.flowline or mesh.file is not None:
            self._refuse_other_footprints()
        if mesh.file is not None:
            return self
        if mesh.resolution is None:
            raise ValueError('mesh.resolution is required, as in resolution = "20 km"')
        if mesh.finest is not None and mesh.refine:
            raise ValueError("give mesh.finest or mesh.refine, not both")
        if mesh.finest is not None and mesh.finest >= mesh.resolution:
            raise ValueError("mesh.finest must be less than mesh.resolution")
        if mesh.outline is not None:
            _check_outline(mesh)
            return self
        maps = [inputs.thickness] if inputs.thickness else [inputs.bed, inputs.surface]
        if not any(isinstance(values, MapFile) for values in maps):
            needed = "a table" if mesh.flowline else "mesh.outline"
            raise ValueError(f"a constant thickness has no margin to trace: give {needed}")
        if inputs.thickness == 0 and mesh.buffer is not None:
            raise ValueError("mesh.buffer has no effect without ice: the whole grid is meshed")
        return self

    def _refuse_other_footprints(self) -> None:
        mesh, inputs = self.mesh, self.inputs
        others = [
            "outline",
            "refine",
            "finest",
            *(["file"] if mesh.flowline else ["resolution", "buffer"]),
        ]
        unused = [f"mesh.{name}" for name in others if getattr(mesh, name) is not None]
        if mesh.flowline:
            unused += [f"inputs.{name}" for name in inputs.given("crs")]
            unused += ["output.grid"] * (self.output.grid is not None)
            for name in inputs.in_files():
                given = getattr(inputs, name)
                keys = ["crs", *SELECTORS * (given.file.suffix.lower() != ".nc")]
                unused += [f"inputs.{name}.{key}" for key in keys if getattr(given, key)]
        for key in unused:
            chosen = "mesh.flowline" if mesh.flowline else "mesh.file"
            raise ValueError(f"{key} has no effect with {chosen}")

    @property
    def can_be_inverted(self) -> bool:
        return self.flow.registered.can_be_inverted(floating=bool(self.inputs.shelves))

    @property
    def fits_components(self) -> bool:
        """Whether the misfit is that of the velocity, and not of the speed."""
        inversion, inputs = self.inversion, self.inputs
        assert inversion is not None
        if inversion.misfit is not None:
            return inversion.misfit == "velocity"
        is_wanted = inversion.field == "both" or bool(inputs.given(*ERROR_INPUTS))
        return is_wanted and inputs.surface_velocity_x is not None and not self.mesh.flowline

    @model_validator(mode="after")
    def _require_something_to_fit(self) -> Self:
        inversion, inputs = self.inversion, self.inputs
        if inversion is None:
            for name in inputs.given(*ERROR_INPUTS):
                raise ValueError(f"inputs.{name} has no effect without an inversion")
            return self
        if "friction_coefficient" in inversion.names and inputs.friction_coefficient is None:
            raise ValueError("the inversion needs inputs.friction_coefficient as its first guess")
        if "rate_factor" in inversion.names and self.flow.depends_on_temperature:
            raise ValueError("the inversion needs a number in flow.rate_factor as its first guess")
        if inversion.source is None and not self.may_take_initial_fields:
            self.require_a_search()
        return self

    @property
    def may_take_initial_fields(self) -> bool:
        """Whether the fitted fields of the `initial` run, if it has them, replace the search."""
        if self.inversion is None or self.initial is None or self.inversion.source is not None:
            return False
        return self.inversion.field == "both" or not self.can_be_inverted

    def require_a_search(self) -> None:
        """Refuse one that cannot be made."""
        inversion, inputs = self.inversion, self.inputs
        assert inversion is not None
        if not inputs.given(*SPEED_INPUTS):
            raise InputError(
                "the inversion needs inputs.surface_speed, or inputs.surface_velocity_x and _y"
            )
        if not self.can_be_inverted:
            raise InputError(
                f"flow.model: {self.flow.model}{' with shelves' * bool(inputs.shelves)} cannot be "
                "inverted. Invert with a model that can, such as ssa, and name that run in initial "
                "or in inversion.source"
            )
        if self.fits_components and (self.mesh.flowline or inputs.surface_velocity_x is None):
            raise InputError(
                'inversion.misfit = "velocity" needs maps of inputs.surface_velocity_x and _y, '
                "and no flowline"
            )
        if inputs.surface_velocity_error_x is not None and not self.fits_components:
            raise InputError("a misfit of the speed takes one inputs.surface_velocity_error")
        if inversion.free_on(inversion.names[-1]) == "shelves" and not inputs.shelves:
            raise InputError(f"without inputs.shelves, {NO_SHELVES}")

    @model_validator(mode="after")
    def _choose_the_output_grid(self) -> Self:
        output, files = self.output, self.inputs.in_files()
        if output.grid is None:
            if output.like is not None:
                raise ValueError("output.like has no effect without output.grid")
            return self
        if not files or output.like not in (None, *files):
            raise ValueError(
                "output.grid needs an input from a file, which output.like may name; "
                f"there are: {', '.join(files) or 'none'}"
            )
        self.fill("output.like", files[0])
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
