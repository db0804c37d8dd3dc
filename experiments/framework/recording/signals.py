"""Holding back Ctrl-C and SIGTERM until a run can save."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Signals:
    """Those that reach this rank.

    Attributes:
        number: Of the signal that is held back; 0 if none came.
    """

    def __init__(self) -> None:
        self.number, self._first_at = 0, math.inf

    @contextmanager
    def held_back(self) -> Iterator[None]:
        """A later signal is not."""
        is_main = threading.current_thread() is threading.main_thread()
        held = signal.SIGINT, signal.SIGTERM
        former = {number: signal.signal(number, self._note) for number in held if is_main}
        try:
            yield
        finally:
            for number, handler in former.items():
                signal.signal(number, handler)

    def _note(self, number: int, _: object) -> None:
        self._first_at = min(self._first_at, time.monotonic())
        if time.monotonic() - self._first_at > 1:  # sooner, it is a launcher's copy of the first
            raise KeyboardInterrupt
        self.number = number
