"""The comparisons of `make verify`. As a script, prints their table and puts it in the manual."""

import hashlib
import json
import re
from dataclasses import asdict
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
FOLDER = REPOSITORY / "build" / "verify"
PAGE = REPOSITORY / "docs" / "verification.md"
HEADER = "run", "quantity", "ours", "published", "within", "source", "verdict"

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


def table(rows):
    """Markdown, ordered by run."""

    def natural(row):
        return [int(word) if word.isdigit() else word for word in re.split(r"(\d+)", row[0])]

    lines = [HEADER, ["---"] * len(HEADER), *sorted(rows, key=natural)]
    return "".join(f"| {' | '.join(cell.replace('|', '/') for cell in line)} |\n" for line in lines)


if __name__ == "__main__":
    found = [row for path in sorted(FOLDER.glob("*.json")) for row in json.loads(path.read_text())]
    misses = sum(row[-1] != "pass" for row in found)
    text = f"{len(found)} comparisons, of which {misses} did not pass.\n\n{table(found)}"
    print(text)
    before, mark, _ = PAGE.read_text().partition("<!-- make verify writes the rest -->\n")
    PAGE.write_text(f"{before}{mark}\n{text}")
