"""Snapshots as VTK's parallel XML files, written without importing VTK."""

import base64
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from cryofem.base import FloatArray, IntArray, Snapshot, on_root, together
from cryofem.files.units_and_time import date_in_words
from cryofem.files.writing.atomic import replacing

_QUAD, _WEDGE = 9, 13
_TYPE_NAMES = {"<f8": "Float64", "<i8": "Int64", "|u1": "UInt8"}


def write_vtk(path: Path, snapshot: Snapshot) -> None:
    """Write the index `path` (.pvtu) and, in a folder of the same stem, the pieces. Collective.

    There is a piece for each rank that has cells.
    """
    comm, folder = snapshot.comm, path.with_suffix("")
    has_cells = comm.allgather(len(snapshot.cells) > 0)
    pieces = {
        rank: f"{folder.name}/piece{rank}.vtu" for rank in range(comm.size) if has_cells[rank]
    }

    def clear() -> None:
        folder.mkdir(exist_ok=True)
        for stale in (path, *folder.glob("piece*.vtu")):
            stale.unlink(missing_ok=True)

    def write_piece() -> None:
        if comm.rank in pieces:
            _save(_piece(snapshot), path.parent / pieces[comm.rank])

    on_root(comm, clear)
    with replacing(path, comm) as partial:
        together(comm, write_piece)
        on_root(comm, lambda: _save(_index(snapshot, list(pieces.values())), partial))


def vtk_points(snapshot: Snapshot) -> FloatArray:
    """Rows of x, y, z in m, column by column from the base up. A flowline lies in y = 0."""
    points = np.zeros((*snapshot.elevation.shape, 3))
    points[:, :, : snapshot.points.shape[1]] = snapshot.points[:, None]
    points[:, :, 2] = snapshot.elevation
    return points.reshape(-1, 3)


def vtk_cells(snapshot: Snapshot) -> tuple[int, IntArray]:
    """VTK's number for the type of cell, and rows of indices into `vtk_points`.

    A wedge's first triangle faces its second, as VTK 9.7 expects. VTK 9.3 expects the reverse.
    """
    levels = len(snapshot.sigma)
    lower = snapshot.cells[:, None, :] * levels + np.arange(levels - 1)[:, None]
    lower = lower.reshape(-1, snapshot.cells.shape[1])
    if snapshot.points.shape[1] == 1:
        return _QUAD, np.hstack([lower, lower[:, ::-1] + 1])
    return _WEDGE, np.hstack([lower, lower + 1])


def vtk_point_data(snapshot: Snapshot) -> dict[str, FloatArray]:
    """Every field at `vtk_points`. Map fields are repeated up each column."""
    levels = len(snapshot.sigma)
    return {
        name: np.repeat(field.values, levels) for name, field in snapshot.map_fields.items()
    } | {
        name: field.values.reshape(-1, *field.values.shape[2:])
        for name, field in snapshot.volume_fields.items()
    }


def _piece(snapshot: Snapshot) -> Element:
    points = vtk_points(snapshot)
    cell_type, corners = vtk_cells(snapshot)
    root, grid = _document("UnstructuredGrid")
    _add_units(SubElement(grid, "FieldData"), snapshot)
    piece = SubElement(
        grid, "Piece", NumberOfPoints=str(len(points)), NumberOfCells=str(len(corners))
    )
    point_data = SubElement(piece, "PointData")
    for name, values in vtk_point_data(snapshot).items():
        _add_array(point_data, name, values.astype("<f8"))
    _add_array(SubElement(piece, "Points"), "Points", points.astype("<f8"))
    cells = SubElement(piece, "Cells")
    _add_array(cells, "connectivity", corners.astype("<i8").ravel())
    _add_array(cells, "offsets", np.cumsum(np.full(len(corners), corners.shape[1])).astype("<i8"))
    _add_array(cells, "types", np.full(len(corners), cell_type, dtype="u1"))
    return root


def _index(snapshot: Snapshot, pieces: list[str]) -> Element:
    root, grid = _document("PUnstructuredGrid")
    grid.set("GhostLevel", "0")
    _add_units(SubElement(grid, "FieldData"), snapshot)
    point_data = SubElement(grid, "PPointData")
    for name, field in (snapshot.map_fields | snapshot.volume_fields).items():
        components = "3" if field.values.ndim == 3 else "1"
        SubElement(
            point_data, "PDataArray", type="Float64", Name=name, NumberOfComponents=components
        )
    SubElement(SubElement(grid, "PPoints"), "PDataArray", type="Float64", NumberOfComponents="3")
    for piece in pieces:
        SubElement(grid, "Piece", Source=piece)
    return root


def _document(kind: str) -> tuple[Element, Element]:
    root = Element(
        "VTKFile", type=kind, version="1.0", byte_order="LittleEndian", header_type="UInt64"
    )
    return root, SubElement(root, kind)


def _add_array(parent: Element, name: str, values: np.ndarray) -> None:
    array = SubElement(parent, "DataArray", type=_TYPE_NAMES[values.dtype.str], Name=name)
    array.set("NumberOfComponents", str(values.shape[1] if values.ndim == 2 else 1))
    _fill(array, values.tobytes())


def _add_units(parent: Element, snapshot: Snapshot) -> None:
    """And the projection and the date, if there are any."""
    fields = snapshot.map_fields | snapshot.volume_fields
    texts = {f"{name}_units": field.units for name, field in fields.items()}
    texts |= {"crs": snapshot.crs} if snapshot.crs else {}
    texts |= {"date": date_in_words(snapshot.date)} if snapshot.date else {}
    for name, text in texts.items():
        array = SubElement(parent, "Array", type="String", Name=name, NumberOfTuples="1")
        _fill(array, text.encode() + b"\0")


def _fill(array: Element, content: bytes) -> None:
    array.set("format", "binary")
    array.text = base64.b64encode(len(content).to_bytes(8, "little") + content).decode()


def _save(root: Element, path: Path) -> None:
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
