"""Second derivatives of noisy fields with gaps, from least-squares quadratics."""

from collections.abc import Callable

import numpy as np

from cryofem.base import FloatArray

_STENCIL = np.array([(i, j) for i in range(-3, 4) for j in range(-3, 4) if i * i + j * j <= 10]) / 3
_RIDGE = 1e-3  # takes curvatures that too few samples determine to zero
_ROUND_OFF = 1e-10


def hessians(
    field: Callable[[FloatArray], FloatArray], points: FloatArray, radius: float
) -> FloatArray:
    """Shape (points, 2, 2), each fitted to 37 samples within about `radius` (m) of its point.

    `field` takes rows of x and y. Samples that are not finite are left out; without any, the
    Hessian is zero.
    """
    values = field((points[:, None] + radius * _STENCIL).reshape(-1, 2)).reshape(len(points), -1)
    is_known = np.isfinite(values)
    values = np.where(is_known, values, 0)
    x, y = _STENCIL.T
    basis = np.column_stack([np.ones_like(x), x, y, x * x / 2, x * y, y * y / 2])
    weights = is_known * np.exp(-(x * x + y * y))
    mean = np.sum(weights * values, axis=1) / np.maximum(weights.sum(axis=1), _ROUND_OFF)
    normal = np.tensordot(weights, basis[:, :, None] * basis[:, None, :], axes=1)
    normal += np.diag([1e-12] * 3 + [_RIDGE, 2 * _RIDGE, _RIDGE])
    right = (weights * (values - mean[:, None])) @ basis
    curvatures = np.linalg.solve(normal, right[..., None])[:, 3:, 0]
    curvatures[np.abs(curvatures) < _ROUND_OFF * np.abs(values).max()] = 0
    return np.asarray(curvatures[:, [[0, 1], [1, 2]]] / radius**2)
