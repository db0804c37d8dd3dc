import struct

import pytest

from cryofem import InputError, read_footprint

CORNERS = [(1, 0, 0, 0), (2, 1, 0, 0), (3, 1, 1, 0), (4, 0, 1, 0)]
EDGES = [(1, 1, 2), (2, 2, 3), (2, 3, 4), (2, 4, 1), (5, 4, 1), (0, 1, 3)]
TRIANGLES = [(3, 1, 2, 3), (3, 1, 3, 4)]
COMMENTS = b"$Comments\n" + b"a square\n" * 100 + b"$EndComments\n"


def square(is_binary, entity):
    """In format 2.2, with the same elementary tag, or none, on every element."""

    def row(layout, *numbers):
        text = " ".join(map(str, numbers)).encode() + b"\n"
        return struct.pack(f"={layout}", *numbers) if is_binary else text

    elements, count = b"", 1 + len(entity)
    for kind, rows in ((1, EDGES), (2, TRIANGLES)):
        elements += row("3i", kind, len(rows), count) * is_binary
        for number, (group, *nodes) in enumerate(rows, 10 * kind):
            numbers = number, *(() if is_binary else (kind, count)), group, *entity, *nodes
            elements += row(f"{len(numbers)}i", *numbers)
    sections = {
        b"MeshFormat": b"2.2 %d 8\n" % is_binary + row("i", 1) * is_binary,
        b"Nodes": b"4\n" + b"".join(row("i3d", *corner) for corner in CORNERS),
        b"Elements": b"8\n" + elements,
    }
    end = b"\n" * is_binary
    names = b'$PhysicalNames\n1\n1 1 "front"\n$EndPhysicalNames\n'
    first, *rest = (b"$%s\n%s%s$End%s\n" % (n, body, end, n) for n, body in sections.items())
    return b"".join([first, names, *rest])


@pytest.mark.parametrize("is_binary", [False, True])
@pytest.mark.parametrize(
    ("entity", "start"),
    [([0], b""), ([1], b""), ([], b""), ([1], COMMENTS)],
    ids=["entity 0", "entity 1", "no entity", "comments"],
)
def test_edges_keep_their_own_groups(tmp_path, is_binary, entity, start):
    (tmp_path / "a.msh").write_bytes(start + square(is_binary, entity))
    footprint = read_footprint(tmp_path / "a.msh")
    assert footprint.cell_sizes.sum() == 1
    found = {name: edges.tolist() for name, edges in footprint.boundaries.items()}
    assert found == {"front": [[0, 1]], "2": [[1, 2], [2, 3], [3, 0]], "5": [[3, 0]]}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (COMMENTS + b"Point(1) = {0, 0, 0};", "not a Gmsh mesh"),
        (square(False, [1]).replace(b"10 1 2", b"10 x 2"), "damaged"),
        (square(True, [1]).replace(b"$Elements\n8", b"$Elements\n9"), "damaged"),
    ],
    ids=["script", "text", "binary"],
)
def test_a_bad_mesh_is_refused(tmp_path, data, message):
    (tmp_path / "a.msh").write_bytes(data)
    with pytest.raises(InputError, match=rf"a\.msh: .*{message}"):
        read_footprint(tmp_path / "a.msh")
