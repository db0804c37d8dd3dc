"""A simulation's state in a checkpoint, and back."""

import logging
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cryofem.base import InputError, behind, on_root, together
from cryofem.experiments.framework.recording.stored_laws import StoredLaws, settle
from cryofem.files.writing import Checkpoint, output_path, write_checkpoint
from cryofem.models.core import ACCOUNT, ADDED, Simulation, Stateful

FIRST_FORMAT = "first format"

_log = logging.getLogger("cryofem")


def save_checkpoint(simulation: Simulation, path: Path | str) -> None:
    """Write the whole state, atomically. Call it on every rank."""
    loop = behind(simulation)
    loop.settle()
    write_state(loop, on_root(loop.comm, lambda: output_path(path)), {})


def load_checkpoint(simulation: Simulation, path: Path | str) -> None:
    """Continue from a checkpoint of the same model and mesh, written on any number of ranks.

    A field or constant of a law that the saved run had fitted or changed takes the saved values,
    unless this program has set it since it built the flow. A warning tells of either.
    """
    read_state(behind(simulation), Path(path).expanduser(), is_same_run=False)


def write_state(owner: Stateful, path: Path, attributes: Mapping[str, Any]) -> None:
    laws = StoredLaws(owner)
    replicated, distributed = {f"setup_{k}": v for k, v in owner.setup_arrays().items()}, {}
    for name, stored in (owner.stored() | laws.arrays()).items():
        if stored.ids is None:
            replicated[name] = stored.values
        else:
            distributed[name] = stored.ids[: stored.owned], stored.values[: stored.owned]
    attributes = {**attributes, "laws": laws.description()}
    write_checkpoint(path, owner.comm, attributes, replicated, distributed)


def read_state(owner: Stateful, path: Path, *, is_same_run: bool = True) -> dict[str, Any]:
    """Returns the checkpoint's attributes. If it does not fit, `owner` is left as it was."""
    state = owner.stored()
    with Checkpoint(path, owner.comm) as file:
        if "clock" in state and "clock" not in file.names:
            raise InputError(f"{path}: the run did not go through time, so it cannot be continued")
        for name, ours in owner.setup_arrays().items():
            theirs = file.replicated(f"setup_{name}")
            if theirs.shape != ours.shape or not np.allclose(theirs, ours, rtol=1e-12, atol=1e-9):
                raise InputError(
                    f"{path}: the checkpoint is of another set-up: it differs in {name}"
                )
        arrays = {
            name: file.replicated(name) if stored.ids is None else file.rows(name, stored.ids)
            for name, stored in state.items()
            if (name in file.names if stored.if_absent is None else stored.since <= file.version)
        }
        unmatched = state.keys() ^ set(file.names)
        differences = StoredLaws(owner).differences(file, path)

    def require_same_shapes() -> None:
        for name, values in arrays.items():
            if values.shape != state[name].values.shape:
                raise InputError(f"{path}: the checkpoint's '{name}' is of another model or degree")

    together(owner.comm, require_same_shapes)
    _match_declarations(unmatched, state.keys(), path)
    settle(differences, path, is_same_run=is_same_run)
    for name, stored in state.items():
        if name in arrays or stored.if_absent is not None:
            stored.values[...] = arrays.get(name, stored.if_absent)
    owner.restored()
    if file.version == 1:
        file.attributes["notes"] = {FIRST_FORMAT: 1}
    return file.attributes


def began_in_first_format(file: Checkpoint) -> bool:
    return file.version == 1 or FIRST_FORMAT in file.attributes.get("notes", {})


def _match_declarations(unmatched: set[str], ours: Collection[str], path: Path) -> None:
    """Of the fields and accounts of processes. A budget cannot close without one of its terms."""
    for stored in sorted(name for name in unmatched if name.startswith((ACCOUNT, ADDED))):
        name, is_field = stored.partition("_")[2], stored.startswith(ADDED)
        if stored not in ours and not is_field:
            raise InputError(
                f"{path}: its budget has the account {name}, which no process or term here declares"
            )
        if stored not in ours:
            _log.warning(
                "%s holds the field %s, which no process of this model declares", path, name
            )
        elif is_field:
            _log.warning("%s holds no field %s, which keeps the values that it has", path, name)
