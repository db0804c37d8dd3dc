"""The manual's commands, scripts and TOML run; its links lead somewhere; its lists are current."""

import os
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import tomli_w

import support
from support import workspace
from support.cases import run

ROOT = support.REPOSITORY
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"(<!-- not run: [^\n]*\n)?```(sh|python|toml)\n(.*?)```", re.DOTALL)
# Make's targets are those that run this test, and a window would wait for a user.
SHELL = f"""set -e
make() {{ command make --dry-run -C '{ROOT}' "$@" >/dev/null; }}
source() {{ test "$1" = .venv/bin/activate; }}
cryofem() {{
    [[ $1 != view || "$*" =~ --screenshot|--animation ]] || set -- "$@" --screenshot window.png
    command cryofem "$@"
}}
"""


def blocks(page, language):
    found = BLOCK.findall(page.read_text())
    return [text for is_exempt, kind, text in found if kind == language and not is_exempt]


def with_blocks(*languages):
    return [pytest.param(p, id=p.stem) for p in PAGES if any(blocks(p, k) for k in languages)]


@pytest.fixture
def folder(tmp_path):
    workspace.fill(tmp_path)
    return tmp_path


@pytest.mark.verify
@pytest.mark.parametrize("page", with_blocks("sh", "python"))
def test_commands_and_scripts(page, folder, request):
    commands, script = "".join(blocks(page, "sh")), "\n".join(blocks(page, "python"))
    if "data/" in commands + script:
        (folder / "data").symlink_to(request.getfixturevalue("shared_data"))
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for command in (["bash", "-c", SHELL + commands], [sys.executable, "-c", script]):
        result = subprocess.run(
            command, cwd=folder, env=os.environ | path, capture_output=True, text=True, check=False
        )
        assert result.returncode == 0, result.stderr


@pytest.mark.verify
@pytest.mark.parametrize("page", with_blocks("toml"))
def test_toml_alone_or_added_to_a_whole_file(page, folder):
    for number, text in enumerate(blocks(page, "toml")):
        given = tomllib.loads(text)
        rest = "examples/sea_ice.toml" if "sea-ice" in page.stem else "glacier.toml"
        whole = {} if "case" in given else tomllib.loads((folder / rest).read_text())
        if "surface" in given.get("inputs", {}):
            del whole["inputs"]["bed"]
        for name, value in given.items():
            whole[name] = whole[name] | value if name in whole else value
        (folder / "shown.toml").write_text(tomli_w.dumps(whole))
        assert run(folder / str(number), str(folder / "shown.toml")).results["volume_km3"] > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", PAGES[0].read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(str(page.relative_to(ROOT / "docs")) for page in PAGES[1:])


def test_the_settings_page_is_current():
    writer = runpy.run_path(str(ROOT / "scripts/settings_page.py"))
    assert writer["page"]() == writer["PAGE"].read_text()


def test_the_conda_environment_has_the_dependencies():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    listed = (ROOT / "containers/environment.yml").read_text()
    listed = listed.replace("python-gmsh", "gmsh").replace("-base", "").split()
    assert {name.lower() for name in needed if "dolfinx" not in name} <= set(listed)


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/papers/*.md")), ids=lambda page: page.stem)
def test_a_paper_links_to_forms_that_exist_and_gives_each_result_a_status(page):
    links = re.findall(r"\[`[\w.]*?(\w+)`\]\((\.\./\.\./[\w/]+\.py)\)", page.read_text())
    assert any("/forms/" in file for _, file in links)
    for name, file in links:
        assert re.search(rf"(def|class) {name}\b", (page.parent / file).read_text()), name
    writer = runpy.run_path(str(ROOT / "scripts/verification_page.py"))
    statuses = writer["statuses"](page.stem)
    assert len(statuses) > 5
    assert set(statuses) <= {*writer["STATUSES"], "illustration"}
