"""Climate and other inputs that may change with time."""

import dis
import inspect
import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from types import CodeType

from mpi4py import MPI
import numpy as np
from numpy.typing import ArrayLike

from cryofem.base import FloatArray, together
from cryofem.meshes.columns import ColumnMesh
from cryofem.models.land_ice.forcing.time_means import has_seasons, is_smooth, time_mean

_log = logging.getLogger("cryofem")
_NEARLY_A_YEAR = 1 - 1e-6
_READERS_OF_LOCALS = "locals", "vars", "eval", "exec", "evaluate"  # the last is numexpr's
_MOMENT = 1e-9  # of a step or a year: to stay on one side of a jump, whatever the round-off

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
    def is_smooth(self, start: float, end: float) -> bool:
        """Whether it has neither seasons nor jumps, in an interval of at least a year."""

    @abstractmethod
    def without_seasons(self, x: FloatArray, time: float) -> FloatArray: ...


def evaluate(
    forcing: Forcing, mesh: ColumnMesh, time: float, name: str, level: FloatArray | None = None
) -> FloatArray:
    """Finite values at the vertices. `level`, above the tilted plane, stands in for the surface."""
    return _sampler(forcing, mesh, name, level)(time)


def step_mean(
    forcing: Forcing,
    mesh: ColumnMesh,
    time: float,
    step: float,
    name: str,
    level: FloatArray | None = None,
    *,
    ceiling: float = math.inf,
) -> FloatArray:
    """As `evaluate`, but the mean over the `step` after `time`, on the present geometry.

    A `ceiling` caps a function at each moment; a `RecordedForcing` sees to that itself.
    """
    end = time + step
    if isinstance(forcing, RecordedForcing):
        return evaluate(lambda x, _: forcing.mean(x, time, end), mesh, time, name, level)
    at = _sampler(forcing, mesh, name, level, ceiling)
    return at(time + step / 2) if _is_timeless(forcing) else time_mean(at, time, end, mesh.comm)


def boundary_value(
    forcing: Forcing, mesh: ColumnMesh, time: float, step: float, name: str, *, ceiling: float
) -> FloatArray:
    """For an implicit step: its mean or, if it is long and the forcing smooth, that at its end.

    The mean of a trend would lag by half the step, which the step's error does not show.
    """
    end = time + step
    if step < _NEARLY_A_YEAR or _is_timeless(forcing):
        has_trend = False
    elif isinstance(forcing, RecordedForcing):
        has_trend = mesh.comm.allreduce(
            together(mesh.comm, lambda: forcing.is_smooth(time, end)), op=MPI.LAND
        )
    else:
        has_trend = is_smooth(_sampler(forcing, mesh, name), time, end, mesh.comm)
    if has_trend:
        return _sampler(forcing, mesh, name, ceiling=ceiling)(end - _MOMENT * step)
    return step_mean(forcing, mesh, time, step, name, ceiling=ceiling)


def without_seasons(
    forcing: Forcing, mesh: ColumnMesh, time: float, name: str, *, ceiling: float = math.inf
) -> FloatArray:
    """The mean of the year after `time` if that has seasons, or else the values at `time`.

    A warming that starts at `time` is thus no part of the state that it starts from.
    """
    if isinstance(forcing, RecordedForcing):
        return evaluate(forcing.without_seasons, mesh, time, name)
    at = _sampler(forcing, mesh, name, ceiling=ceiling)
    present = at(time)
    if _is_timeless(forcing):
        return present
    # A table of the user's may end with the year, or with a shorter run.
    try:
        mean = time_mean(at, time, time + 1, mesh.comm)
    except (LookupError, ValueError) as failure:
        _warn_once(
            f"{name} fails in the year after {time:g} yr ({failure}), so its value at that time, "
            "which may be that of a season, stands in for the yearly mean"
        )
        return present
    with suppress(LookupError, ValueError):
        if not has_seasons(lambda t: at(time + (t - time) * (1 + _MOMENT)), time, mesh.comm):
            return present
    return mean


def sea_level_after(
    sea_level: Callable[[float], float], mesh: ColumnMesh, time: float, step: float = 0.0
) -> float:
    """That at the step's end. A step too long to follow the seasons has its last year's mean."""

    def at(moment: float) -> FloatArray:
        level = evaluate(lambda _, t: sea_level(t), mesh, moment, "sea_level")
        return np.array([mesh.comm.allreduce(level.max(initial=-np.inf), op=MPI.MAX)])

    end = time + step
    if step >= _NEARLY_A_YEAR and has_seasons(lambda t: at(max(t, time)), end - 1, mesh.comm):
        return time_mean(at, max(end - 1, time), end, mesh.comm).item()
    return at(end).item()


@cache
def _warn_once(message: str) -> None:
    _log.warning("%s", message)


def _sampler(
    forcing: Forcing,
    mesh: ColumnMesh,
    name: str,
    level: FloatArray | None = None,
    ceiling: float = math.inf,
) -> Callable[[float], FloatArray]:
    vertices = mesh.nodes(1)
    if not callable(forcing):
        return lambda _: np.minimum(vertices.sample(forcing, name), ceiling)
    z = (mesh.surface.array if level is None else level) + vertices.points @ mesh.tilt

    def at(time: float) -> FloatArray:
        values = vertices.sample(
            lambda x: forcing(np.vstack([x, z]), time), f"{name} at {time:g} yr"
        )
        return np.minimum(values, ceiling)

    return at


def _is_timeless(forcing: Forcing) -> bool:
    """No number of samples could show that, and most forcings are."""
    return not callable(forcing) or (
        inspect.isfunction(forcing) and _ignores_time(forcing.__code__)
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
    return mentioned.isdisjoint({code.co_varnames[1], *_READERS_OF_LOCALS})
