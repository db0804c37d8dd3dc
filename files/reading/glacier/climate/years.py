"""What does not change with time, and the year whose mean stands for what has seasons."""

import math

import numpy as np

from cryofem.base import FloatArray
from cryofem.files.units_and_time import Interpolation, Timeline


def year_from(time: float, timeline: Timeline) -> tuple[float, float]:
    """The year after `time` or, if the records end sooner, as much as they have of their last."""
    first, last = timeline.extent if len(timeline.times) > 1 else (-math.inf, math.inf)
    start = max(min(time, last - 1), first)
    return start, min(start + 1, last)


def may_have_seasons(time: float, timeline: Timeline) -> bool:
    """Whether its `year_from` holds means, or a record between its ends."""
    start, end = year_from(time, timeline)
    is_within = (start + timeline.round_off < timeline.times) & (
        timeline.times < end - timeline.round_off
    )
    return len(timeline.times) > 1 and (timeline.intervals is not None or bool(is_within.any()))


def constant(values: FloatArray | float) -> Interpolation:
    return Interpolation(Timeline(np.zeros(1)), lambda _: np.asarray(values))
