import json

import gmsh
import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from cryofem import InputError, read_footprint
from cryofem.files.reading.shapes.outlines import read_outline
from cryofem.meshes.footprints.gmsh_models import gmsh_model

UTM = "EPSG:32632"
OUTER = np.array([[0, 0], [4000, 0], [4000, 3000], [0, 3000], [0, 0]]) + np.array([6e5, 5.2e6])
HOLE = OUTER[0] + 1000 + (OUTER - OUTER[0]) / 4
SHAPE = shapely.Polygon(OUTER, [HOLE])


def gis(path, shapes=(SHAPE,), crs=UTM, **options):
    to_crs = pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform
    moved = shapely.to_wkb(shapely.transform(shapes, to_crs, interleaved=False))
    numbers, kind = [np.arange(len(shapes))], shapes[0].geom_type
    pyogrio.raw.write(path, moved, numbers, ["id"], geometry_type=kind, crs=crs, **options)


def rows(ring, pattern="{} {}\n"):
    return "".join(pattern.format(*point) for point in ring)


def argus(path):
    head = "## Name:\n## Icon:0\n# Points Count Value\n5 1.0\n# X pos Y pos\n"
    path.write_text("\n".join(head + rows(ring) for ring in (OUTER, HOLE)), newline="\r\n")


def pieces(path, gap=0.0):
    lines = [OUTER[:3], HOLE, (OUTER[2:] + np.array([gap, 0]))[::-1]]
    path.write_text(shapely.to_geojson(shapely.MultiLineString(lines)), encoding="utf-16")


FORMS = {
    "a.shp": gis,
    "degrees.shp": lambda p: gis(p, [SHAPE.segmentize(100)], "EPSG:4326"),
    "polar.gpkg": lambda p: gis(p, [SHAPE.segmentize(100)], "EPSG:3413"),
    "a.geojson": gis,
    "unnamed.geojson": lambda p: p.write_text(json.dumps(SHAPE.__geo_interface__)),
    "pieces.geojson": pieces,
    "a.exp": argus,
    "a.txt": lambda p: p.write_text(rows(OUTER) + rows(HOLE)),
    "a.csv": lambda p: p.write_text(
        "Outline\ny (km);x (km)\n"
        + rows([*OUTER[:4] / 1e3, [np.nan] * 2, *HOLE[:4] / 1e3], "{1};{0}\n").replace(".", ",")
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_format_gives_the_same_footprint(tmp_path, name):
    FORMS[name](tmp_path / name)
    footprint = read_footprint(tmp_path / name, 250, crs=UTM)
    assert footprint.cell_sizes.sum() == pytest.approx(SHAPE.area, rel=1e-6)
    np.testing.assert_allclose(footprint.points.min(axis=0), OUTER[0], atol=0.01, rtol=0)
    assert set(footprint.boundaries) == {"outline", "holes"}


@settings(max_examples=15)
@given(seed=st.integers(0, 999), count=st.integers(3, 12))
def test_pieces_close_in_any_order_and_direction(tmp_path_factory, seed, count):
    random, ring = np.random.default_rng(seed), shapely.Point(5e3, 0).buffer(1e3).exterior
    points = np.array(ring.coords)
    cuts = np.linspace(0, len(points) - 1, count + 1).astype(int)
    lines = [points[cuts[k] : cuts[k + 1] + 1][:: random.choice([1, -1])] for k in range(count)]
    lines = [lines[k] + random.uniform(-1, 1, 2) for k in random.permutation(count)]
    path = tmp_path_factory.mktemp("o") / "o.geojson"
    path.write_text(shapely.to_geojson(shapely.MultiLineString(lines)))
    assert read_outline(path).shape.area == pytest.approx(shapely.Polygon(ring).area, rel=3e-3)


def test_a_layer_and_a_feature_can_be_chosen(tmp_path):
    path = tmp_path / "inventory.gpkg"
    gis(path, [SHAPE, shapely.Polygon(HOLE)], layer="glaciers")
    gis(path, layer="lakes")
    assert read_outline(path, layer="glaciers").shape.area == 12e6
    assert read_outline(path, layer="glaciers", where="id = 1").shape.area == 0.75e6
    with pytest.raises(InputError, match="set layer to one of: glaciers, lakes"):
        read_outline(path)
    with pytest.raises(InputError, match="no feature where id = 7"):
        read_outline(path, layer="lakes", where="id = 7")
    with pytest.raises(InputError, match="cannot read it"):
        read_outline(path, layer="lakes", where="name = 7")


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("a.geojson", lambda p: pieces(p, gap=500), "its lines do not close: one ends at"),
        ("a.geojson", lambda p: p.write_text("<html>"), "not valid GeoJSON"),
        ("a.shp", lambda p: (gis(p), p.with_suffix(".shx").unlink()), r"needs its \.shx"),
        ("a.shp", FORMS["degrees.shp"], "in degrees; name the crs"),
        ("a.gpkg", lambda p: gis(p, [shapely.Point(OUTER[0])]), "encloses no area"),
        ("a.exp", lambda p: p.write_text("9 1\n" + rows(OUTER)), "line 1 should count"),
        ("a.txt", lambda p: p.write_text(rows(OUTER[[0, 2, 1, 3]])), "crosses or touches itself"),
        ("a.txt", lambda p: p.write_text(rows(OUTER / 1e3)), "state coordinate_units"),
        ("a.msh", lambda p: p.write_text("Point(1) = {0, 0, 0};"), "not a Gmsh mesh"),
        ("a.msh", lambda p: p.write_text("$MeshFormat\n2.2 0 8\n"), "cut short"),
    ],
)
def test_unusable_files_are_refused_with_the_cause(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_footprint(tmp_path / name, None if name == "a.msh" else 250)


@pytest.mark.parametrize(
    "options",
    [
        {"Mesh.MshFileVersion": 2.2},
        {"Mesh.MshFileVersion": 2.2, "Mesh.Binary": 1},
        {"Mesh.MshFileVersion": 4.1},
        {"Mesh.MshFileVersion": 4.1, "Mesh.Binary": 1},
        {"Mesh.ElementOrder": 2, "Mesh.RecombineAll": 1},
    ],
)
def test_gmsh_meshes_keep_their_tags(tmp_path, options):
    with gmsh_model(options) as model:
        surface = model.occ.addRectangle(0, 0, 0, 400, 300)
        model.occ.synchronize()
        model.addPhysicalGroup(1, [2], name="front")
        model.addPhysicalGroup(1, [1, 3], tag=7)
        model.addPhysicalGroup(2, [surface], tag=8)
        model.addPhysicalGroup(2, [surface], tag=9)
        model.mesh.generate(2)
        gmsh.write(str(tmp_path / "box.msh"))
    footprint = read_footprint(tmp_path / "box.msh")
    assert footprint.cell_sizes.sum() == pytest.approx(400 * 300)
    assert set(footprint.boundaries) == {"front", "7"}
    assert set(footprint.points[footprint.boundaries["front"], 0].ravel()) == {400}
    assert set(footprint.points[footprint.boundaries["7"], 1].ravel()) == {0, 300}


@pytest.mark.parametrize(
    ("file", "crs", "resolution", "holes"),
    [
        ("hintereisferner/Hintereisferner_RGI6.shp", UTM, 100, 5),
        ("outlines/larsen-2015.geojson", None, 5e3, 3),
        ("outlines/pine-island.geojson", None, 5e3, 0),
        ("outlines/jakobshavn.geojson", None, 2e3, 0),
        ("outlines/greenland_only_outline_45km_buffer_latlon_singlepart.geojson", "3413", 5e4, 0),
        ("outlines/DomainOutline.exp", None, 5e4, 1),  # it crosses itself round a bay
        ("teterousse/Contour_TR_glacier.dat", None, 20, 0),
    ],
)
def test_every_real_outline_is_meshed(shared_data, file, crs, resolution, holes):
    shape = read_outline(shared_data / file).in_metres(crs)
    assert len(shape.interiors) == holes
    area = read_footprint(shared_data / file, resolution, crs=crs).cell_sizes.sum()
    assert area == pytest.approx(shape.area, rel=0.03)
    if file.endswith(".shp"):
        assert shape.area == pytest.approx(8.04e6, rel=0.005)


@pytest.mark.mpi
def test_the_real_gmsh_mesh(shared_data):
    footprint = read_footprint(shared_data / "teterousse/teterousse.msh")
    assert (len(footprint.points), len(footprint.cells)) == (389, 702)
    assert {name: len(edges) for name, edges in footprint.boundaries.items()} == {"4": 74}
