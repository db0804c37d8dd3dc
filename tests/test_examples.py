import re

import pytest

import support

README = (support.REPOSITORY / "README.md").read_text()
EXAMPLES = support.REPOSITORY / "examples"


def test_the_readme_shows_the_first_example():
    shown = re.search(r"```python\n(.*?)```", README, re.DOTALL)[1]
    assert shown == (EXAMPLES / "bumpy_slab.py").read_text()


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("script", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_an_example_runs_and_draws(tmp_path, script, ranks):
    finished = support.run_python(EXAMPLES / script, ranks=ranks, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    (picture,) = tmp_path.glob("*.png")
    assert picture.stat().st_size > 10_000
