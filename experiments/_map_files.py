"""The settings that name a map, an outline or a mesh in a file of any format and projection."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from cryofem.experiments._settings import Section
from cryofem.files._projections import parse_crs


def _known(text: str) -> str:
    parse_crs(text)
    return f"EPSG:{text}" if text.isdecimal() else text


type Projection = Annotated[str, AfterValidator(_known)]


class PlacedFile(Section):
    file: Path = Field(description="The file.")
    crs: Projection | None = Field(None, description="Its projection, if absent or wrong.")
    coordinate_units: str | None = Field(None, description="Likewise its coordinates' units.")

    @property
    def placement(self) -> dict[str, Any]:
        """As the readers take it."""
        return {"file_crs": self.crs, "coordinate_units": self.coordinate_units}


class MapFile(PlacedFile):
    """A map in NetCDF, GeoTIFF or a table."""

    variable: str | None = Field(None, description="A variable, band or column, if it has several.")
    units: str | None = Field(None, description="Its units, if absent or wrong.")
    no_data: float | None = Field(None, description="A fill value that it does not declare.")
    record: int | None = Field(None, description="One map of a series, counted from 0.")

    @property
    def options(self) -> dict[str, Any]:
        """For `read_grid`."""
        return self.placement | {name: getattr(self, name) for name in _GRID_OPTIONS}


_GRID_OPTIONS = ("units", "no_data", "record")


class ShapeFile(PlacedFile):
    """May be given as the file's name alone."""

    @model_validator(mode="before")
    @classmethod
    def _from_a_name(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str | Path) else given


class OutlineFile(ShapeFile):
    layer: str | None = Field(None, description="A GeoPackage's layer, if it has several.")
    where: str | None = Field(None, description="Chooses features, as in \"Name = 'Aletsch'\".")


class AreaFile(OutlineFile):
    """An outline, or a mask that is positive inside."""

    variable: str | None = Field(None, description="A mask's variable, band or column.")
    no_data: float | None = Field(None, description="A fill value that a mask does not declare.")
    record: int | None = Field(None, description="One mask of a series, counted from 0.")
