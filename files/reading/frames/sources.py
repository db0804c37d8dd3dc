"""How a map in a file is named, and the area for which it is read."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from cryofem.base import InputError
from cryofem.meshes.projections import Window

type Along = Literal["east-north", "axes", "grid-lines"]

SELECTORS = ("group", "record", "level", "member")
TOP = "top"


@dataclass(frozen=True)
class MapSource:
    """As the arguments of `read_grid`, where `crs` is called `file_crs`.

    Attributes:
        usual_level: Taken if the variable has levels and none is chosen.
        along: Which way a component of a vector points.
        layer, where: Choose among outlines.
    """

    file: Path
    variable: str | None = None
    group: str | None = None
    record: int | None = None
    level: int | str | None = None
    member: int | str | None = None
    units: str | None = None
    no_data: float | None = None
    crs: str | None = None
    coordinate_units: str | None = None
    usual_level: str | None = None
    along: Along | None = None
    layer: str | None = None
    where: str | None = None

    @property
    def origin(self) -> str:
        """For messages."""
        return f"'{self.variable}' in {self.file}" if self.variable else str(self.file)


@dataclass(frozen=True)
class Area:
    """Where a model needs values. Lengths are in m.

    Attributes:
        crs: The model's projection.
        window: Only this and a margin are read.
        spacing: Finer cells are averaged in blocks of at most this size.
        assumed: The projection of files that name none, if not `crs`.
    """

    crs: str | None = None
    window: Window | None = None
    spacing: float | None = None
    assumed: str | None = None

    def __post_init__(self) -> None:
        if self.spacing is not None and not 0 < self.spacing < math.inf:
            raise InputError(f"spacing must be a positive number of metres, not {self.spacing!r}")
        if (box := self.window) is not None and not (box[0] <= box[2] and box[1] <= box[3]):
            raise InputError(
                f"window must be (least x, least y, greatest x, greatest y), not {box}"
            )
