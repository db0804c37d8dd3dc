"""The structured grid of sea ice, and its nodes."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.meshes.grids.grid_nodes import GridNodes, tensor_grid
    from cryofem.meshes.grids.quad_grid import QuadGrid, determinants, weighted_slopes
    from cryofem.meshes.grids.sea_ice_grid import SeaIceGrid
    from cryofem.meshes.grids.strip_mesh import dolfinx_mesh
else:
    __getattr__ = on_first_use(__name__)
