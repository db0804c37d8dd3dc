import codecs
import tomllib
from pathlib import Path

from mpi4py import MPI
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cryofem import InputError
from cryofem.experiments.framework.cases.listing import describe
from cryofem.experiments.framework.settings.toml_files import as_toml, read_toml, resolve
from cryofem.experiments.land_ice.building import require_flow_memory
from cryofem.experiments.land_ice.settings import LandIce
from support.toy import CASE, Toy


def toy(*overrides):
    return resolve(Toy, {}, overrides)


def test_overrides_take_units_and_keep_the_case_defaults():
    settings = toy("length=5km", "mesh.resolution=250", "flow.model=blatter-pattyn")
    assert (settings.length, settings.mesh.resolution) == (5000, 250)
    assert (settings.mesh.layers, settings.flow.model) == (4, "blatter-pattyn")


def test_a_dependent_default_does_not_leak_into_the_next_run():
    assert [toy(f"length={km}km").mesh.resolution for km in (16, 32)] == [1000, 2000]


def test_a_unit_follows_the_exponent():
    flow = toy(
        "flow.rate_factor=1 MPa^-4 a^-1", "flow.friction=2 kPa (yr/m)^0.25", "flow.exponent=4"
    ).flow
    assert flow.rate_factor == pytest.approx(1e-24, rel=1e-12, abs=0)
    assert flow.friction == pytest.approx(2000)


def test_options_are_free_form():
    options = toy("petsc.ksp_rtol=1e-3", "petsc.-pc_type=lu", "petsc.ksp_view=true").petsc
    assert options == {"ksp_rtol": 1e-3, "-pc_type": "lu", "ksp_view": True}


def test_a_dashed_option_counts_in_the_estimate_of_memory():
    def refusal(*options):
        settings = resolve(LandIce, {}, ["mesh.layers=4", *options])
        with pytest.raises(InputError, match="GB of memory") as caught:
            require_flow_memory(MPI.COMM_SELF, settings, 1e12, 2)
        return str(caught.value)

    assert refusal("solver.petsc.-pc_type=lu") == refusal("solver.petsc.pc_type=lu") != refusal()


def test_paths_start_at_the_file_or_at_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = {"thickness": {"file": "topo.nc", "variable": "H"}}
    from_file = resolve(Toy, table, ["thickness.variable=7#a"], Path("data")).thickness
    assert (from_file.file, from_file.variable) == (tmp_path / "data/topo.nc", "7#a")
    for override in ("thickness.file=b.nc", 'thickness={file="b.nc", variable="H"}'):
        assert resolve(Toy, table, [override], Path("data")).thickness.file == tmp_path / "b.nc"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["lenght=5km"], "unknown setting 'lenght'. Did you mean 'length'?"),
        (["layers=5"], "Did you mean 'mesh.layers'?"),
        (["mesh_layers=5"], "Did you mean 'mesh.layers'?"),
        (["flow.layer=5"], "Did you mean 'mesh.layers'?"),
        (["msh.layers=5"], "Did you mean 'mesh'?"),
        (["mesh.zzz=5"], "Known here: mesh.resolution, mesh.layers"),
        (["thickness.file=a", "thickness.var=H"], "Did you mean 'thickness.variable'?"),
        (["thickness.file=a"], "thickness.variable is required. Its name in the file."),
        (["thickness=3 kg"], "thickness = \"3 kg\": 'kg' cannot be converted to 'm'"),
        (["length=5 yr"], "length = \"5 yr\": 'yr' cannot be converted to 'm'"),
        (["length=-5km"], "should be greater than 0 m"),
        (["length=nan"], "length = NaN: should be a finite number"),
        (["length=inf"], "should be a finite number"),
        (["length=2020-01-01"], 'length = "2020-01-01"'),
        (["mesh.layers=2.5"], "mesh.layers = 2.5: should be a valid integer"),
        (["mesh.layers=true"], "mesh.layers = true: expected a number"),
        (["mesh=5"], "expected a table of mesh.resolution, mesh.layers"),
        (["mesh.resolution=100km"], "mesh.resolution must not exceed length"),
        (["flow.model=sia"], "should be 'stokes' or 'blatter-pattyn'"),
        (["flow.exponent=4", "flow.rate_factor=1 Pa^-3 yr^-1"], "converted to 'Pa^-4 yr^-1'"),
        (["flow.exponent=0", "flow.rate_factor=1 Pa^-3 yr^-1"], "flow.exponent = 0"),
        (["petsc.a.b=1"], "petsc: option 'a' needs one number"),
        (["length=80", "km"], "'km' is not a setting"),
        (["length="], "write key=value"),
    ],
)
def test_one_mistake_gets_one_line(overrides, message):
    with pytest.raises(InputError) as error:
        toy(*overrides)
    assert message in str(error.value)
    assert "\n" not in str(error.value)


def test_all_mistakes_are_reported_together():
    with pytest.raises(InputError, match=r"'lenght'.*\nmesh.layers = 0"):
        toy("lenght=1", "mesh.layers=0")


@given(st.floats(1e-3, 1e9), st.floats(1, 6), st.floats(1e-40, 1e10), st.text(min_size=1))
def test_resolved_settings_repeat_exactly(length, exponent, factor, variable):
    flow = {"exponent": exponent, "rate_factor": factor, "friction": factor}
    grid = {"file": "topo.nc", "variable": variable}
    settings = resolve(Toy, {"length": length, "flow": flow, "thickness": grid}, ["petsc.a=b"])
    table = tomllib.loads(as_toml("toy", settings))
    assert table.pop("case") == "toy"
    assert resolve(Toy, table, folder=Path("/elsewhere")).model_dump() == settings.model_dump()


TEXT = 'length = "5 km"  # Tête Rousse\n[mesh]\nlayers = 2\n'


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
    ids=["bom", "utf-16", "utf-16-be", "utf-32", "crlf", "cr"],
)
def test_files_as_editors_save_them(tmp_path, data):
    (tmp_path / "a.toml").write_bytes(data)
    assert read_toml(tmp_path / "a.toml") == {"length": "5 km", "mesh": {"layers": 2}}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (TEXT.encode("cp1252"), "line 1 is not UTF-8"),
        ("length = 1".encode("utf-16-le"), "save it as UTF-8"),
        (b"length = 5 km\n", "need quotes"),
        ("length = “5 km”".encode(), "straight quotes"),
        (b'file = "C:\\Users\\topo.nc"', "forward slashes"),
        (b"length = 1\nlength = 2\n", "line 2"),
    ],
)
def test_unreadable_files_name_the_cause(tmp_path, data, cause):
    (tmp_path / "a.toml").write_bytes(data)
    with pytest.raises(InputError, match=f"(?s)a.toml.*{cause}"):
        read_toml(tmp_path / "a.toml")


def test_a_missing_file_lists_those_present(tmp_path):
    (tmp_path / "greenland.toml").touch()
    with pytest.raises(InputError, match=r"grenland.toml: no such file.*greenland.toml"):
        read_toml(tmp_path / "grenland.toml")


def test_the_listing_gives_defaults_units_and_choices():
    lines = {" ".join(line.split()) for line in describe(CASE).splitlines()}
    assert lines >= {
        "length = 80000 m Side of the domain.",
        "mesh.resolution [m] Cell width.",
        "mesh.layers = 4 Element layers.",
        "flow.model = stokes One of: stokes, blatter-pattyn.",
        "flow.rate_factor = 1e-16 Pa^-3 yr^-1",
    }
