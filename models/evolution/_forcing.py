"""Climate and other inputs that may change with time."""

import dis
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from types import CodeType

import numpy as np
from numpy.typing import ArrayLike

from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._extruded import ExtrudedMesh
from cryofem.models.evolution._time_means import time_mean

type Forcing = float | Callable[[FloatArray, float], ArrayLike]
"""A number, or a function of ``x`` and the time in yr.

``x`` has shape (dimension + 1, points): the map coordinates, then the surface's elevation, in m.
"""


class RecordedForcing(ABC):
    """A forcing that knows its own means in time, so that it need not be sampled."""

    @abstractmethod
    def __call__(self, x: FloatArray, time: float) -> FloatArray: ...

    @abstractmethod
    def mean(self, x: FloatArray, start: float, end: float) -> FloatArray: ...

    @abstractmethod
    def yearly_mean(self, x: FloatArray, time: float) -> FloatArray:
        """Over the year after `time`, or the nearest that it has."""


def evaluate(
    forcing: Forcing, mesh: ExtrudedMesh, time: float, name: str, level: FloatArray | None = None
) -> FloatArray:
    """Finite values at the vertices. `level`, above the tilted plane, stands in for the surface."""
    return _sampler(forcing, mesh, name, level)(time)


def step_mean(
    forcing: Forcing,
    mesh: ExtrudedMesh,
    time: float,
    step: float,
    name: str,
    level: FloatArray | None = None,
    *,
    ceiling: float = math.inf,
) -> FloatArray:
    """As `evaluate`, but the mean over the `step` after `time`, on the present geometry.

    An infinite step, as to a steady state, has the mean of one year. A `ceiling` caps a function
    at each moment; a `RecordedForcing` sees to that itself.
    """
    end = time + (1 if math.isinf(step) else step)
    if isinstance(forcing, RecordedForcing):

        def mean(x: FloatArray, _: float) -> FloatArray:
            return forcing.yearly_mean(x, time) if math.isinf(step) else forcing.mean(x, time, end)

        return np.minimum(evaluate(mean, mesh, time, name, level), ceiling)
    at = _sampler(forcing, mesh, name, level)
    if not callable(forcing) or (inspect.isfunction(forcing) and _ignores_time(forcing.__code__)):
        return np.minimum(at((time + end) / 2), ceiling)
    return time_mean(lambda moment: np.minimum(at(moment), ceiling), time, end, mesh.comm)


def _sampler(
    forcing: Forcing, mesh: ExtrudedMesh, name: str, level: FloatArray | None
) -> Callable[[float], FloatArray]:
    vertices = mesh._nodes(1)
    if not callable(forcing):
        return lambda _: vertices.sample(forcing, name)
    z = (mesh._surface.array if level is None else level) + vertices.points @ mesh._tilt
    return lambda time: vertices.sample(
        lambda x: forcing(np.vstack([x, z]), time), f"{name} at {time:g} yr"
    )


@lru_cache(maxsize=64)
def _ignores_time(code: CodeType) -> bool:
    """Whether a function never mentions its second argument, as in ``lambda x, _: x[0]``."""
    if code.co_argcount < 2:
        return False
    mentioned = set()
    for instruction in dis.get_instructions(code):
        names = (
            instruction.argval if isinstance(instruction.argval, tuple) else [instruction.argval]
        )
        mentioned |= {name for name in names if isinstance(name, str)}
    return mentioned.isdisjoint({code.co_varnames[1], "locals", "vars", "eval", "exec", "evaluate"})
