"""The table of `make verify` counts each kind of evidence apart, and hides nothing."""

import json
import runpy
from dataclasses import asdict

import support
from cryofem.experiments.framework.cases.case import Check

WRITER = runpy.run_path(str(support.REPOSITORY / "scripts/verification_page.py"))


def test_the_summary_counts_passes_caveats_misses_and_broken_tests(tmp_path):
    checks = [
        Check("near", 1.0, 1.1, "a paper", 0.2, kind="published", limit_source="that paper"),
        Check("far", 1.0, 2.0, "a paper", 0.2, False, kind="published", caveat="It is too coarse."),
        Check(
            "rounded", 1.0, (1.0, float("inf")), "a guess", kind="consistency", caveat="Rounded."
        ),
    ]
    rows = [{"run": "toy", **asdict(check), "verdict": check.verdict} for check in checks]
    (tmp_path / "rows.json").write_text(json.dumps([*rows, {"test": "lost", "outcome": "skipped"}]))
    page = tmp_path / "page.md"
    page.write_text(f"top\n{WRITER['BEGIN']}old rows\n{WRITER['END']}bottom\n")

    top = WRITER["write"](tmp_path, page)
    assert "The test `lost` was skipped" in top
    assert "a paper | 2 | 1 | 0 | 1 | 1 |" in top
    assert "expectation | 1 | 0 | 1 | 0 | 0 |" in top
    text = page.read_text()
    assert (text[:4], text[-7:], "old rows" in text) == ("top\n", "bottom\n", False)
    assert "| **MISS** | `toy` | far | It is too coarse. |" in text
    assert "| `toy` | near | 1 | 1.1 | a paper | ± 0.2 | that paper | pass |" in text
    assert "| at least 1 | a guess | the range | ours | caveat |" in text
