"""The two processes of a step: the ice is carried, and then its momentum is solved."""

import math
import time as clock
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cryofem.base import FloatArray, InputError, SolverError
from cryofem.models.core import BuiltIn
from cryofem.models.sea_ice.inputs import VectorForcing, at_nodes
from cryofem.models.sea_ice.pack_store import PackStore

_TRACE_OF_ICE = 1e-4  # the least thickness (m) and concentration that a node's balance sees
_RUNAWAY_SPEED = 100.0  # m/s


@dataclass(frozen=True, kw_only=True)
class MevpOptions:
    """The subcycles of each step, and how slowly they relax the stress (α) and the velocity (β).

    Their number is fixed: as is usual for mEVP, they approach the implicit solution and stop.
    """

    subcycles: int = 100
    alpha: float = 1500.0
    beta: float = 1500.0

    def __post_init__(self) -> None:
        for name, value, least in (
            ("subcycles", self.subcycles, 1),
            ("alpha", self.alpha, 1),
            ("beta", self.beta, 0),
        ):
            if not least <= value < math.inf:
                raise InputError(f"{name} must be at least {least}, not {value}")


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

    def __init__(self, wind: VectorForcing, ocean: VectorForcing, options: MevpOptions) -> None:
        self._wind, self._ocean, self._options = wind, ocean, options
        self.seconds, self.subcycles = 0.0, 0

    def advance(self, state: PackStore, time: float, step: float, /) -> None:
        nodes, mevp, options = state.nodes, state.mevp, self._options

        def nodal() -> Iterator[FloatArray]:  # one at a time, to spare memory
            yield _at_nodes(state, "thickness")
            yield np.minimum(_at_nodes(state, "concentration"), 1)
            yield from at_nodes(self._wind, nodes, time + step, "wind")
            yield from at_nodes(self._ocean, nodes, time + step, "ocean")

        relaxation = {"step": step, "alpha": options.alpha, "beta": options.beta}
        mevp.begin_step(state.tracers.transport.storage, nodal(), **relaxation)
        start = clock.perf_counter()
        mevp.subcycle(options.subcycles)
        self.seconds += clock.perf_counter() - start
        self.subcycles += options.subcycles
        if state.comm.allreduce(int(not np.abs(mevp.velocity).max() < _RUNAWAY_SPEED)):
            raise SolverError(
                "the ice's speed grows without bound: raise solver.alpha and solver.beta"
            )


def _at_nodes(state: PackStore, name: str) -> FloatArray:
    """The average of the cells' values there, each at least half its cell's mean.

    At the ice's edge, a cell would otherwise push with all its strength on a node of no mass.
    """
    values = state.tracers.at(name, state.nodes.reference)
    np.maximum(values, state.tracers.means(name)[..., None] / 2, out=values)
    return np.maximum(state.nodes.average(values), _TRACE_OF_ICE)
