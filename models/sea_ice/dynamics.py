"""The two processes of a step: the ice is carried, and then its momentum is solved."""

import logging
import math
import time as clock
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cryofem.base import FloatArray, InputError, SolverError
from cryofem.kernels.seaice import Mevp, MevpProblem
from cryofem.models.core import AddedTerms, BuiltIn, UnaffectedByStep
from cryofem.models.sea_ice.extra_terms import read_term, try_term
from cryofem.models.sea_ice.inputs import VectorForcing, at_nodes
from cryofem.models.sea_ice.pack_store import PackStore
from cryofem.models.sea_ice.reference import AddedTerm, ReferenceMevp

_log = logging.getLogger("cryofem")
_RUNAWAY_SPEED = 100.0  # m/s
_HOPELESS_STEP = 1e-3  # s; ever shorter steps would creep up to that speed without end


@dataclass(frozen=True, kw_only=True)
class MevpOptions:
    """The subcycles of each step, and how slowly they relax the stress (α) and the velocity (β).

    Their number is fixed: as is usual for mEVP, they approach the implicit solution and stop.
    With `reference`, DOLFINx evaluates the forms of the momentum and of the transport, slowly.
    """

    subcycles: int = 100
    alpha: float = 1500.0
    beta: float = 1500.0
    reference: bool = False

    def __post_init__(self) -> None:
        for name, value, least in (
            ("subcycles", self.subcycles, 1),
            ("alpha", self.alpha, 1),
            ("beta", self.beta, 0),
        ):
            if not least <= value < math.inf:
                raise InputError(f"{name} must be at least {least}, not {value}")
        if not isinstance(self.reference, bool | np.bool_):
            raise InputError(f"reference must be True or False, not {self.reference!r}")


class Drift(BuiltIn[PackStore]):
    """With the velocity of the step before."""

    def advance(self, state: PackStore, _time: float, step: float, /) -> None:
        state.tracers.set_velocity(state.mevp.velocity)
        state.tracers.transport.advance(step)


class Subcycling(BuiltIn[PackStore]):
    """The momentum, by mEVP.

    Attributes:
        seconds, subcycles: This rank's, so far.
    """

    def __init__(
        self, problem: MevpProblem, wind: VectorForcing, ocean: VectorForcing, options: MevpOptions
    ) -> None:
        self._problem, self._wind, self._ocean, self._options = problem, wind, ocean, options
        self._unread: AddedTerms | None = None
        self._term: AddedTerm | None = None
        self.seconds, self.subcycles = 0.0, 0

    def expect_term(self, state: PackStore, terms: AddedTerms) -> None:
        """For the first step to add, since it may use the model that is still being built."""
        try_term(terms, state)
        self._unread = terms

    def add_term(self, state: PackStore, terms: AddedTerms) -> None:
        """On the tuned path if that can follow."""
        term, is_chosen = read_term(terms, state), self._options.reference
        if is_chosen or term.obstacle:
            state.mevp = ReferenceMevp(self._problem, term)
        else:
            state.mevp = Mevp(self._problem, term.nodal)
        if term.obstacle and not is_chosen:
            _log.warning(
                "extra_terms: with %s the momentum runs on the slow reference path, since %s",
                *(term.name, term.obstacle),
            )
        self._term, self._unread = term, None

    def advance(self, state: PackStore, time: float, step: float, /) -> None:
        if self._unread is not None:
            self.add_term(state, self._unread)
        nodes, mevp, options = state.nodes, state.mevp, self._options
        if self._term:
            for name, mirror in state.mirrors.items():
                mirror.write(state.at_nodes(name))
            self._term.begin_step()

        def nodal() -> Iterator[FloatArray]:  # one at a time, to spare memory
            yield state.at_nodes("thickness")
            yield state.at_nodes("concentration")
            yield from at_nodes(self._wind, nodes, time + step, "wind")
            yield from at_nodes(self._ocean, nodes, time + step, "ocean")

        relaxation = {"step": step, "alpha": options.alpha, "beta": options.beta}
        mevp.begin_step(state.tracers.transport.storage, nodal(), **relaxation)
        start = clock.perf_counter()
        mevp.subcycle(options.subcycles)
        self.seconds += clock.perf_counter() - start
        self.subcycles += options.subcycles
        if state.comm.allreduce(int(not np.abs(mevp.velocity).max() < _RUNAWAY_SPEED)):
            advice = "raise solver.alpha and solver.beta"
            if self._term:
                advice += (
                    f", or see that the term {self._term.name} is finite, also at rest, and that "
                    "a drag in it has a plus sign"
                )
            kind = UnaffectedByStep if step < _HOPELESS_STEP else SolverError
            raise kind(f"the ice's speed grows without bound: {advice}")
