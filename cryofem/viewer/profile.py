"""The chart of a probed column."""

from typing import Any

import numpy as np

from cryofem.base import FloatArray


def profile_chart(curve: FloatArray, levels: FloatArray, text: str, point: FloatArray) -> Any:
    """`curve` and the dots at the `levels` each have two rows: elevations and values."""
    import pyvista

    chart = pyvista.Chart2D(size=(0.28, 0.44), loc=(0.715, 0.44))
    chart.title = f"at {', '.join(f'{value / 1e3:.6g}' for value in point)} km"
    chart.x_label, chart.y_label = text, "elevation (m)"
    chart.background_color = (1.0, 1.0, 1.0, 0.9)
    if np.isfinite(levels).all():
        chart.line(*curve[::-1], color="red", width=2)
        chart.scatter(*levels[::-1], color="black", size=6)
    return chart
