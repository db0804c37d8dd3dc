"""Integrals of linear fields over the part of each cell that another linear field marks."""

import numpy as np

from cryofem.base import FloatArray
from cryofem.meshes.footprints import Cuts


def corner_weights(marker: FloatArray) -> FloatArray:
    """∫ of each corner's basis function where `marker` is not negative, over the cell's size.

    Both have the shape (cells, corners).
    """
    cuts, corners = Cuts(marker), marker.shape[1]
    weights = np.repeat(cuts.background[:, None] / corners, corners, axis=1)
    centres = cuts.to_cell(np.full((1, corners - 1), 1 / corners))[:, 0]
    basis = np.column_stack([1 - centres.sum(axis=1), centres])
    weights[cuts.cells] += cuts.signed_shares[:, None] * basis
    return weights
