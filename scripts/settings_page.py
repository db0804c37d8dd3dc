"""Write docs/settings.md from the types of the settings."""

from collections import Counter
from pathlib import Path

from cryofem.experiments.framework.cases.listing import rows
from cryofem.experiments.framework.cases.registry import CASES, load_case
from cryofem.experiments.land_ice.settings import LandIce
from cryofem.experiments.sea_ice.settings import SeaIceSettings

PAGE = Path(__file__).resolve().parents[1] / "docs" / "settings.md"
SHARED = {"Every land-ice case": LandIce, "Every sea-ice model": SeaIceSettings}
PREFACE = """# Settings

`python scripts/settings_page.py` writes this page from the types, and `cryofem cases CASE` prints
the same. A value after `=` is the default. A case's table has what it adds to the shared settings,
or changes in them. [The command line](command-line.md#settings) says how to give them.
"""


def table(listed: list[tuple[str, str]]) -> str:
    """Markdown. Of maps with the same sub-settings, only the first lists them."""
    seen: Counter[tuple[str, str]] = Counter()
    lines = ["| setting | meaning |", "| --- | --- |"]
    for setting, meaning in listed:
        key, _, default = setting.partition(" ")
        leaf = f"{key.rpartition('.')[2]} {default}", meaning
        seen[leaf] += 1
        if key.count(".") < 2 or seen[leaf] == 1:
            lines.append(f"| `{setting}` | {meaning.replace('|', '/')} |")
    return "\n".join(lines) + "\n" if listed else ""


def page() -> str:
    """The whole text."""
    parts = [PREFACE]
    parts += [f"## {title}\n\n{table(list(rows(kind)))}" for title, kind in SHARED.items()]
    for case in map(load_case, CASES):
        shared = {
            r for kind in SHARED.values() if issubclass(case.settings, kind) for r in rows(kind)
        }
        own = [row for row in rows(case.settings) if row not in shared]
        parts.append(f"## {case.name}\n\n{case.summary}\n\n{table(own)}".rstrip() + "\n")
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page())
