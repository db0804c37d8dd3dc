"""A file as a script names it."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path

from cryofem.files.reading.frames import Along


@dataclass(frozen=True)
class InputFile:
    """A map, an outline or a mesh in a file of any format. State only what it lacks or has wrong.

    Where the file's name says enough, the name alone will do in its place.

    Attributes:
        variable: A variable, band or column, by name or by number from 1; needless if it is alone.
        units: Of its values.
        no_data: A fill value that it does not declare.
        group: The NetCDF group, if several have the variable.
        record: One map of a series, counted from 0.
        level: Along a vertical axis: an index, a height or depth such as "10 m", or "top".
        member: Along any further axis, such as an ensemble's: an index or a label.
        along: Which way a component of a vector points, if its names and its grid do not tell.
        layer: Of a GeoPackage that has several.
        where: Chooses outlines by their attributes, as in "RGIId = 'RGI60-11.00897'".
        crs: The file's own projection.
        coordinate_units: Such as "km".
    """

    file: Path | str
    variable: str | int | None = None
    _: KW_ONLY
    units: str | None = None
    no_data: float | None = None
    group: str | None = None
    record: int | None = None
    level: int | str | None = None
    member: int | str | None = None
    along: Along | None = None
    layer: str | None = None
    where: str | None = None
    crs: str | None = None
    coordinate_units: str | None = None


type File = InputFile | Path | str
