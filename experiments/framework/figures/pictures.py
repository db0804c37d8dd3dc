"""A picture of a model, from a user's script."""

from pathlib import Path

from cryofem.experiments.framework.figures.drawing import plot_snapshot
from cryofem.experiments.framework.recording import Model, snapshot_of


def plot(model: Model, path: Path | str, *, field: str | None = None) -> None:
    """Save a map of `field`, or a vertical section of a flowline. Call it on every rank.

    The fields are those that `save_fields` writes. The default is the speed at the surface.
    """
    snapshot = snapshot_of(model)
    usual = "surface_speed" if "surface_speed" in snapshot.map_fields else "speed"
    plot_snapshot(snapshot, path, field=field or usual)
