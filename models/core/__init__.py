"""One state, many processes: the step, the time loop and the budget of every model."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.core.budget import MassBudget
    from cryofem.models.core.simulation import (
        Evolving,
        Simulation,
        Stateful,
        Stored,
        UnaffectedByStep,
        require_an_end,
    )
else:
    __getattr__ = on_first_use(__name__)
