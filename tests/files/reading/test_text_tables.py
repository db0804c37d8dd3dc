import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cryofem import InputError
from cryofem.files.reading.frames.sources import MapSource
from cryofem.files.reading.maps.profiles import read_profile
from cryofem.files.reading.text.tables import read_table

CLEAN = "depth (m),t (°C)\n0,-31.5\n45.25,-31.75\n1200,-8\n"
VALUES = [[0, -31.5], [45.25, -31.75], [1200, -8]]
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows code page": CLEAN.encode("cp1252"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ",").encode(),
    "spaces and decimal commas": CLEAN.replace(",", "  ").replace(".", ",").encode(),
    "comma and space": CLEAN.replace(",", ", ").encode(),
    "title": ("Borehole 2, drilled in 1992\n\n" + CLEAN).encode(),
    "padded title": ("Borehole 2,\n,\n" + CLEAN + ",\n").encode(),
    "commented header": ("# GRIP\n# " + CLEAN).encode(),
    "row of units": CLEAN.replace("depth (m),t (°C)", "depth,t\nm,°C").encode(),
    "trailing commas": CLEAN.replace("\n", ",\n").encode(),
    "quoted": '"depth (m)","t (°C)"\n"0","-31,5"\n"45,25","-31,75"\n"1200","-8"\n'.encode(),
}


def table_of(folder, data):
    (folder / "table.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_table(folder / "table.csv")


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_table(tmp_path, form):
    table = table_of(tmp_path, SAVED[form])
    assert (table.names, table.units) == (("depth", "t"), ("m", "°C"))
    np.testing.assert_array_equal(table.values, VALUES)


@given(
    rows=st.lists(st.tuples(*[st.floats(-1e7, 1e7)] * 3), min_size=1, max_size=6),
    marks=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), (" ", ",")]
    ),
    header=st.booleans(),
)
def test_numbers_survive_any_dialect(tmp_path_factory, rows, marks, header):
    cells = [list("abc")] * header + [[f"{v:.4f}".replace(".", marks[1]) for v in r] for r in rows]
    table = table_of(tmp_path_factory.mktemp("t"), "\n".join(map(marks[0].join, cells)))
    np.testing.assert_allclose(table.values, rows, atol=1e-4, rtol=0)


def test_words_and_gaps_become_nan(tmp_path):
    table = table_of(tmp_path, "site,x,h\nGRIP,1,\nDYE 3,2,NA\nNGRIP,3,7.5\n")
    np.testing.assert_array_equal(table.column("H"), [np.nan, np.nan, 7.5])
    np.testing.assert_array_equal(table.column(2), [1, 2, 3])
    with pytest.raises(InputError, match="no column 'z'; it has columns 1 to 3: site, x, h"):
        table.column("z")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "the file is empty"),
        ("depth,t\n", "no table of numbers"),
        ("0,1\n1,2,3\n2,3\n", "line 2 has 3 cells where most have 2"),
        ("0,1x\n1,2\n2,3\n", "line 1: '1x' is not a plain number"),
        ("d,t\n#DIV/0!,1.5\n1,2\n", "line 2: '#DIV/0!' is not a plain"),
        ("d,t\n0,(1.5)\n1,(2)\n", r"line 2: '\(1.5\)' is not a plain"),
        ("x;y\n1 000,5;2 000,5\n", "line 2: '1 000,5' is not a plain"),
        ("0\t1,200\n1\t900\n", "line 1: '1,200' may hold a decimal mark or a thousands"),
        ("0;1,5\n1;1.200\n", "line 2: '1.200' may hold a decimal mark or a thousands"),
        (b"PK\x03\x04\0\0", "save the table as CSV"),
    ],
)
def test_what_is_unclear_is_refused_with_its_line(tmp_path, data, message):
    with pytest.raises(InputError, match=rf"table\.csv: .*{message}"):
        table_of(tmp_path, data)


def test_a_profile_takes_its_units_from_the_header(tmp_path):
    table_of(tmp_path, "smb [mm w.e./a];distance [km]\n-9999;3\n1820;2\n910;1\n")
    profile = read_profile(MapSource(tmp_path / "table.csv"), "m/yr", density=910)
    np.testing.assert_allclose(profile(np.array([[1e3, 1.5e3, 3e3]])), [1, 1.5, np.nan])
