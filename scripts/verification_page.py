"""Writes the comparisons that `make verify` has kept into the manual, and prints their summary."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

type Row = dict[str, Any]

REPOSITORY = Path(__file__).resolve().parents[1]
PAGE = REPOSITORY / "docs" / "verification.md"
BEGIN, END = "<!-- make verify writes from here -->\n", "<!-- make verify writes up to here -->\n"
KINDS = {
    "published": ("Published", "a number printed in a paper"),
    "exact": ("Exact", "an exact solution, or a conservation law"),
    "code": ("Other codes", "the output of other programs"),
    "consistency": ("Consistency", "our own result or expectation"),
}
PAPERS = {
    "cheng": "Cheng et al. (2020), the grounding line",
    "cuzzone": "Cuzzone et al. (2018), vertical elements",
    "van-dongen": "van Dongen et al. (2018), coupling",
    "zhang": "Zhang et al. (2011), Stokes on Greenland",
    "richter": "Richter et al. (2023), sea ice",
}
STATUSES = "reproduced", "missed", "not repeatable"
VERDICTS = "pass", "pass with a caveat", "miss"


def verdict(row: Row) -> str:
    return VERDICTS[2 if row["verdict"] != "pass" else bool(row["caveat"])]


def table(header: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    every = [header, ["---"] * len(header), *lines]
    return "".join(f"| {' | '.join(str(c).replace('|', '/') for c in line)} |\n" for line in every)


def statuses(paper: str) -> list[str]:
    """The last cell of each row in the list of a paper's results, without its reason."""
    text = (PAGE.parent / "papers" / f"{paper}.md").read_text()
    section = text.partition("## Every result of the paper")[2].partition("\n## ")[0]
    rows = [line for line in section.splitlines() if line.startswith("|")][2:]
    return [row.rstrip("| ").rpartition(" | ")[2].partition(":")[0] for row in rows]


def summary(rows: Sequence[Row], broken: Sequence[Row]) -> str:
    def counts(some: Sequence[Row]) -> list[int]:
        verdicts = Counter(map(verdict, some))
        theirs = sum(row["limit_source"] != "ours" for row in some)
        return [len(some), *(verdicts[name] for name in VERDICTS), theirs]

    by_kind = [
        [
            f"[{title}](#{title.lower().replace(' ', '-')})",
            meaning,
            *counts([row for row in rows if row["kind"] == kind]),
        ]
        for kind, (title, meaning) in KINDS.items()
    ]
    by_paper = [
        [f"[{title}](papers/{paper}.md)", *(statuses(paper).count(name) for name in STATUSES)]
        for paper, title in PAPERS.items()
    ]
    header = "evidence", "the reference is", "rows", *VERDICTS, "limit not ours"
    warnings = [f"**The test `{row['test']}` was {row['outcome']}.**\n" for row in broken]
    return "\n".join(
        [
            *warnings,
            table(header, [*by_kind, ["all", "", *counts(rows)]]),
            "Each paper's page lists every figure, table and headline number of that paper.\n",
            table(["paper", *STATUSES], by_paper),
        ]
    )


def cells(row: Row) -> list[str]:
    reference = row["reference"] if isinstance(row["reference"], list) else [row["reference"]]
    if row["tolerance"]:
        limit = (
            f"± {100 * row['tolerance']:g} %" if row["relative"] else f"± {row['tolerance']:.3g}"
        )
    else:
        limit = "the range" if len(reference) == 2 else "equal"
    span = " to ".join(f"{value:.6g}" for value in reference)
    span = re.sub(r"^-inf to (.*)", r"at most \1", re.sub(r"(.*) to inf$", r"at least \1", span))
    found = [f"`{row['run']}`", row["name"], f"{row['value']:.6g}", span]
    return [*found, row["source"], limit, row["limit_source"]]


def details(rows: Sequence[Row]) -> str:
    header = "run", "quantity", "ours", "reference", "its source", "limit", "set by", "verdict"
    shown = {"pass": "pass", "pass with a caveat": "caveat", "miss": "**MISS**"}
    notes: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        if verdict(row) != "pass":
            notes.setdefault((shown[verdict(row)], row["caveat"]), []).append(row)
    lines = [
        [kind, *_naming(alike), caveat or "No reason is known."]
        for (kind, caveat), alike in sorted(notes.items(), key=lambda note: note[0][0])
    ]
    parts = [
        "## Misses and caveats\n",
        table(["verdict", "run", "quantity", "what is known"], lines),
    ]
    for kind, (title, _) in KINDS.items():
        lines = [[*cells(row), shown[verdict(row)]] for row in rows if row["kind"] == kind]
        parts += [f"## {title}\n", table(header, lines)]
    return "\n".join(parts)


def _naming(alike: Sequence[Row]) -> list[str]:
    others = f", and {len(alike) - 1} more" if alike[1:] else ""
    return [f"`{alike[0]['run']}`", alike[0]["name"] + others]


def _by_run(row: Row) -> list[int | str]:
    return [int(word) if word.isdigit() else word for word in re.split(r"(\d+)", row["run"])]


def write(folder: Path, page: Path) -> str:
    kept = [row for path in sorted(folder.glob("*.json")) for row in json.loads(path.read_text())]
    rows = sorted((row for row in kept if "run" in row), key=_by_run)
    top = summary(rows, [row for row in kept if "test" in row])
    before, rest = page.read_text().split(BEGIN)
    page.write_text(f"{before}{BEGIN}\n{top}\n{details(rows)}\n{END}{rest.split(END)[1]}")
    return top


if __name__ == "__main__":
    print(write(REPOSITORY / "build" / "verify", PAGE))
