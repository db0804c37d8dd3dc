"""A picture of a model, from a user's script."""

from pathlib import Path

from cryofem.experiments._figures import plot_snapshot
from cryofem.models._snapshots import land_ice_snapshot
from cryofem.models.evolution._ice_sheet import IceSheet
from cryofem.models.flow._stress_balance import StressBalance
from cryofem.models.seaice._sea_ice import SeaIce
from cryofem.models.seaice._snapshot import sea_ice_snapshot


def plot(
    model: StressBalance | IceSheet | SeaIce, path: Path | str, *, field: str | None = None
) -> None:
    """Save a map of `field`, or a vertical section of a flowline. Call it on every rank.

    The fields are thickness, base, surface, surface_speed, basal_speed, speed and, for Stokes,
    pressure. An ice sheet with enthalpy adds temperature, basal_temperature, water_fraction,
    basal_melt_rate and basal_water. Sea ice has those of `SeaIce.cell_means`. The default is the
    speed at the surface.
    """
    if isinstance(model, SeaIce):
        plot_snapshot(sea_ice_snapshot(model), path, field=field or "speed")
    else:
        plot_snapshot(land_ice_snapshot(model), path, field=field or "surface_speed")
