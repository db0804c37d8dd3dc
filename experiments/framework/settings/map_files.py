"""The settings that name a map, an outline or a mesh in a file of any format and projection."""

from pathlib import Path
from typing import Annotated, Any, override

from pydantic import AfterValidator, Field, model_validator

from cryofem.experiments.framework.settings.sections import Section
from cryofem.files.reading.frames import Along, MapSource
from cryofem.meshes.projections import parse_crs


def _known(text: str) -> str:
    parse_crs(text)
    return f"EPSG:{text}" if text.isdecimal() else text


type Projection = Annotated[str, AfterValidator(_known)]

TRUE_AREAS = Field(
    True,
    description="Whether areas, volumes and fluxes are those on the Earth, where the projection is "
    "known. If false, the map is taken for flat.",
)


class OnEarth(Section):
    """Of a case with mesh.true_areas. Runs from before that setting took the map for flat."""

    @override
    @classmethod
    def lasting(cls) -> dict[str, object]:
        return {"mesh.true_areas": False}


class PlacedFile(Section):
    file: Path = Field(description="The file.")
    crs: Projection | None = Field(None, description="Its projection, if absent or wrong.")
    coordinate_units: str | None = Field(None, description="Likewise its coordinates' units.")

    @property
    def source(self) -> MapSource:
        return MapSource(**{k: v for k, v in self if k in MapSource.__dataclass_fields__})


class _Chosen(Section):
    variable: str | None = Field(None, description="A variable, band or column, if it has several.")
    group: str | None = Field(None, description="The NetCDF group, if several have the variable.")
    record: int | None = Field(None, description="One map of a series, counted from 0.")
    level: int | str | None = Field(
        None, description='Along a vertical axis: counted from 0, or as "10 m", or "top".'
    )
    member: int | str | None = Field(
        None,
        description="Along any further axis, such as an ensemble's: counted from 0, or a label.",
    )
    no_data: float | None = Field(None, description="A fill value that it does not declare.")


class MapFile(_Chosen, PlacedFile):
    """A map in NetCDF, GeoTIFF or a table."""

    units: str | None = Field(None, description="Its units, if absent or wrong.")


class ComponentFile(MapFile):
    """One component of a vector."""

    along: Along | None = Field(
        None, description="Which way it points, if its names and its grid do not tell."
    )


class ShapeFile(PlacedFile):
    """May be given as the file's name alone."""

    @model_validator(mode="before")
    @classmethod
    def _from_a_name(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str | Path) else given


class OutlineFile(ShapeFile):
    layer: str | None = Field(None, description="A GeoPackage's layer, if it has several.")
    where: str | None = Field(None, description="Chooses features, as in \"Name = 'Aletsch'\".")


class AreaFile(_Chosen, OutlineFile):
    """An outline, or a mask that is positive inside."""


def without_settings(section: Section) -> dict[str, Any]:
    """Its values by name, with each file as the readers take it."""

    def plain(value: object) -> object:
        if isinstance(value, dict):
            return {name: plain(item) for name, item in value.items()}
        return value.source if isinstance(value, PlacedFile) else value

    return {name: plain(value) for name, value in section}
