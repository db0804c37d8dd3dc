"""What is given of a glacier: files and numbers in m, yr, Pa and K."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal, override

from cryofem.base import InputError
from cryofem.files.reading.frames import MapSource
from cryofem.files.reading.inputs.naming import NamedInputs

GEOMETRY_INPUTS = ("thickness", "bed", "surface")
SERIES_INPUTS = ("shelf_melt", "mass_balance", "surface_temperature", "geothermal_flux")
SPEED_INPUTS = ("surface_speed", "surface_velocity_x", "surface_velocity_y")
ERROR_INPUTS = ("surface_velocity_error", "surface_velocity_error_x", "surface_velocity_error_y")
MASS_BALANCE_INPUTS = (
    "mass_balance",
    "mass_balance_anomaly",
    "equilibrium_line",
    "mass_balance_gradient",
    "max_mass_balance",
)
GLACIER_MAPS = (
    *GEOMETRY_INPUTS,
    "friction_coefficient",
    *SERIES_INPUTS,
    *SPEED_INPUTS,
    *ERROR_INPUTS,
)

FASTEST_ICE = 5e4  # m/yr, beyond any surge
BELOW_ANY_BED = -1e5  # m: the level of a sea that is not there

_BUFFER_CELLS = 3

type Pairs = Sequence[tuple[float, float]]


def require_matching_errors(given: Collection[str]) -> None:
    """`given` names the inputs that are set, of the observations and their errors."""
    errors = tuple(name for name in ERROR_INPUTS if name in given)
    if errors not in ((), ERROR_INPUTS[:1], ERROR_INPUTS[1:]):
        raise InputError(f"give {ERROR_INPUTS[0]}, or both {' and '.join(ERROR_INPUTS[1:])}")
    if len(errors) == 2 and SPEED_INPUTS[1] not in given:
        raise InputError(f"{errors[0]} has no effect without {SPEED_INPUTS[1]}")
    if errors and not any(name in given for name in SPEED_INPUTS):
        raise InputError(f"{errors[0]} has no effect without an observed speed or velocity")


@dataclass(frozen=True)
class Sea:
    """Its level in m, and the share of floating ice that lies below that."""

    level: float
    draught_ratio: float


@dataclass(frozen=True, kw_only=True)
class GlacierInputs(NamedInputs):
    """Most are the arguments of `cryofem.Glacier` and `cryofem.Climate`, in a valid combination.

    Attributes:
        ice_density: In kg/m³, for a mass balance that is given as a mass.
        duration: None for a single solve.
        takes_other_ice: Whether the ice of another run will replace that of the maps.
        may_equilibrate: Whether a thermal steady state may be sought.
    """

    sea: Sea
    ice_density: float
    friction_units: str
    shelves: bool = False

    thickness: MapSource | float | None = None
    bed: MapSource | float | None = None
    surface: MapSource | float | None = None
    friction_coefficient: MapSource | float | None = None
    surface_speed: MapSource | float | None = None
    surface_velocity_x: MapSource | None = None
    surface_velocity_y: MapSource | None = None
    surface_velocity_error: MapSource | float | None = None
    surface_velocity_error_x: MapSource | None = None
    surface_velocity_error_y: MapSource | None = None

    mass_balance: MapSource | float | None = None
    mass_balance_anomaly: Pairs | None = None
    equilibrium_line: float | None = None
    mass_balance_gradient: float | None = None
    max_mass_balance: float | None = None
    catchment: MapSource | Pairs | None = None
    surface_temperature: MapSource | float | None = None
    temperature_anomaly: Pairs | None = None
    lapse_rate: float | None = None
    geothermal_flux: MapSource | float | None = None
    shelf_melt: MapSource | float | None = None
    sea_level: Pairs | None = None

    resolution: float | None = None
    finest: float | None = None
    outline: MapSource | Pairs | None = None
    mesh_file: MapSource | None = None
    flowline: bool = False
    refine: Literal["adapted", "centroidal"] | None = None
    buffer: float | None = None
    minimum_thickness: float = 1.0

    start: float = 0.0
    duration: float | None = None
    takes_other_ice: bool = False
    may_equilibrate: bool = False

    @property
    def cell_size(self) -> float:
        """The resolution, of all but a mesh from a file."""
        assert self.resolution is not None
        return self.resolution

    @property
    def may_spread(self) -> bool:
        """Whether ice can come to lie where the inputs have none."""
        return self.duration is not None or self.takes_other_ice

    @property
    def default_buffer(self) -> float | None:
        """In m, where the margin is traced, time passes, and no buffer is given."""
        is_traced = self.outline is None and self.mesh_file is None and self.thickness != 0
        if is_traced and self.buffer is None and self.duration is not None:
            return _BUFFER_CELLS * self.cell_size
        return None

    @override
    def map_names(self) -> tuple[str, ...]:
        return GLACIER_MAPS

    @override
    def origin(self, name: str) -> str:
        if self.given(name):
            return super().origin(name)
        return (
            f"{self.called('surface')} minus {self.called('thickness' if name == 'bed' else 'bed')}"
        )
