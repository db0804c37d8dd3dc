"""What few levels of a high degree save with Blatter-Pattyn flow (Cuzzone et al. 2018, Sect. 4.2).

Each dome starts from its shallow-ice steady state and takes the paper's steps of 0.2 yr. The domes
take turns, so that a busy machine slows them alike. The first step, which compiles and starts from
rest, is left out. A ratio is the median over the turns, with the least and the greatest.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from report import table

import cryofem
from cryofem.base import behind
from cryofem.solvers import Convergence

STEP = 0.2  # yr
# By degree and levels, the paper's time over that of the first, from the ratios that it prints.
PUBLISHED = {
    (2, 5): 1,
    (1, 3): 57 / 241,
    (3, 4): 5 / 7,
    (1, 7): 2,
    (1, 10): 5,
    (3, 10): 57 / 9,
    (1, 25): 57,
}


class Dome:
    """One relaxation, with the CPU seconds of each turn and the sums over its flow solves."""

    def __init__(self, degree: int, levels: int, study: Path, overrides: dict[str, str]) -> None:
        self.name, grown = f"{levels} of P{degree}", study / f"P{degree}-{levels}"
        element = {"mesh.layers": levels - 1, "thermal.degree": degree}
        if not grown.exists():
            cryofem.run("dome", element | {"time.frames": 0}, grown, quiet=True)
        relaxation = {"flow.model": "blatter-pattyn", "initial": str(grown), "time.step": STEP}
        self.simulation = cryofem.load("dome", element | relaxation | overrides, quiet=True)
        self.simulation.run(STEP)
        self.flow = behind(self.simulation.model.flow)
        self._solve, self.flow.solve = self.flow.solve, self._timed_solve
        self.seconds: list[float] = []
        self.flow_seconds, self.iterations = 0.0, Convergence(0, 0)

    def _timed_solve(self) -> Convergence:
        start = time.process_time()
        convergence = self._solve()
        self.flow_seconds += time.process_time() - start
        self.iterations += convergence
        return convergence

    def take_turn(self, steps: int) -> None:
        start, last = time.process_time(), self.simulation.steps + steps
        self.simulation.run(last * STEP)
        self.seconds.append(time.process_time() - start)
        if self.simulation.steps != last:
            raise SystemExit(f"{self.name}: a step was shortened, so the times do not compare")


def run(study: Path, turns: int, steps: int, overrides: dict[str, str]) -> str:
    """The domes are grown in `study`, unless `dome-study` has left them there."""
    domes = [Dome(*element, study, overrides) for element in PUBLISHED]
    for _ in range(turns):
        for dome in domes:
            dome.take_turn(steps)
    rows = []
    for dome, published in zip(domes, PUBLISHED.values(), strict=True):
        ratios, seconds = np.divide(dome.seconds, domes[0].seconds), sum(dome.seconds)
        rows.append(
            [
                dome.name,
                dome.flow.unknown_count,
                seconds / (turns * steps),
                round(100 * dome.flow_seconds / seconds),
                dome.iterations.newton_iterations / (turns * steps),
                dome.iterations.krylov_iterations / (turns * steps),
                f"{np.median(ratios):.3g} ({ratios.min():.3g} to {ratios.max():.3g})",
                published,
            ]
        )
    header = "levels", "unknowns", "CPU s a step", "flow (%)", "Newton", "Krylov", "ratio", "paper"
    return table(header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", nargs="*", help="of the relaxations, as KEY=VALUE")
    parser.add_argument("--study", type=Path, help="the output folder of dome-study")
    parser.add_argument("--turns", type=int, default=5, help="of each dome")
    parser.add_argument("--steps", type=int, default=4, help="in a turn")
    given = parser.parse_args()
    if min(given.turns, given.steps) < 1 or not all("=" in text for text in given.settings):
        parser.error("--turns and --steps must be at least 1, and each setting KEY=VALUE")
    with tempfile.TemporaryDirectory() as scratch:
        settings = dict(text.split("=", 1) for text in given.settings)
        print(run((given.study or Path(scratch)).resolve(), given.turns, given.steps, settings))
