"""A picture of a model, from a user's script."""

from pathlib import Path

from cryofem.experiments._figures import plot_snapshot
from cryofem.models._snapshots import flow_snapshot
from cryofem.models._stress_balance import StressBalance


def plot(model: StressBalance, path: Path | str, *, field: str = "surface_speed") -> None:
    """Save a map of `field`, or a vertical section of a flowline. Call it on every rank.

    The fields are thickness, base, surface, surface_speed, basal_speed, speed and, for Stokes,
    pressure.
    """
    plot_snapshot(flow_snapshot(model), path, field=field)
