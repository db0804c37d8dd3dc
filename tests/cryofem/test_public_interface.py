"""What has been released keeps working: its names, its arguments and its stored files."""

import dataclasses
import inspect
import json
import math
import re
import shutil
from pathlib import Path

import pytest

import cryofem
import support
from cryofem.command_line import _parser
from cryofem.experiments.framework.cases.registry import CASES, load_case
from cryofem.experiments.framework.settings.sections import every_setting
from cryofem.files.reading.maps.map_grid import Grid
from cryofem.forms.elements.control_volumes import MapMeasures
from cryofem.meshes.columns.measures import Measures
from cryofem.models.inversion.inversion import Fit
from cryofem.models.sea_ice.extra_terms import SeaIceMeasures
from cryofem.solvers.newton import Convergence
from support.cases import run

PINNED = Path(__file__).with_name("public_interface.txt")
FIXTURES = support.REPOSITORY / "tests" / "fixtures"


def arguments(function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    text = str(signature.replace(parameters=bare, return_annotation=signature.empty))
    return re.sub(r"<mpi4py[^>]*>", "WORLD", text)


def public_names(module, prefix=""):
    for name in module.__all__:
        offered = getattr(module, name)
        if inspect.ismodule(offered):
            yield from public_names(offered, f"{prefix}{name}.")
        elif not prefix or name not in cryofem.__all__:
            yield prefix + name, offered


def python_names():
    returned = (Convergence, Fit, Grid, MapMeasures, Measures, SeaIceMeasures)
    for name, offered in [*public_names(cryofem), *((f"({k.__name__})", k) for k in returned)]:
        is_abstract = getattr(offered, "_is_protocol", False) or name.endswith("Error")
        is_given = offered in (MapMeasures, Measures, SeaIceMeasures, cryofem.State)
        yield name + ("" if is_abstract or is_given else arguments(offered))
        if inspect.isclass(offered) and not name.endswith("Error"):
            sources = [inspect.getsource(c) for c in offered.__mro__ if "cryofem" in c.__module__]
            for target in re.findall(r"^ +(self\..*?) = ", "".join(sources), re.MULTILINE):
                yield from (f"{name}.{a}" for a in re.findall(r"self\.([a-z]\w*)", target))
            fields = dataclasses.fields(offered) if dataclasses.is_dataclass(offered) else ()
            yield from (f"{name}.{field.name}" for field in fields if is_given)
            for member in set(dir(offered)) - {field.name for field in fields}:
                value = getattr(offered, member)
                if not member.startswith("_"):
                    yield f"{name}.{member}{arguments(value) if callable(value) else ''}"


def command_line():
    for name, command in _parser()._subparsers._group_actions[0].choices.items():
        yield from (f"cryofem {name} {flag}" for flag in command._option_string_actions)
    for case in CASES:
        yield from (
            f"cryofem run {case}: {key}" for key, _ in every_setting(load_case(case).settings)
        )


def pinned():
    """A case's line lists many settings, and a function has a line for each of its releases."""
    for line in PINNED.read_text().splitlines():
        case, has_settings, keys = line.partition(": ")
        yield from (f"{case}: {key}" for key in keys.split()) if has_settings else [line]


def is_served_by(old, new):
    """Whether every call of the `old` signature means the same to the `new`."""
    (name, _, before), (other, _, now) = (
        line[1:].removesuffix(")").partition("(") for line in (old, new)
    )
    if (old[0], name) != (new[0], other) or not old.endswith(")"):
        return False
    (first, _, named), (first_now, _, named_now) = (text.partition("*, ") for text in (before, now))
    added = set(named_now.split(", ")) - set(named.split(", "))
    is_kept = set(named.split(", ")) <= {"", *named_now.split(", ")}
    return first.strip(", ") == first_now.strip(", ") and is_kept and all("=" in a for a in added)


def test_the_interface_is_the_pinned_one():
    offered, promised = {*python_names(), *command_line()}, set(pinned())
    assert offered - promised == set()
    assert [
        old for old in promised - offered if not any(is_served_by(old, new) for new in offered)
    ] == []


@pytest.mark.parametrize("name", sorted(path.name for path in FIXTURES.iterdir()))
def test_a_stored_run_opens_and_continues(tmp_path, name):
    folder = shutil.copytree(FIXTURES / name, tmp_path / name)
    case = re.search(r'case = "(.*)"', (folder / "settings.toml").read_text())[1]
    start = float(re.search(r'start = "(\S+)', (folder / "settings.toml").read_text())[1])
    stored = cryofem.open_results(folder).isel(time=-1)
    same = run(folder, case, restart=True).results
    again = cryofem.open_results(folder).isel(time=-1)
    for field in {"thickness", "speed", "bed", "unloaded_bed"} & set(stored):
        assert again[field].values == pytest.approx(stored[field].values, rel=1e-9, abs=1e-12)
    later = run(
        folder, case, f"time.duration={2 * (float(stored.time) - start)}", restart=True
    ).results
    assert later["steps"] == 2 * same["steps"]
    assert later["volume_km3"] >= same["volume_km3"] * (1 - 1e-12) > 0
    assert later.get("mass_budget_error", 0) < 1e-12
    again = run(folder, case, restart=True).results
    assert again["volume_km3"] == later["volume_km3"]


def test_ice_of_the_first_format_moves_to_true_areas(tmp_path):
    """It lies on Web Mercator at 61° N."""
    folder = FIXTURES / "glacier-1"
    flat = json.loads((folder / "summary.json").read_text())["results"]["volume_km3"]
    overrides = f"initial={folder}", "time.duration=0", "mesh.resolution=500m"
    moved = run(tmp_path, str(folder / "settings.toml"), *overrides).results["volume_km3"]
    assert moved == pytest.approx(flat * math.cos(math.radians(60.9)) ** 2, rel=0.1)
