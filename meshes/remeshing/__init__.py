"""Footprints whose triangles follow a density or the fields on them."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.meshes.remeshing.adaptation import adapted
    from cryofem.meshes.remeshing.grading import Focus, graded
    from cryofem.meshes.remeshing.metrics import UNIT_TRIANGLE_AREA
    from cryofem.meshes.remeshing.voronoi import centroidal
else:
    __getattr__ = on_first_use(__name__)
