"""The account of where the ice's volume came from and went."""

from collections.abc import Callable, Mapping

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.models.core.stored import ACCOUNT, Stored

GAIN = "surface_gain"  # the one term that counts gains; the others count losses
_TERMS = (GAIN, "basal_melt", "outflow", "calving")


class Budget:
    """In m³, or m² on a flowline.

    Args:
        areas: Of this rank's own points.
    """

    def __init__(self, comm: MPI.Comm, areas: FloatArray, volume: Callable[[], float]) -> None:
        self._comm, self._areas, self._volume = comm, areas, volume
        self._totals = np.zeros(2 + len(_TERMS))  # the initial volume, the greatest, and the terms
        self.accounts = {name: self._totals[i : i + 1] for i, name in enumerate(_TERMS, 2)}

    @property
    def is_used(self) -> bool:
        return any(total.any() for total in self.accounts.values())

    def open(self) -> None:
        """Count from the present ice."""
        self._totals[0] = self._volume()
        for total in self.accounts.values():
            total[:] = 0

    def add_account(self, name: str) -> None:
        if not (isinstance(name, str) and name.isidentifier()) or name == "volume":
            raise InputError(f"{name!r} cannot name an account: it is taken, or is not one word")
        self.accounts.setdefault(name, np.zeros(1))

    def require_account(self, name: str) -> None:
        if name not in self.accounts:
            raise InputError(
                f"the mass budget has no account {name!r}. Choose from {', '.join(self.accounts)}, "
                "or declare it with state.add_account"
            )

    def book(self, losses: Mapping[str, FloatArray]) -> None:
        """From the thickness that each account took, at least at the own points. Collective."""
        own = len(self._areas)
        sums = [
            losses[name][:own] @ self._areas if name in losses else 0.0 for name in self.accounts
        ]
        self._totals[1] = max(self._totals[1], self._volume())
        for (name, total), lost in zip(
            self.accounts.items(), self._comm.allreduce(np.array(sums)), strict=True
        ):
            total[:] += -lost if name == GAIN else lost

    def diagnostics(self, cubic_km: float) -> dict[str, float]:
        """The error is relative to the largest of the terms and of the volumes so far."""
        volume, (initial, greatest) = self._volume(), self._totals[:2]
        gain, *losses = terms = np.concatenate(list(self.accounts.values()))
        scale = max(volume, initial, greatest, np.abs(terms).max()) or 1
        values = {
            f"{n}_km3": float(t / cubic_km) for n, t in zip(self.accounts, terms, strict=True)
        }
        return values | {
            "mass_budget_error": float(abs(volume - initial - gain + sum(losses)) / scale)
        }

    def stored(self) -> dict[str, Stored]:
        added = {ACCOUNT + name: t for name, t in self.accounts.items() if name not in _TERMS}
        arrays = {"mass_budget": self._totals, **added}
        return {name: Stored(values, if_absent=None) for name, values in arrays.items()}
