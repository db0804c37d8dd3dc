"""What the marine cases share: their settings, their sheet and their figures."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from cryofem.base import Snapshot
from cryofem.experiments.land_ice import Flow, LandIce, Mesh, create_sheet
from cryofem.meshes.columns import ExtrudedMesh
from cryofem.models.land_ice.sheet import IceSheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLOW = Flow(horizontal_degree=1)


class Marine(LandIce):
    mesh: Mesh = Mesh(layers=1)
    flow: Flow = _FLOW
    subgrid: bool | str | list[str] = Field(
        True,
        union_mode="left_to_right",
        description="How the grounding line is placed within its cell: cryofem (or true), our "
        "scheme; cheng, that of Cheng et al. (2020); false, not at all; or a list of terms among "
        "halved-friction, fading-friction, kinked-slope and carried-shear. A model without "
        "contact takes only true and false.",
    )
    nitsche: float = Field(1.0, ge=0.1, description="Multiplies Nitsche's penalty in Stokes.")

    @field_validator("subgrid")
    @classmethod
    def _store_our_scheme_as_true(cls, given: bool | str | list[str]) -> bool | str | list[str]:
        return True if given == "cryofem" else given

    @model_validator(mode="after")
    def _require_floating_ice(self) -> Self:
        self.require_isothermal()
        self.flow.require_floating_ice()
        if (self.flow.rate_factor, self.flow.glen_exponent) != (_FLOW.rate_factor, 3):
            raise ValueError("the experiment sets Glen's law; scale it with flow.enhancement")
        self.flow.registered.require_subgrid(self.subgrid)
        return self


def marine_sheet(mesh: ExtrudedMesh, settings: Marine, **physics: Any) -> IceSheet:
    """`physics` goes to `create_sheet`."""
    if settings.flow.registered.takes("nitsche"):
        physics["nitsche"] = settings.nitsche
    return create_sheet(mesh, settings, floating=True, subgrid=settings.subgrid, **physics)


def first_line(sheet: IceSheet, y: float | None = None) -> float:
    """The grounding line nearest to x = 0 in km; in 3D, where it meets the side at `y`."""
    points = sheet.grounding_line()
    x = points[:, 0] if y is None else points[np.abs(points[:, 1] - y) < 1e-6, 0]
    is_grounded = sheet.diagnostics()["grounded_area_km2"] > 0
    return float(x.min(initial=is_grounded * sheet.mesh.footprint.points[:, 0].max())) / 1e3


def draw_near_line(axes: "Axes", whole: Snapshot, line: float, reach: float) -> None:
    """Surface, base and bed within `reach` km of the line, beside the surface of free floating."""
    x = whole.points[:, 0] / 1e3
    near = np.argsort(x)[np.abs(np.sort(x) - line) <= reach]
    fields = {name: field.values[near] for name, field in whole.map_fields.items()}
    axes.fill_between(x[near], fields["base"], fields["surface"], color="C0", alpha=0.15)
    for name in ("surface", "base"):
        axes.plot(x[near], fields[name], ".-", color="C0", markersize=3)
    axes.plot(x[near], fields["bed"], color="saddlebrown")
    axes.axvline(line, color="C3", linestyle="--", linewidth=1)
    axes.set(xlabel="x (km)", ylabel="elevation (m)")


def draw_flotation(axes: "Axes", whole: Snapshot, line: float, reach: float, ratio: float) -> None:
    """The share of the ice that lies below the sea, which is `ratio` where it floats freely."""
    x = whole.points[:, 0] / 1e3
    near = np.argsort(x)[np.abs(np.sort(x) - line - reach / 2) <= reach]
    base, thickness = (whole.map_fields[name].values[near] for name in ("base", "thickness"))
    axes.plot(x[near], -base / thickness, ".-", markersize=3)
    axes.axhline(ratio, color="0.3", linestyle="-.", linewidth=1)
    axes.axvline(line, color="C3", linestyle="--", linewidth=1)
    axes.set(xlabel="x (km)", ylabel="draught / thickness", ylim=(ratio - 0.02, ratio + 0.01))
