"""What a checkpoint stores, and what a step that is taken again starts from."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray, IntArray, Snapshot

ADDED, ACCOUNT = "field_", "account_"  # begin the stored names of what users' processes declare

type Laws = dict[str, tuple[str, list[Any]]]
"""By the argument that gave a law: the name of its class, and its `LawParameter`s."""


@dataclass(frozen=True)
class Stored:
    """One of the arrays that hold a model's whole state; writing to `values` sets it.

    Attributes:
        ids: An id for each row that does not depend on the rank count; None if every rank holds
            the same array.
        owned: How many of the rows are this rank's own.
        since: The first version of the checkpoint's format that holds it.
        if_absent: What an older checkpoint fills it with. With None it keeps its values, and any
            checkpoint may lack it.
    """

    values: FloatArray
    ids: IntArray | None = None
    owned: int = 0
    since: int = 1
    if_absent: float | None = math.nan


class Stateful(Protocol):
    @property
    def comm(self) -> MPI.Comm: ...

    def setup_arrays(self) -> dict[str, np.ndarray]:
        """What tells this model's set-up from another's."""
        ...

    def stored(self) -> dict[str, Stored]: ...

    def restored(self) -> None:
        """Told when the stored arrays have been overwritten."""
        return

    def settle(self) -> None:
        """Take in what a program has written to the state."""
        return

    def laws(self) -> Laws:
        return {}

    def snapshot(self) -> Snapshot: ...
