"""The figure of a user's glacier."""

from dataclasses import replace

from cryofem.base import Field
from cryofem.experiments.framework.cases import Run
from cryofem.experiments.glacier.settings import GlacierSettings
from cryofem.experiments.land_ice import Finished, draw_report
from cryofem.files.reading.glacier.ice import observed_at
from cryofem.files.reading.maps import Map
from cryofem.models.land_ice.sheet import IceSheet


def report(
    sheet: IceSheet, finished: Finished, observed: Map | None, settings: GlacierSettings, run: Run
) -> None:
    """With the observed speed and the fitted fields, if there are any."""
    whole = finished.whole
    further = list(settings.inversion.names) if settings.inversion else []
    if observed is not None:
        speed = Field(observed_at(observed, whole.points), "m yr-1", "observed surface speed")
        whole = replace(whole, map_fields=whole.map_fields | {"observed_speed": speed})
        further.insert(0, "observed_speed")
    draw_report(sheet, whole, finished.rows, run, settings.flow.name, further)
