"""A run's folder: its fields, tables and checkpoints, and opening them again."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.files.writing import cell_grid, ugrid
    from cryofem.files.writing.cell_grid import write_cell_grid
    from cryofem.files.writing.checkpoint import Checkpoint, write_checkpoint
    from cryofem.files.writing.dated_series import write_dated_series
    from cryofem.files.writing.file_names import output_path
    from cryofem.files.writing.grid_axes import MOST_OUTPUT_CELLS, axes_of
    from cryofem.files.writing.gridded_output import Axes, write_on_grid
    from cryofem.files.writing.output_folder import (
        FRAMES,
        SUMMARY,
        OutputFolder,
        read_summary,
        unwritable,
    )
    from cryofem.files.writing.results import States, open_results
    from cryofem.files.writing.tables import write_table
    from cryofem.files.writing.ugrid import read_ugrid, write_ugrid
    from cryofem.files.writing.vtk import vtk_cells, vtk_points, write_vtk
else:
    __getattr__ = on_first_use(__name__)
