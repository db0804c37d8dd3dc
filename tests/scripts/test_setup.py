import os
import runpy
import shutil
import subprocess
import tomllib

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support import REPOSITORY, run_python

CHECK = REPOSITORY / "scripts/check_system.py"


def test_the_pins_satisfy_the_declared_dependencies():
    lines = (REPOSITORY / "requirements.txt").read_text().splitlines()[1:]
    pins = dict(line.split()[0].split("==") for line in lines)
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    for line in project["dependencies"] + project["optional-dependencies"]["dev"]:
        wanted = Requirement(line)
        assert pins[canonicalize_name(wanted.name)] in wanted.specifier


def test_a_missing_compiler_is_named():
    result = run_python(CHECK, env={"CC": "no-such-cc"})
    assert result.returncode == 1
    assert "C compiler (no-such-cc)" in result.stderr
    assert "build-essential" in result.stderr


def test_a_missing_library_is_named():
    script = runpy.run_path(str(CHECK))
    script["PACKAGE_OF_LIBRARY"]["libabsent.so.1"] = "libabsent1"
    assert script["missing"]() == {"libabsent.so.1": "libabsent1"}


def test_a_missing_python_is_named(tmp_path):
    shutil.copytree(REPOSITORY / "scripts", tmp_path / "scripts")
    for name in ("requirements.txt", "pyproject.toml"):
        shutil.copy(REPOSITORY / name, tmp_path)
    result = subprocess.run(
        ["bash", tmp_path / "scripts/setup.sh"],
        env=os.environ | {"PYTHON": "false"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 1
    assert "needs Python 3.12 or later" in result.stderr
