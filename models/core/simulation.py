"""A model on its way through time."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from cryofem.base import Front, InputError, behind
from cryofem.models.core.time_loop import Evolving, TimeLoop


class Simulation(Front[TimeLoop]):
    """Steps a model through time, in the model's unit of time.

    A step that fails is taken again at half its length, and so is a fixed one whose error
    exceeds 3 %.

    Args:
        start: The time at the start, which forcing functions see.
        step: A fixed step. Without it, the step adapts to `tolerance`.
        max_step: The longest adaptive step.
        tolerance: The error that one step may make, relative to the mean thickness, or to 100 K.
    """

    def __init__(
        self,
        model: Any,
        *,
        start: float = 0.0,
        step: float | None = None,
        max_step: float = math.inf,
        tolerance: float = 1e-4,
    ) -> None:
        evolving: Evolving = behind(model) if isinstance(model, Front) else model
        if not hasattr(evolving, "advance"):
            raise InputError(
                f"a {type(model).__name__} does not evolve: give an IceSheet or SeaIce"
            )
        self.model = model
        self._inner = TimeLoop(evolving, start, step, max_step, tolerance)

    @property
    def elapsed(self) -> float:
        return self._inner.elapsed

    @property
    def time(self) -> float:
        return self._inner.time

    @property
    def steps(self) -> int:
        return self._inner.steps

    def run(
        self, duration: float, callbacks: Iterable[Callable[["Simulation"], object]] = ()
    ) -> None:
        """Go on until `duration` after the start. Each callback is called after every step."""
        callbacks = list(callbacks)

        def after_step() -> None:
            for callback in callbacks:
                callback(self)

        self._inner.run(duration, after_step)
