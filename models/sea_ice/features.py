"""Linear kinematic features, the leads and ridges of sea ice, after Hutter et al. (2019).

Inside this module, points are (row, column) and lengths are in pixels.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from cryofem.base import BoolArray, FloatArray, IntArray
from cryofem.forms.seaice import ViscousPlastic
from cryofem.models.sea_ice.skeleton import Pixel, thin, trace

_REFERENCE_PIXEL_SIZE = 12.5e3  # m
_NARROW_BLUR = 0.5
_WIDE_BLUR = 2.5
_STEPS_REMEMBERED = 5
_SHORTEST_FEATURE = 4.0
_LOG_DEFORMATION_LIMIT = 0.5

# Slower ice creeps and does not break. The method sees only ratios, and would trace round-off.
_LEAST_DEFORMATION = ViscousPlastic.least_deformation

# Equalising the histogram inflates any variation, so that the published method finds lines
# along the crests of a smooth field. A pixel must exceed its surroundings by this factor.
_LEAST_CONTRAST = 1.1


@dataclass(frozen=True)
class _JoinLimits:
    gap: float
    across_weight: float
    degrees: float


def detect_features(deformation: FloatArray, pixel_size: float) -> list[FloatArray]:
    """Find the narrow lines along which the ice deforms faster than on either side.

    The method is that of Hutter et al. (2019), with its lengths scaled from pixels of 12.5 km.
    Lines whose ends are less than 50 km apart are dropped, and so, unlike in the paper, are
    pixels that, once blurred, stand less than 10 % above their surroundings. Also unlike
    there, all rates below 2e-9 /s, the usual limit of viscous creep, count as equal.

    Args:
        deformation: Total deformation or shear in 1/s, (rows, columns), NaN where masked.
        pixel_size: The side of the square pixels in m.

    Returns:
        For each feature, its pixel centres in order along the line: (n, 2) values of (x, y)
        in m from the grid's corner, with x along a row. A bridged gap holds no points.
    """
    if deformation.ndim != 2:
        raise ValueError(f"deformation must be (rows, columns), not of shape {deformation.shape}")
    if not 0 < pixel_size < math.inf:
        raise ValueError(f"pixel_size must be a positive length in m, not {pixel_size}")
    valid = np.isfinite(deformation)
    if np.any(deformation[valid] < 0):
        raise ValueError("deformation is a magnitude and cannot be negative")
    if not np.any(deformation[valid] > _LEAST_DEFORMATION):
        return []

    refinement = _REFERENCE_PIXEL_SIZE / pixel_size
    log_deformation = _relative_log10(deformation, valid)
    segments = _find_segments(log_deformation, valid, blur_scale=(1 + refinement) / 2)
    for limits in (
        _JoinLimits(gap=1.5, across_weight=1, degrees=50),
        _JoinLimits(gap=4 * refinement, across_weight=3, degrees=35),
    ):
        if segments:
            segments = _Joiner(segments, log_deformation, limits).join_all()
    return [
        (np.array(segment)[:, ::-1] + 0.5) * pixel_size
        for segment in segments
        if math.dist(segment[0], segment[-1]) >= _SHORTEST_FEATURE * refinement
    ]


def feature_length(feature: FloatArray) -> float:
    """The length in m along a feature's (n, 2) points.

    It is measured over chords of five steps: the staircase from one pixel to the next is up to
    8 % longer than the line it follows.
    """
    chords = math.ceil((len(feature) - 1) / _STEPS_REMEMBERED)
    corners = feature[np.linspace(0, len(feature) - 1, chords + 1).round().astype(int)]
    return float(np.linalg.norm(np.diff(corners, axis=0), axis=1).sum())


def _relative_log10(deformation: FloatArray, valid: BoolArray) -> FloatArray:
    """log10 of the fraction of the greatest value, rounded so that round-off has no rank."""
    known = np.where(valid, deformation, 0.0).astype(np.float64)
    return np.log10(np.maximum(known, _LEAST_DEFORMATION) / known.max()).round(6)


def _equalise(field: FloatArray, valid: BoolArray) -> FloatArray:
    """Map `field` to 0 … 255 so that its valid values are spread evenly."""
    ordered = np.sort(field[valid])
    return 255.0 * np.searchsorted(ordered, field, side="right") / len(ordered)


def _difference_of_gaussians(field: FloatArray, valid: BoolArray, scale: float) -> FloatArray:
    """A narrow blur minus a wide one, both over valid pixels only; zero where masked."""

    def blur(width: float) -> FloatArray:
        total, weight = (
            ndimage.gaussian_filter(values, width * scale, mode="constant", truncate=2)
            for values in (np.where(valid, field, 0.0), valid.astype(np.float64))
        )
        return np.divide(total, weight, out=np.zeros_like(total), where=valid)

    return blur(_NARROW_BLUR) - blur(_WIDE_BLUR)


def _find_segments(
    log_deformation: FloatArray, valid: BoolArray, blur_scale: float
) -> list[list[Pixel]]:
    """The pieces of line that have neither a junction nor a sharp bend."""
    prominence = _difference_of_gaussians(_equalise(log_deformation, valid), valid, blur_scale)
    log_contrast = _difference_of_gaussians(log_deformation, valid, blur_scale)
    on_line = (prominence > 0) & (log_contrast > math.log10(_LEAST_CONTRAST))
    return [segment for path in trace(thin(on_line)) for segment in _cut_at_bends(path)]


def _cut_at_bends(path: list[Pixel]) -> Iterator[list[Pixel]]:
    """Cut where a step differs from the mean of the last few by more than 1 in the 1-norm.

    The pixel at a bend belongs to both sides, so that cutting loses no length.
    """
    start = 0
    for last in range(1, len(path) - 1):
        steps = min(last - start, _STEPS_REMEMBERED)
        scaled_difference = sum(
            abs(steps * (following - here) - (here - earlier))
            for earlier, here, following in zip(
                path[last - steps], path[last], path[last + 1], strict=True
            )
        )
        if scaled_difference > steps:
            yield path[start : last + 1]
            start = last
    yield path[start:]


class _Joiner:
    """Joins segments end to end, the best pair first.

    Segment i starts with the ends 2i and 2i + 1. Joining uses up two ends and moves none of the
    others, so one KD-tree serves throughout.
    """

    def __init__(
        self, segments: list[list[Pixel]], log_deformation: FloatArray, limits: _JoinLimits
    ) -> None:
        self._limits = limits
        self._log_deformation = log_deformation
        self._points = np.array([s[end] for s in segments for end in (0, -1)], dtype=np.float64)
        self._tree = KDTree(self._points)
        count = len(self._points)
        self._path_from: dict[int, list[Pixel]] = {}
        self._far_end = np.zeros(count, dtype=np.intp)
        self._outward = np.zeros((count, 2))
        self._mean_log = np.zeros(count)
        self._is_free = np.ones(count, dtype=bool)
        self._changed_at = [0] * count
        self._joins = 0
        self._queue: list[tuple[float, int, int, int]] = []
        for index, segment in enumerate(segments):
            self._store(segment, 2 * index, 2 * index + 1)

    def join_all(self) -> list[list[Pixel]]:
        """The segments that remain once no pair scores below 1."""
        self._offer(*self._tree.query_pairs(self._limits.gap, output_type="ndarray").T)
        while self._queue:
            _, end, other, scored_at = heapq.heappop(self._queue)
            if max(self._changed_at[end], self._changed_at[other]) <= scored_at:
                self._join(end, other)
        return [path for end, path in self._path_from.items() if end < self._far_end[end]]

    def _store(self, path: list[Pixel], first: int, last: int) -> None:
        chord = self._points[last] - self._points[first]
        direction = chord / max(math.hypot(*chord), 1)  # a closed loop has none
        self._path_from[first], self._path_from[last] = path, path[::-1]
        self._far_end[first], self._far_end[last] = last, first
        self._outward[first], self._outward[last] = -direction, direction
        self._mean_log[[first, last]] = sum(map(self._log_deformation.item, path)) / len(path)

    def _join(self, end: int, other: int) -> None:
        first, last = int(self._far_end[end]), int(self._far_end[other])
        head, tail = self._path_from.pop(end)[::-1], self._path_from.pop(other)
        self._store(head + (tail[1:] if head[-1] == tail[0] else tail), first, last)
        self._is_free[[end, other]] = False
        self._joins += 1
        for changed in (first, end, other, last):
            self._changed_at[changed] = self._joins
        near_first, near_last = self._tree.query_ball_point(
            self._points[[first, last]], self._limits.gap
        )
        self._offer(
            np.repeat([first, last], [len(near_first), len(near_last)]),
            np.array(near_first + near_last),
        )

    def _offer(self, ends: IntArray, others: IntArray) -> None:
        """Queue the pairs of ends that face each other and score below 1."""
        gap = self._points[others] - self._points[ends]
        frames = np.stack([self._outward[ends], -self._outward[others]])
        along = (frames * gap).sum(axis=2)
        across = frames[..., 0] * gap[:, 1] - frames[..., 1] * gap[:, 0]
        distance = np.sqrt(along**2 + self._limits.across_weight * across**2).mean(axis=0)
        degrees = np.degrees(np.arccos((frames[0] * frames[1]).sum(axis=1).clip(-1, 1)))
        scores = np.sqrt(
            (distance / self._limits.gap) ** 2
            + (degrees / self._limits.degrees) ** 2
            + ((self._mean_log[ends] - self._mean_log[others]) / _LOG_DEFORMATION_LIMIT) ** 2
        )
        is_available = self._is_free[others] & (others != self._far_end[ends])
        for pair in np.flatnonzero(is_available & (along.sum(axis=0) >= 0) & (scores < 1)):
            entry = (float(scores[pair]), int(ends[pair]), int(others[pair]), self._joins)
            heapq.heappush(self._queue, entry)
