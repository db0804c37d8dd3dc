"""A region of sea ice from its files, for a script."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from types import NoneType
from typing import Literal

from mpi4py import MPI

from cryofem.base import FloatArray, InputError
from cryofem.experiments.sites.guards import Span
from cryofem.experiments.sites.memory import require_room
from cryofem.files.reading.inputs import (
    File,
    SeaIceInputs,
    Spelling,
    checked_date,
    checked_file,
    checked_map,
    checked_number,
    checked_positive,
    checked_projection,
    require_choice,
    require_flags,
    require_kind,
)
from cryofem.files.reading.sea_ice import read_sea_ice
from cryofem.files.reading.text import blaming


class SeaIceRegion:
    """Reads the land, the ice, the wind and the ocean onto cells in one projection. Collective.

    A map is a number, an `InputFile` or a file's name. Numbers are in m and s.

    Args:
        concentration: The ice-covered share at the start, as a map.
        duration, start: Of the run. Every record of the forcing that it needs is checked.
        thickness, floe_thickness: One of them: the volume per area of the sea, or of the ice.
        land, sea: A mask that is nonzero on land, or one that is so at sea. Without either,
            missing ice is land.
        tracers: Maps of further amounts per area, by name.
        wind_x, wind_y, ocean_x, ocean_y: Maps, of one record or many.
        start_date: At time 0, as in "2020-02-28 06:00"; by default the first that all the
            forcing has reached.
        x, y, resolution: The least and the greatest of each, and the cells' greatest side.
            Without them the cells are those of the mask, or else of the ice.
        periodic, true_areas: As for `SeaIceGrid`.
        crs: The projection to work in, and that of files without one; by default the first file's.

    Attributes:
        grid, thickness, concentration, tracers, wind, ocean: The arguments of `SeaIce`. A wind or
            an ocean that changes with time refuses any time outside the start and the duration.
        start_date: None if neither the script nor a file gives one.
    """

    def __init__(
        self,
        *,
        concentration: File | float,
        duration: float,
        start: float = 0.0,
        thickness: File | float | None = None,
        floe_thickness: File | float | None = None,
        land: File | None = None,
        sea: File | None = None,
        tracers: Mapping[str, File | float] | None = None,
        wind_x: File | float = 0.0,
        wind_y: File | float = 0.0,
        ocean_x: File | float = 0.0,
        ocean_y: File | float = 0.0,
        start_date: str | None = None,
        x: tuple[float, float] | None = None,
        y: tuple[float, float] | None = None,
        resolution: float | None = None,
        periodic: bool | Literal["x", "y"] = False,
        true_areas: bool = True,
        crs: str | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        def optional[T](check: Callable[..., T], name: str, given: object, *more: str) -> T | None:
            return None if given is None else check(name, given, *more)

        require_choice("periodic", periodic, (False, True, "x", "y"))
        require_flags(true_areas=true_areas)
        require_kind("tracers", tracers, (Mapping, NoneType), "a dictionary of maps")
        inputs = SeaIceInputs(
            called=Spelling(others={"box": "the box of x and y"}),
            concentration=checked_map("concentration", concentration),
            duration=checked_number("duration", duration, 0),
            start=checked_number("start", start),
            thickness=optional(checked_map, "thickness", thickness),
            floe_thickness=optional(checked_map, "floe_thickness", floe_thickness),
            land=optional(checked_file, "land", land, "mask"),
            sea=optional(checked_file, "sea", sea, "mask"),
            tracers={n: checked_map(f"tracers.{n}", v, "mask") for n, v in (tracers or {}).items()},
            wind_x=checked_map("wind_x", wind_x, "component"),
            wind_y=checked_map("wind_y", wind_y, "component"),
            ocean_x=checked_map("ocean_x", ocean_x, "component"),
            ocean_y=checked_map("ocean_y", ocean_y, "component"),
            start_date=optional(_checked_date, "start_date", start_date),
            x=optional(_checked_extent, "x", x),
            y=optional(_checked_extent, "y", y),
            resolution=optional(checked_positive, "resolution", resolution),
            periodic=periodic,
            true_areas=true_areas,
            crs=optional(checked_projection, "crs", crs),
        )
        _require_one_of_each(inputs)
        cells, forcing = read_sea_ice(inputs, comm, partial(require_room, comm))

        def vector(name: str) -> Callable[[FloatArray, float], list[FloatArray]]:
            span, values = Span(name, "SeaIceRegion", start, duration, "s"), forcing.vector(name)
            return span.guarding(values) if forcing.changes_with_time(name) else values

        self.grid, self.start_date, self.tracers = cells.grid, forcing.start_date, cells.tracers
        self.thickness, self.concentration = cells.thickness, cells.concentration
        self.wind, self.ocean = vector("wind"), vector("ocean")


def _checked_date(name: str, given: object) -> str:
    with blaming(name):
        return checked_date(given)


def _checked_extent(name: str, given: object) -> tuple[float, float]:
    if not isinstance(given, Collection) or len(given) != 2:
        raise InputError(f"{name} must be (least, greatest), not {given!r:.80}")
    least, greatest = (checked_number(name, value) for value in given)
    if not least < greatest:
        raise InputError(f"{name} must be (least, greatest), not ({least:g}, {greatest:g})")
    return least, greatest


def _require_one_of_each(inputs: SeaIceInputs) -> None:
    if inputs.land and inputs.sea:
        raise InputError("give land or sea, not both")
    if len(inputs.given("thickness", "floe_thickness")) != 1:
        raise InputError("give exactly one of thickness and floe_thickness")
    if len(inputs.given("x", "y", "resolution")) not in (0, 3):
        raise InputError("give all of x, y and resolution, or none for an input's own cells")
    if inputs.resolution is None and inputs.grid_source is None:
        raise InputError(
            "neither a mask nor the initial ice is a map, so there are no cells to take: give x, y "
            "and resolution"
        )
