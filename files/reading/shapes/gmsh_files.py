"""A footprint from a Gmsh mesh of format 2.2 or 4, as text or binary."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from cryofem.base import InputError, IntArray
from cryofem.files.reading.shapes.gmsh_tags import with_a_curve_per_group
from cryofem.files.reading.text import blaming, read_lines, require_file
from cryofem.meshes.footprints import Footprint, gmsh_model

_LEADING_COMMENTS = re.compile(rb"\A(?:\s*\$Comments\b.*?\$EndComments)*\s*", re.DOTALL)
_SIMPLICES = {2: [[0, 1]], 3: [[0, 1, 2]], 4: [[0, 1, 2], [0, 2, 3]]}


def read_gmsh(path: Path) -> Footprint:
    """Each physical curve is a boundary, under its name or else its number. Not collective."""
    require_file(path)
    data = _LEADING_COMMENTS.sub(b"", path.read_bytes())
    is_binary = data[:512].split()[:3:2] == [b"$MeshFormat", b"1"]
    if not is_binary:
        data = _LEADING_COMMENTS.sub(b"", "\n".join(read_lines(path)).encode())
    with blaming(path), tempfile.TemporaryDirectory() as folder, gmsh_model() as model:
        import gmsh

        if not data.startswith(b"$MeshFormat"):  # Gmsh would run it as a script
            raise InputError("not a Gmsh mesh: it does not start with $MeshFormat")
        if b"$EndElements" not in data:
            raise InputError("it has no elements, or is cut short")
        if re.match(rb"\$MeshFormat\s+2", data):
            data = with_a_curve_per_group(data, is_binary, model)
        (copy := Path(folder) / "footprint.msh").write_bytes(data)
        try:
            gmsh.merge(str(copy))
        except Exception as error:  # Gmsh raises nothing narrower
            raise InputError(
                f"a damaged Gmsh mesh ({error})".replace(str(copy), path.name)
            ) from None
        return _footprint(model)


def _footprint(model: Any) -> Footprint:
    if len(model.mesh.getElementTypes(3)):
        raise InputError("it is a 3D mesh; give its footprint, which is then extruded")
    cells = _simplices(model, 2, -1)
    if len(cells) == 0:
        raise InputError("it has no triangles; is its surface in a physical group?")
    tags, coordinates, _ = model.mesh.getNodes()
    used, order = np.unique(cells), np.argsort(tags)
    points = coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)], :2]
    boundaries = {}
    for _, tag in model.getPhysicalGroups(1):
        curves = model.getEntitiesForPhysicalGroup(1, tag)
        edges = np.concatenate([_simplices(model, 1, curve) for curve in curves])
        name = model.getPhysicalName(1, tag) or str(tag)
        boundaries[name] = np.searchsorted(used, edges[np.isin(edges, used).all(axis=1)])
    return Footprint(points, np.searchsorted(used, cells), boundaries)


def _simplices(model: Any, dimension: int, entity: int) -> IntArray:
    """By their corners' tags. Format 2.2 repeats an element for each group that it is in."""
    parts = [np.zeros((0, dimension + 1), dtype=np.int64)]
    for kind, _, nodes in zip(*model.mesh.getElements(dimension, entity), strict=True):
        *_, count, _, corners = model.mesh.getElementProperties(kind)
        split = nodes.reshape(-1, count)[:, _SIMPLICES[corners]]
        parts.append(split.reshape(-1, dimension + 1).astype(np.int64))
    rows = np.concatenate(parts)
    return rows[np.sort(np.unique(np.sort(rows, axis=1), axis=0, return_index=True)[1])]
