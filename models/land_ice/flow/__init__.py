"""The flow `models` and their `registry`, and a folder for each kind of part that they compose."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.flow.models import (
        BlatterPattyn,
        Coupled,
        Diva,
        MarineBlatterPattyn,
        MarineStokes,
        ShallowIce,
        ShallowShelf,
        Stokes,
    )
    from cryofem.models.land_ice.flow.registry import FLOW_MODELS, Registered
    from cryofem.models.land_ice.flow.stress_balance import FlowModel, StressBalance
else:
    __getattr__ = on_first_use(__name__)
