import re
from pathlib import Path

import pytest

import cryofem
import support

README = (support.REPOSITORY / "README.md").read_text()
EXAMPLES = support.REPOSITORY / "examples"


def test_the_readme_shows_the_first_example():
    shown = re.search(r"```python\n(.*?)```", README, re.DOTALL)[1]
    assert shown == (EXAMPLES / "bumpy_slab.py").read_text()


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.verify), 2])
@pytest.mark.parametrize("script", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_an_example_runs_and_draws(tmp_path, script, ranks):
    finished = support.run_python(EXAMPLES / script, ranks=ranks, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    (picture,) = tmp_path.glob("*.png")
    assert picture.stat().st_size > 10_000


@pytest.mark.parametrize("script", ["rebound.py", "calving_rule.py", "own_stress_balance.py"])
def test_new_physics_is_short_and_unknown_to_the_package(script):
    text = (EXAMPLES / script).read_text()
    assert len(text.splitlines()) < 40
    assert set(re.findall(r"cryofem\.(\w+)", text)) <= set(cryofem.__all__)
    assert not re.search(r"\._[a-z]|from cryofem", text)
    name, package = re.search(r"class (\w+)", text)[1], Path(cryofem.__file__).parent
    sources = [path for folder in package.iterdir() for path in folder.rglob("*.py")]
    assert len(sources) > 300
    assert [path for path in sources if name in path.read_text()] == []
