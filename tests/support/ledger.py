"""Keeps the comparisons of `make verify`, for `scripts/verification_page.py`."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
FOLDER = REPOSITORY / "build" / "verify"

_rows = []


def record(run, checks):
    """Keep the checks of a run for the table."""
    _rows.extend({"run": run, **asdict(check), "verdict": check.verdict} for check in checks)


def close(item, report, *, keep):
    """Store the rows of a test. One that did not pass always shows in the table."""
    rows, _rows[:] = _rows[:], []
    if not keep:
        return
    if not report.passed:
        rows.append({"test": item.name, "outcome": report.outcome})
    FOLDER.mkdir(parents=True, exist_ok=True)
    name = hashlib.sha256(item.nodeid.encode()).hexdigest()[:16]
    (FOLDER / f"{name}.json").write_text(json.dumps(rows, default=float))
