"""Which rank owns which entity, and the exchange of ghost values."""

from mpi4py import MPI
import numpy as np
from dolfinx import la
from dolfinx.common import IndexMap

from cryofem.base import FloatArray, IntArray

_GHOST_TAG = 1201


class Distribution:
    """Entities numbered rank after rank. Locally the owned ones come first, then the ghosts.

    Args:
        counts: How many entities each rank owns.
        needed: Numbers of the entities that this rank uses; those it does not own are its ghosts.
    """

    def __init__(self, comm: MPI.Comm, counts: IntArray, needed: IntArray) -> None:
        self.comm = comm
        self.offsets: IntArray = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
        self.start, self.stop = (int(n) for n in self.offsets[comm.rank : comm.rank + 2])
        self._ghosts = np.unique(needed[(needed < self.start) | (needed >= self.stop)])
        self.numbers: IntArray = np.concatenate([np.arange(self.start, self.stop), self._ghosts])
        self.owned = self.stop - self.start
        self.size = len(self.numbers)
        self.total = int(self.offsets[-1])
        self._index_maps: dict[int, IndexMap] = {}
        self._buffers: dict[int, la.Vector] = {}

    def owner_of(self, numbers: IntArray) -> IntArray:
        return np.searchsorted(self.offsets, numbers, side="right") - 1

    def to_local(self, numbers: IntArray) -> IntArray:
        """Local indices of entities that this rank owns or has as ghosts."""
        is_owned = (numbers >= self.start) & (numbers < self.stop)
        as_ghost = self.owned + np.searchsorted(self._ghosts, numbers)
        return np.where(is_owned, numbers - self.start, as_ghost).astype(np.int32)

    def index_map(self, repeats: int = 1) -> IndexMap:
        """The DOLFINx index map with `repeats` consecutive entries for each entity."""
        if repeats not in self._index_maps:
            ghosts = (self._ghosts[:, None] * repeats + np.arange(repeats)).ravel()
            owners = np.repeat(self.owner_of(self._ghosts), repeats)
            self._index_maps[repeats] = IndexMap(
                self.comm,
                self.owned * repeats,
                ghosts.astype(np.int64),
                owners.astype(np.int32),
                _GHOST_TAG,
            )
        return self._index_maps[repeats]

    def update_ghosts(self, values: FloatArray) -> None:
        """Overwrite the ghost rows of `values`, which has a row an entity, with their owners'."""
        if self.comm.size == 1:
            return
        buffer, rows = self._buffer(values)
        rows[: self.owned] = values[: self.owned]
        buffer.scatter_forward()
        values[self.owned :] = rows[self.owned :]

    def sum_to_owners(self, values: FloatArray) -> FloatArray:
        """The owned rows of `values`, plus what other ranks hold in their ghosts of them."""
        if self.comm.size == 1:
            return values
        buffer, rows = self._buffer(values)
        rows[:] = values
        buffer.scatter_reverse(la.InsertMode.add)
        return rows[: self.owned].copy()

    def _buffer(self, like: FloatArray) -> tuple[la.Vector, FloatArray]:
        width = int(np.prod(like.shape[1:]))
        if width not in self._buffers:
            self._buffers[width] = la.vector(self.index_map(), width)
        return self._buffers[width], self._buffers[width].array.reshape(like.shape)

    def with_ghosts(self, owned_values: FloatArray) -> FloatArray:
        """A copy of the owned rows, followed by the ghosts'."""
        values = np.empty((self.size, *owned_values.shape[1:]))
        values[: self.owned] = owned_values
        self.update_ghosts(values)
        return values


def number_by_rank(owner: IntArray, order: IntArray) -> tuple[IntArray, IntArray]:
    """Number entities rank after rank, keeping their given `order` within a rank.

    Returns:
        The number of each entity, and the entity that has each number.
    """
    entities = order[np.argsort(owner[order], kind="stable")]
    numbers = np.empty_like(entities)
    numbers[entities] = np.arange(len(entities))
    return numbers, entities
