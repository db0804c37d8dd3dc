"""What a case is, what it is given, and what it hands back."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Literal

from mpi4py import MPI

from cryofem.experiments.framework.cases.dating import Dating
from cryofem.experiments.framework.settings import Section
from cryofem.models.core import Simulation

CHECKPOINT, FIELDS = "checkpoint.nc", "fields.nc"

_log = logging.getLogger("cryofem")


class Interrupted(Exception):
    """A signal ended the run, which saved its state. Raised on all ranks."""

    def __init__(self, signal_number: int, message: str) -> None:
        super().__init__(message)
        self.signal_number = signal_number


type Evidence = Literal["published", "exact", "code", "consistency"]


@dataclass(frozen=True)
class Check:
    """A result held against a reference value or range.

    Args:
        name: What is compared, with its unit.
        value: The result of this run.
        reference: The value to meet, or the range as (low, high).
        source: Where `reference` comes from.
        tolerance: How far `value` may lie from `reference`, in their unit.
        binding: Whether a miss fails the run.
        relative: Whether `tolerance` is instead a fraction of `reference`.
        kind: What `reference` is: a number in a paper, an exact solution, the output of another
            code, or a result or expectation of our own.
        limit_source: Who set the limits, that is the tolerance or the ends of the range.
        caveat: What a pass leaves out, such as rounding or a choice of points.
    """

    name: str
    value: float
    reference: float | tuple[float, float]
    source: str
    tolerance: float = 0.0
    binding: bool = True
    _: KW_ONLY
    relative: bool = False
    kind: Evidence
    limit_source: str = "ours"
    caveat: str = ""

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that pass."""
        low, high = self.reference if isinstance(self.reference, tuple) else (self.reference,) * 2
        return (
            low - self.tolerance * (abs(low) if self.relative else 1),
            high + self.tolerance * (abs(high) if self.relative else 1),
        )

    @property
    def in_words(self) -> str:
        low, high = self.limits
        source = self.source if self.binding else f"{self.source}; not binding"
        return f"{self.name} is {self.value:.5g}, against {low:.5g} to {high:.5g} ({source})"

    @property
    def verdict(self) -> Literal["pass", "fail", "outside"]:
        """A miss is "fail" if the check is binding, and "outside" if not."""
        low, high = self.limits
        if low <= self.value <= high:
            return "pass"
        return "fail" if self.binding else "outside"


@dataclass(frozen=True)
class Outcome:
    """What a case found. Rank 0's is the one that counts.

    Args:
        results: The `results` of summary.json.
        checks: Comparisons with published values.
        timeseries: The rows of timeseries.csv. Without any, it gets one row of the results.
    """

    results: Mapping[str, object]
    checks: Sequence[Check] = ()
    timeseries: Sequence[Mapping[str, float]] = ()


@dataclass(frozen=True)
class Failure:
    """Why a run ended early, and whether it had taken steps since it last saved."""

    message: str
    has_advanced: bool = False


@dataclass
class PlaceAndTime:
    """Where and when a run takes place, as far as its case knows.

    Attributes:
        assumed_crs: That of inputs that name none, if the run was moved from it to `crs`.
    """

    crs: str | None = None
    assumed_crs: str | None = None
    dating: Dating | None = None


@dataclass(frozen=True)
class Run:
    """One run of a case.

    Args:
        comm: The ranks that run it.
        directory: An empty folder for the case's files, which move to the output folder when the
            case returns. They must refer to each other by relative paths.
        folder: The output folder.
        restart: Whether to continue from what that holds.
        publish: Moves the case's files there now, as those of an unfinished run. Collective.
        keep: Names a file or folder of the continued run that is to stay. Collective.
        publish_failure: As `publish`, but spares a former run. Returns the folder. Collective.
        timings: Wall-clock seconds by stage.
        place: For the outputs to name.
        hand_over: Given the simulation before its first step, or None if there is no single one.
            For `load` it does not return.
    """

    comm: MPI.Comm
    directory: Path
    folder: Path
    restart: bool
    publish: Callable[[Outcome], object]
    keep: Callable[[str], None]
    publish_failure: Callable[[Outcome, Failure], Path]
    timings: dict[str, float] = field(default_factory=dict)
    place: PlaceAndTime = field(default_factory=PlaceAndTime)
    hand_over: Callable[[Simulation | None], None] = lambda _: None

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Announce a stage, and add its duration to `timings`."""
        _log.info("%s ...", stage)
        start = time.perf_counter()
        yield
        self.timings[stage] = self.timings.get(stage, 0.0) + time.perf_counter() - start


@dataclass(frozen=True)
class Case[S: Section]:
    """Something that `cryofem run` can run. `run` is called on every rank."""

    name: str
    summary: str
    settings: type[S]
    run: Callable[[S, Run], Outcome]
