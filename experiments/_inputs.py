"""The `inputs` of a user's glacier: numbers or grids, read and checked before any meshing."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from cryofem.experiments._settings import Section, Unit
from cryofem.files._grids import Grid, read_grid
from cryofem.forms._constants import Constants
from cryofem.meshes._arrays import BoolArray, FloatArray
from cryofem.meshes._errors import InputError
from cryofem.meshes._tracing import TRACE_OF_ICE

type Map = Grid | float

_FRICTION_UNIT = Unit("Pa m^-1/{friction_exponent} yr^1/{friction_exponent}")
_PLAUSIBLE = {
    "thickness": (0, 6000),
    "bed": (-9000, 9000),
    "surface": (-9000, 9000),
    "friction_coefficient": (0, np.inf),
}
_NOTABLE_SHARE_AFLOAT = 0.01

_log = logging.getLogger("cryofem")


class Variable(Section):
    """A map in a NetCDF file."""

    file: Path = Field(description="A NetCDF file.")
    variable: str = Field(description="The variable's name in the file.")
    units: str | None = Field(None, description="Its units, if the file's are absent or wrong.")


class Inputs(Section):
    """Each is a constant or a variable in a file."""

    thickness: Variable | Annotated[float, Unit("m")] | None = Field(
        None, description="Ice thickness. Give any two of thickness, bed and surface."
    )
    bed: Variable | Annotated[float, Unit("m")] | None = Field(
        None, description="Elevation of the bed above sea level."
    )
    surface: Variable | Annotated[float, Unit("m")] | None = Field(
        None, description="Elevation of the surface above sea level."
    )
    friction_exponent: float = Field(
        1.0, ge=1, le=100, description="Exponent m of the friction law, stress = C speed^(1/m)."
    )
    friction_coefficient: Variable | Annotated[float, _FRICTION_UNIT] | None = Field(
        None, description="Coefficient C of the friction law. Without it the bed is frozen."
    )

    @model_validator(mode="after")
    def _require_two_of_three(self) -> Self:
        given = [
            name for name in ("thickness", "bed", "surface") if getattr(self, name) is not None
        ]
        if len(given) != 2:
            raise ValueError(
                f"give exactly two of thickness, bed and surface, not: {', '.join(given) or 'none'}"
            )
        if self.friction_coefficient is None and self.friction_exponent != 1:
            raise ValueError("friction_exponent has no effect without friction_coefficient")
        return self


@dataclass(frozen=True)
class Glacier:
    """Maps without gaps, in m, yr and Pa.

    Attributes:
        maps: "thickness", one of "bed" and "surface", and perhaps "friction_coefficient".
        area: Of the outline or, without one, of the ice, in m².
    """

    maps: dict[str, Map]
    area: float


def read_glacier(inputs: Inputs, outline: FloatArray | None, minimum_thickness: float) -> Glacier:
    """Read the inputs, and refuse what is absent or absurd under the ice. Not collective."""
    sources = {name: getattr(inputs, name) for name in _PLAUSIBLE}
    units = dict.fromkeys(_PLAUSIBLE, "m")
    units["friction_coefficient"] = _FRICTION_UNIT.given(dict(inputs))
    maps = {n: _read(n, source, units[n]) for n, source in sources.items() if source is not None}

    def origin(name: str) -> str:
        source = sources[name]
        if source is None:
            return "inputs.surface minus inputs.bed"
        where = f" ('{source.variable}' in {source.file})" if isinstance(source, Variable) else ""
        return f"inputs.{name}{where}"

    if outline is not None:
        for name, values in maps.items():
            _require_cover(origin(name), values, outline, "mesh.outline")
    thickness = _ice_only(maps["thickness"] if "thickness" in maps else _between(maps))
    ice = _Ice(thickness, outline)
    ice.require_some(origin("thickness"), minimum_thickness)
    for name, values in (maps | {"thickness": thickness}).items():
        _require_cover(origin(name), values, ice.points, "the ice")
        maps[name] = _repaired(origin(name), values, _PLAUSIBLE[name], units[name], ice)
    ice.require_breadth(origin("thickness"))
    friction = maps.get("friction_coefficient")
    if friction is not None and not np.any(sample(friction, ice.points) > 0):
        raise InputError(f"{origin('friction_coefficient')} is zero: nothing would hold the ice")
    _warn_if_afloat(maps, ice.points)
    if "surface" in maps:
        maps.pop("bed", None)
    return Glacier(maps, ice.area)


def sample(values: Map, points: FloatArray) -> FloatArray:
    """A map at rows of x and y. Just beyond a grid, where a margin may lie, its edge continues."""
    if not isinstance(values, Grid):
        return np.full(len(points), values)
    return values.sample(np.clip(points, *_corners(values)))


class _Ice:
    """Where the ice is. `points` are the grid's and the outline's that have any."""

    def __init__(self, thickness: Map, outline: FloatArray | None) -> None:
        from cryofem.meshes._polygons import checked_polygon

        self._thickness = thickness
        self._outline = None if outline is None else checked_polygon(outline)
        candidates = [] if outline is None else [outline]
        if isinstance(thickness, Grid):
            candidates.append(_points(thickness, thickness.values > 0))
        points = np.concatenate(candidates)
        self.points = points[self.covers(points)]

    @property
    def area(self) -> float:
        if self._outline is not None:
            return float(self._outline.area)
        grid = self._thickness
        assert isinstance(grid, Grid)
        return float(np.gradient(grid.y) @ (grid.values > 0) @ np.gradient(grid.x))

    def covers(self, points: FloatArray) -> BoolArray:
        import shapely

        ice = self._thickness
        covered = (ice.sample(points) if isinstance(ice, Grid) else sample(ice, points)) > 0
        if self._outline is not None:
            covered &= shapely.intersects_xy(self._outline, points)
        return covered

    def require_some(self, origin: str, minimum_thickness: float) -> None:
        where = "" if self._outline is None else " inside mesh.outline"
        if len(self.points) == 0:
            raise InputError(f"{origin}: there is no ice{where}: the thickness is nowhere positive")
        if (greatest := sample(self._thickness, self.points).max()) < minimum_thickness:
            raise InputError(
                f"{origin}: the ice{where} is at most {greatest:.3g} m thick, which is less than "
                "mesh.minimum_thickness. Are its units right?"
            )

    def require_breadth(self, origin: str) -> None:
        """Coordinates in km that were taken for metres make a tower of an ice sheet."""
        if self._outline is not None:
            extent, frame = "mesh.outline", self._outline.bounds
        else:
            assert isinstance(self._thickness, Grid)
            extent, frame = "its grid", _corners(self._thickness)
        breadth = np.ptp(np.reshape(frame, (2, 2)), axis=0).max()
        if (greatest := sample(self._thickness, self.points).max()) > breadth / 2:
            raise InputError(
                f"{origin}: the ice is {greatest:.4g} m thick, but {extent} is only {breadth:.4g} "
                "m across. Are its coordinates in km? Without units they are taken to be in m."
            )


def _read(name: str, source: Variable | float, units: str) -> Map:
    if not isinstance(source, Variable):
        return source
    try:
        return read_grid(source.file, source.variable, units, units=source.units)
    except InputError as error:
        raise InputError(f"inputs.{name}: {error}") from None


def _between(maps: dict[str, Map]) -> Map:
    """Surface minus bed, but no more than the freeboard can carry: the sea is not ice."""
    constants = Constants()
    surface, bed = (_without_absurd(maps[name], _PLAUSIBLE[name]) for name in ("surface", "bed"))
    grid = next((values for values in (surface, bed) if isinstance(values, Grid)), None)
    points = np.zeros((1, 2)) if grid is None else _points(grid, np.full(grid.values.shape, True))
    top, bottom = (m.sample(points) if isinstance(m, Grid) else m for m in (surface, bed))
    freeboard_share = 1 - constants.ice_density / constants.seawater_density
    thickness = np.minimum(top - bottom, (top - constants.sea_level) / freeboard_share)
    if grid is None:
        return float(thickness)
    return replace(grid, values=thickness.reshape(grid.values.shape))


def _ice_only(thickness: Map) -> Map:
    """Zero where the thickness is missing, negative or a mere trace."""
    if not isinstance(thickness, Grid):
        return thickness
    return replace(
        thickness, values=np.where(thickness.values >= TRACE_OF_ICE, thickness.values, 0)
    )


def _without_absurd(values: Map, limits: tuple[float, float]) -> Map:
    if not isinstance(values, Grid):
        return values
    absurd = (values.values < limits[0]) | (values.values > limits[1])
    return replace(values, values=np.where(absurd, np.nan, values.values))


def _repaired(origin: str, values: Map, limits: tuple[float, float], units: str, ice: _Ice) -> Map:
    """Fill what is missing or absurd off the ice, and gaps that reach one cell under it."""
    from scipy.ndimage import maximum_filter

    expected = f"outside the plausible {limits[0]:g} to {limits[1]:g} {units}"
    if not isinstance(values, Grid):
        if not limits[0] <= values <= limits[1]:
            raise InputError(f"{origin} is {values:g} {units}, {expected}")
        return values
    plausible = _without_absurd(values, limits)
    assert isinstance(plausible, Grid)
    known = ~np.isnan(plausible.values)
    absurd = ~known & ~np.isnan(values.values)
    points = _points(values, absurd)
    for k in np.flatnonzero(ice.covers(points))[:1]:
        raise InputError(
            f"{origin} is {values.values[absurd][k]:g} {units} at {_place(points[k])}, {expected}. "
            "Are its units right, and is its fill value declared?"
        )
    points = _points(values, ~maximum_filter(known, size=3))
    if len(gaps := points[ice.covers(points)]) or not known.any():
        raise InputError(
            f"{origin} has no value under the ice at {_place([*gaps, *ice.points[:1]][0])}"
        )
    return plausible.filled()


def _require_cover(origin: str, values: Map, points: FloatArray, what: str) -> None:
    if not isinstance(values, Grid):
        return
    low, high = _corners(values)
    slack = np.array([np.diff(values.x).max(), np.diff(values.y).max()]) / 2
    for point in points[np.any((points < low - slack) | (points > high + slack), axis=1)][:1]:
        raise InputError(
            f"{origin} does not cover {what} at {_place(point)}: its grid spans x = {low[0]:.7g} "
            f"to {high[0]:.7g} m and y = {low[1]:.7g} to {high[1]:.7g} m. "
            "Do they have the same projection and units?"
        )


def _warn_if_afloat(maps: dict[str, Map], points: FloatArray) -> None:
    constants = Constants()
    thickness = sample(maps["thickness"], points)
    base = (
        sample(maps["bed"], points)
        if "bed" in maps
        else sample(maps["surface"], points) - thickness
    )
    draft = thickness * constants.ice_density / constants.seawater_density
    if (share := np.mean(constants.sea_level - base >= draft)) > _NOTABLE_SHARE_AFLOAT:
        _log.warning("%.0f %% of the ice would float, but is treated as grounded", 100 * share)


def _corners(grid: Grid) -> FloatArray:
    return np.array([[grid.x[0], grid.y[0]], [grid.x[-1], grid.y[-1]]])


def _points(grid: Grid, chosen: BoolArray) -> FloatArray:
    rows, columns = np.nonzero(chosen)
    return np.column_stack([grid.x[columns], grid.y[rows]])


def _place(point: FloatArray) -> str:
    return f"x = {point[0]:.7g} m, y = {point[1]:.7g} m"
