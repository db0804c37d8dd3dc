"""Physical constants."""

from dataclasses import asdict, dataclass

from cryofem.forms.laws.flow_and_friction import require_positive


@dataclass(frozen=True, kw_only=True)
class Constants:
    """In SI units. The defaults for ice are those of EISMINT2.

    Attributes:
        water_density: Of meltwater.
        melting_slope: How fast the melting point falls with pressure, in K/Pa.
    """

    ice_density: float = 910.0
    seawater_density: float = 1028.0
    gravity: float = 9.81
    sea_level: float = 0.0
    water_density: float = 1000.0
    heat_capacity: float = 2009.0
    conductivity: float = 2.1
    latent_heat: float = 3.35e5
    melting_slope: float = 9.7e-8

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if name != "sea_level":
                require_positive(**{name: value}, or_zero=name == "melting_slope")


def specific_weight(constants: Constants) -> float:
    """ρ g of ice, in Pa/m."""
    return constants.ice_density * constants.gravity


def draught_ratio(constants: Constants) -> float:
    """The share of floating ice that lies below the sea's surface."""
    return constants.ice_density / constants.seawater_density
