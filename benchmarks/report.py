"""The benchmarks' tables and figures, and their places in docs/performance.md."""

import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Markdown, with three digits to a float."""
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(_cell, line))} |\n" for line in lines)


def _cell(value: object) -> str:
    return f"{float(f'{value:.3g}'):g}" if isinstance(value, float) else str(value)


def _digits(value: float, limit: float) -> str:
    """Enough to tell it from the limit."""
    return f"{value:.5g}" if _cell(value) == _cell(float(limit)) else _cell(value)


def at_most(value: float, limit: float) -> str:
    """A figure beside its target."""
    return f"{_digits(value, limit)} (≤ {limit:.4g}{'' if value <= limit else ': **missed**'})"


def at_least(value: float, limit: float) -> str:
    """A figure beside its target."""
    return f"{_digits(value, limit)} (≥ {limit:.3g}{'' if value >= limit else ': **missed**'})"


def publish(name: str, text: str) -> None:
    """Replace the page's block of this name."""
    page, mark = DOCS / "performance.md", f"<!-- make bench: {name} -->\n"
    before, _, rest = page.read_text().partition(mark)
    after = rest[rest.index("<!-- end -->") :]
    page.write_text(f"{before}{mark}{text}\nMeasured on {_processor()}.\n{after}")


def _processor() -> str:
    description = Path("/proc/cpuinfo")
    found = description.exists() and re.search(r"model name\s*: (.*)", description.read_text())
    return found[1] if found else platform.machine()


type Curves = Mapping[str, Sequence[tuple[float, float, str]]]


def error_against_time(name: str, panels: Mapping[tuple[str, str], Curves]) -> str:
    """Panels by title and kind of error; a curve's points are CPU s, error and a note."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter

    figure = Figure(figsize=(5.5 * len(panels), 4), layout="constrained")
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, ((title, kind), curves) in zip(row, panels.items(), strict=True):
        for label, points in curves.items():
            axes.loglog(*zip(*(point[:2] for point in points), strict=True), "o-", label=label)
            for seconds, error, note in points:
                axes.annotate(note, (seconds, error), (4, 4), textcoords="offset points", size=7)
        axes.set(title=title, xlabel="CPU s, whole process", ylabel=kind)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
        axes.margins(0.15)
        axes.grid(alpha=0.3, which="both")
        axes.legend(fontsize="small")
    (DOCS / "figures").mkdir(exist_ok=True)
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=90)
    return f"\n![Error against time](figures/{name}.png)\n"
