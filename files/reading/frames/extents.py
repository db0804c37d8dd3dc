"""The box round what is positive in a map, found without holding the map."""

import numpy as np

from cryofem.files.reading.frames.frame import MARGIN
from cryofem.files.reading.frames.rectangular import Rectangular, cell_edges
from cryofem.files.reading.frames.stored_grid import StoredGrid, is_fill
from cryofem.meshes.projections import Window, box_round

_TILE = 2048  # cells each way


def positive_box(stored: StoredGrid, no_data: float | None) -> Window | None:
    """With a margin, in the grid's own coordinates; None if there is nothing."""
    frame = stored.frame
    assert isinstance(frame, Rectangular)
    has_rows, has_columns = (np.zeros(size, dtype=bool) for size in frame.shape)
    width = min(max(_TILE, stored.chunk[1]), frame.shape[1])
    height = max(_TILE**2 // width, min(stored.chunk[0], _TILE))
    for row in range(0, frame.shape[0], height):
        for column in range(0, frame.shape[1], width):
            rows = slice(row, min(row + height, frame.shape[0]))
            columns = slice(column, min(column + width, frame.shape[1]))
            values = stored.read(rows, columns)
            if (is_positive := values > 0).any():
                is_positive &= ~is_fill(values, no_data, stored.packing)
                has_rows[rows] |= is_positive.any(axis=1)
                has_columns[columns] |= is_positive.any(axis=0)
    if not has_rows.any():
        return None
    x, y = (
        cell_edges(axis)[np.convolve(marks, np.ones(2 * MARGIN + 2))[MARGIN:-MARGIN] > 0]
        for axis, marks in ((frame.x, has_columns), (frame.y, has_rows))
    )
    left, _, right, _ = box_round(np.column_stack([x, 0 * x]), frame.crs if frame.is_ring else None)
    return left, max(y[0], frame.edges[1]), right, min(y[-1], frame.edges[3])
