"""What the land-ice cases share: settings, and the steps from them to results."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.experiments.land_ice.building import (
        coupled_work,
        create_flow,
        create_sheet,
        extrude,
        require_flow_memory,
    )
    from cryofem.experiments.land_ice.inverting import (
        Fitted,
        Inversion,
        calibrate_parameter,
        calibrate_parameters,
        has_begun_to_fit,
    )
    from cryofem.experiments.land_ice.report import draw_report
    from cryofem.experiments.land_ice.running import (
        Finished,
        add_processes,
        evolve,
        finish,
        record,
        solve_once,
    )
    from cryofem.experiments.land_ice.settings import Flow, LandIce, Mesh, Solver, Thermal
else:
    __getattr__ = on_first_use(__name__)
