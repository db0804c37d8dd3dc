"""A footprint extruded into columns, split among ranks, and integrals over them."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.meshes.columns.column_mesh import ColumnMesh, greatest_film
    from cryofem.meshes.columns.connectivity import Flood, label_pieces, same_on_all_ranks
    from cryofem.meshes.columns.distribution import Distribution, number_by_rank
    from cryofem.meshes.columns.dual import DualMesh
    from cryofem.meshes.columns.extruded import ExtrudedMesh
    from cryofem.meshes.columns.measures import (
        ColumnMeasures,
        FaceMeasure,
        Measures,
        Regions,
        over_ghosts_too,
        tensor_points,
    )
    from cryofem.meshes.columns.nodes import MapValues, Nodes
    from cryofem.meshes.columns.partition import Partition, incidence
    from cryofem.meshes.columns.prisms import EXTRUDED_CELL_TYPES, adjacency
    from cryofem.meshes.columns.probe import Probe, dense_profile
else:
    __getattr__ = on_first_use(__name__)
