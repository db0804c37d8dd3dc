"""Physical constants."""

from dataclasses import asdict, dataclass

from cryofem.forms._laws import require_positive


@dataclass(frozen=True, kw_only=True)
class Constants:
    """Densities in kg/m³, gravity in m/s², and the sea's level in m."""

    ice_density: float = 910.0
    seawater_density: float = 1028.0
    gravity: float = 9.81
    sea_level: float = 0.0

    def __post_init__(self) -> None:
        require_positive(**{k: v for k, v in asdict(self).items() if k != "sea_level"})
