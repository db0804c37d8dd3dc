"""The fields and constants of a model's laws in a checkpoint, and back.

They stay out of the model's stored arrays, since a step that is taken again need not undo them.
"""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cryofem.base import InputError
from cryofem.files.writing import Checkpoint
from cryofem.models.core import Stateful, Stored

if TYPE_CHECKING:
    from cryofem.models.land_ice.flow.common import LawParameter

_log = logging.getLogger("cryofem")


@dataclass(frozen=True)
class Difference:
    """A parameter to which a checkpoint gives other values than the model's.

    Attributes:
        is_meant: Whether the model's values are the program's choice: it has set them since it
            built the flow, or the saved run had others and never changed those.
    """

    law: str
    parameter: "LawParameter"
    values: np.ndarray
    is_meant: bool


class StoredLaws:
    """Those of a simulation or a flow. Sea ice's laws hold numbers only. All is collective."""

    def __init__(self, owner: Stateful) -> None:
        self._comm, laws = owner.comm, owner.laws()
        self._kinds = {name: kind for name, (kind, _) in laws.items()}
        self._parameters: dict[str, list[LawParameter]] = {name: p for name, (_, p) in laws.items()}

    def arrays(self) -> dict[str, Stored]:
        return {
            f"{law}_{number}": parameter.stored()
            for law, parameters in self._parameters.items()
            for number, parameter in enumerate(parameters)
        }

    def description(self) -> dict[str, Any]:
        """For the checkpoint's attribute `laws`."""
        return {
            law: {
                "kind": self._kinds[law],
                "parameters": [parameter.name for parameter in parameters],
                "changed": [parameter.was_ever_changed() for parameter in parameters],
            }
            for law, parameters in self._parameters.items()
        }

    def differences(self, file: Checkpoint, path: Path) -> list[Difference] | None:
        """None if the file is too old to tell. Raises InputError if its laws are others."""
        if "laws" not in file.attributes:
            return None if any(self._parameters.values()) else []
        found = []
        for law, parameters in self._parameters.items():
            saved = file.attributes["laws"].get(law, {"parameters": [], "changed": []})
            names = [parameter.name for parameter in parameters]
            if not saved["parameters"]:  # numbers are not stored, and a field may replace one
                continue
            if saved["parameters"] != names:
                raise _mismatch(path, law, _holding(saved["parameters"]), _holding(names))
            for number, parameter in enumerate(parameters):
                ours, name = parameter.stored(), f"{law}_{number}"
                values = file.replicated(name) if ours.ids is None else file.rows(name, ours.ids)
                if values.shape != ours.values.shape:
                    raise _mismatch(
                        path, law, f"has {parameter.name}", "has another degree or shape"
                    )
                is_same = np.allclose(values, ours.values, rtol=1e-12, atol=0, equal_nan=True)
                if not self._comm.allreduce(int(not is_same)):
                    continue
                is_state = saved["changed"][number] or parameter.was_restored
                is_meant = parameter.was_set() or not is_state
                if not is_meant and saved["kind"] != self._kinds[law]:
                    raise _mismatch(path, law, f"is a {saved['kind']}", f"is a {self._kinds[law]}")
                found.append(Difference(law, parameter, values, is_meant))
        return found


def settle(differences: list[Difference] | None, path: Path, *, is_same_run: bool) -> None:
    """Take the checkpoint's values, except those that a program has chosen, and say which."""
    if differences is None and not is_same_run:
        _log.warning("%s is too old to hold the laws' fields, so they stay as they are", path)
    for difference in differences or []:
        what = f"{difference.law}: {difference.parameter.name}"
        if difference.is_meant and not is_same_run:
            _log.warning("%s keeps this program's values, not those of %s", what, path)
            continue
        difference.parameter.restore(difference.values)
        if not is_same_run:
            advice = "to change them, do so after load_checkpoint"
            _log.warning("%s takes the values of %s; %s", what, path, advice)
        elif difference.is_meant and difference.parameter.stored().ids is not None:
            _log.warning("%s differs from its input, and keeps the values of %s", what, path)


def _holding(names: list[str]) -> str:
    return f"has {' and '.join(names) or 'no field or constant'}"


def _mismatch(path: Path, law: str, theirs: str, ours: str) -> InputError:
    return InputError(
        f"{path}: the checkpoint's {law} {theirs}, but this model's {ours}. Build the model "
        "with the laws that it was saved with, and change their values after loading"
    )
