"""The runs that make up a study, each in a folder of its own."""

import json
import logging
from collections.abc import Sequence
from typing import Any

from cryofem.base import on_root
from cryofem.experiments.framework.cases import CHECKPOINT, Case, Run
from cryofem.experiments.framework.runner.runner import run_case
from cryofem.experiments.framework.settings import as_table, resolve
from cryofem.files.writing import SUMMARY

_log = logging.getLogger("cryofem")


def finish_member(case: Case[Any], name: str, overrides: Sequence[str], run: Run) -> dict[str, Any]:
    """The summary of one run. With --restart, what it has already done is kept."""
    run.hand_over(None)
    folder, settings = run.folder / name, resolve(case.settings, {}, overrides)

    def summary() -> dict[str, Any]:
        path = folder / SUMMARY
        return json.loads(path.read_text()) if path.exists() else {}

    former = on_root(run.comm, summary)
    resumes = run.restart and former.get("settings") == as_table(settings)
    if not (resumes and former["finished"]):
        _log.info("%s:", name)
        resumes = resumes and on_root(run.comm, (folder / CHECKPOINT).exists)
        run_case(run.comm, case, settings, folder, overwrite=not resumes, restart=resumes)
    return on_root(run.comm, summary)
