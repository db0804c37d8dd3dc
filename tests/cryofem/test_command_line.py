import json
import logging
import signal
import subprocess

import pytest

import cryofem
import support
from cryofem.command_line import main
from cryofem.experiments.framework.cases.registry import CASES, load_case
from support import toy

RANKS = pytest.mark.parametrize("ranks", [1, 2])


@pytest.fixture
def run_toy(tmp_path):
    def run(*args, ranks=1):
        return support.run_python(toy.__file__, "run", *args, ranks=ranks, cwd=tmp_path, timeout=50)

    return run


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    """The command line in this process, which is quicker."""
    logger = logging.getLogger("cryofem")
    for name in ("handlers", "propagate", "level"):
        monkeypatch.setattr(logger, name, getattr(logger, name))
    monkeypatch.setitem(CASES, "toy", "support.toy:CASE")
    monkeypatch.chdir(tmp_path)
    yield lambda *args: (main(args), *capsys.readouterr())
    logger.setLevel(logging.NOTSET)


@RANKS
def test_a_run_reports_once_and_can_be_repeated(run_toy, tmp_path, ranks):
    first = run_toy("toy", "length=80.5km", ranks=ranks)
    assert (first.returncode, first.stderr) == (0, "")
    assert first.stdout.count("solve ...") == first.stdout.count("runs/toy/report.png") == 1
    second = run_toy("runs/toy/settings.toml", "--out", "again", "--quiet", ranks=ranks)
    assert (second.returncode, second.stdout) == (0, "")
    settings = [(tmp_path / run / "settings.toml").read_text() for run in ("runs/toy", "again")]
    assert settings[0] == settings[1]


@RANKS
@pytest.mark.parametrize(
    ("args", "status", "message"),
    [
        (["toy", "lenght=5km"], 2, "Did you mean 'length'?"),
        (["absent.toml"], 2, "absent.toml: no such file"),
        (["toy", "--lenght"], 2, "unknown option --lenght"),
        (["toy", "mishap=input"], 2, "no variable H"),
        (["toy", "mishap=solver"], 1, "Try a finer mesh"),
    ],
)
def test_an_error_is_one_line(run_toy, tmp_path, ranks, args, status, message):
    result = run_toy(*args, ranks=ranks)
    assert result.returncode == status
    [line] = result.stderr.splitlines()
    assert message in line
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("mishap", "status", "message"),
    [("bug", 1, "Error: a slip"), ("bug-0", 1, "Error: a slip"), ("disk-1", 2, "No space left")],
)
def test_a_failure_on_any_rank_ends_all_and_blocks_no_rerun(run_toy, call, mishap, status, message):
    result = run_toy("toy", f"mishap={mishap}", ranks=2)
    assert result.returncode == status
    assert result.stderr.count(message) == 1
    assert call("run", "toy")[0] == 0


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_folder_takes_one_run_at_a_time(call, tmp_path, ending, status):
    command = support.python_command(toy.__file__, "run", "toy", "mishap=wait", "mesh.layers=9")
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    ) as first:
        assert "solve ...\n" in first.stdout
        refusal = call("run", "toy", "--overwrite")
        first.send_signal(ending)
    assert first.returncode == status
    assert refusal[0] == 2
    assert "another run is writing to runs/toy" in refusal[2]
    assert call("run", "toy")[0] == 0
    assert [path.name for path in (tmp_path / "runs/toy/pieces").iterdir()] == ["4-0.txt"]


@pytest.mark.parametrize(("layers", "status", "verdict"), [(4, 1, "fail"), (2, 0, "outside")])
def test_only_a_binding_check_fails_the_run(call, tmp_path, layers, status, verdict):
    result = call("run", "toy", "length=5km", "--out", "out", f"mesh.layers={layers}")
    assert result[0] == status
    assert ("published check failed: length is 5000" in result[2]) == bool(status)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["checks"][0]["verdict"] == verdict


def test_a_file_without_a_case_is_a_glacier(call, tmp_path, monkeypatch):
    monkeypatch.setitem(CASES, "glacier", "support.toy:CASE")
    (tmp_path / "valley.toml").write_text("[mesh]\nlayers = 7")
    assert call("run", "valley.toml")[0] == 0
    assert (tmp_path / "runs/valley/pieces/7-0.txt").exists()
    (tmp_path / "valley.toml").write_text("[mesh]\nlayer = 7")
    assert "valley.toml: unknown setting 'mesh.layer'" in call("run", "valley.toml")[2]


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ([], "required"),
        (["run"], "CASE|FILE.toml"),
        (["run", "ismip_hom"], "Did you mean 'ismip-hom'?"),
        (["cases", "nothing"], "The cases are: ismip-hom"),
        (["cases", "toy", "extra"], "unrecognized argument: extra"),
        (["view", ".", "--exaggeration", "nan"], "expected a positive number"),
    ],
)
def test_bad_arguments(call, args, message):
    status, _, stderr = call(*args)
    assert status == 2
    assert message in stderr


def test_every_case_is_listed(call):
    status, stdout, _ = call("cases")
    assert status == 0
    for name in CASES:
        assert load_case(name).name == name
        assert f"{name}: " in stdout


@RANKS
def test_version(run_cli, ranks):
    assert run_cli("--version", ranks=ranks).stdout == f"cryofem {cryofem.__version__}\n"
