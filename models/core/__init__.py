"""One state, many processes: the step, the time loop and the budget of every model."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.core.added_terms import AddedTerms, TermFunction, is_linear
    from cryofem.models.core.budget import GAIN
    from cryofem.models.core.model import Model
    from cryofem.models.core.process import BuiltIn, Process
    from cryofem.models.core.simulation import Simulation
    from cryofem.models.core.state import State
    from cryofem.models.core.store import Points, Store
    from cryofem.models.core.stored import ACCOUNT, ADDED, Laws, Stateful, Stored
    from cryofem.models.core.time_loop import Evolving, UnaffectedByStep, require_an_end
else:
    __getattr__ = on_first_use(__name__)
