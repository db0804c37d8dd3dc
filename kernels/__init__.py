"""Compiled inner loops, each tested equal to its UFL form.

Private: the stable names are those in ``cryofem.__all__``.
"""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.kernels.assembly import MatrixAssembler, Rates, VectorAssembler
    from cryofem.kernels.band import Band
    from cryofem.kernels.column_heat import ColumnHeat, HeatProblem, IceProperties
    from cryofem.kernels.column_matrix import ColumnGraph, ColumnMatrix, ColumnSmoother, Layout
    from cryofem.kernels.compiler import LANES, aligned_zeros, c_table, defines, load, pointers
    from cryofem.kernels.form_cache import jit_options
    from cryofem.kernels.incomplete import DenseBlocks, IncompleteFactors
    from cryofem.kernels.printer import Printer, definitions, unsupported
    from cryofem.kernels.sampling import ColumnSampler, PointSampler
else:
    __getattr__ = on_first_use(__name__)
