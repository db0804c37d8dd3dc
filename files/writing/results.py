"""The states that a run saved: its frames through time, and its final fields."""

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import InputError, Snapshot
from cryofem.files.writing.output_folder import FRAMES
from cryofem.files.writing.ugrid import read_time, read_ugrid

if TYPE_CHECKING:
    import xarray


class States:
    """From an output folder or one file of fields, in order of time. Not collective.

    Attributes:
        times: NaN for a state without one.
    """

    def __init__(self, source: Path | str) -> None:
        source = Path(source).expanduser()
        found = [source, *sorted(source.glob(f"{FRAMES}/[0-9]*.nc")), source / "fields.nc"]
        paths = [path for path in found if path.is_file()]
        if not paths:
            cause = "it has no fields.nc" if source.is_dir() else "no such folder"
            raise InputError(
                f"{source}: {cause}; give the output folder of a finished or failed run"
            )
        by_time = {read_time(path): path for path in paths}
        self.times, self.paths = np.array(list(by_time), dtype=float), list(by_time.values())
        self._read = lru_cache(2)(read_ugrid)

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, number: int) -> Snapshot:
        return self._read(self.paths[number])

    def nearest(self, time: float) -> int:
        """The number of the state nearest to it."""
        if np.isnan(self.times).any():
            raise InputError(f"time: {self.paths[0]} holds a single state without one")
        if not np.isfinite(time):
            raise InputError(f"time must be finite, not {time}")
        return int(np.abs(self.times - time).argmin())


def open_results(source: Path | str) -> "xarray.Dataset":
    """The fields in a run's output folder, or in a file from `save_fields`, loaded into memory.

    Those of a run through time have the dimension `time`, along its frames and its final state.
    That is the run's own clock. If the run has dates, they are in the coordinate `date`.
    """
    import xarray

    states = States(source)
    dates = xarray.coders.CFDatetimeCoder(time_unit="s")
    parts = [
        xarray.load_dataset(path, decode_times=dates, decode_timedelta=False)
        for path in states.paths
    ]
    parts = list(map(_with_free_names, parts))
    if np.isnan(states.times).any():
        return parts[-1]
    if not all("date" in part.coords for part in parts):  # frames of format 1 have none
        parts = [part.drop_vars("date") if "date" in part.coords else part for part in parts]
    fields = [name for name, values in parts[-1].data_vars.items() if "location" in values.attrs]
    # Frames from before a process was added lack its fields.
    lacking = {
        name: parts[-1][name].variable.copy(data=np.nan * parts[-1][name].values) for name in fields
    }
    parts = [part.assign({n: v for n, v in lacking.items() if n not in part}) for part in parts]
    series = [part.rename(model_time="time")[fields].expand_dims("time") for part in parts]
    if "date" in parts[-1].coords:
        series = [part.assign_coords(date=part.date.expand_dims("time")) for part in series]
    fixed = parts[-1].drop_vars([*fields, "model_time", "date"], errors="ignore")
    return fixed.assign(xarray.concat(series, "time", coords="minimal", compat="override"))


def _with_free_names(state: "xarray.Dataset") -> "xarray.Dataset":
    """A tracer that has the name of a dimension or of the date gains an underscore."""
    marks = {str(name): variable.attrs for name, variable in state.variables.items()}
    dates = [name for name in marks if marks[name].get("standard_name") == "time"]
    taken = [n for n in ("node", "time", "date") if "location" in marks.get(n, {})]
    state = state.rename_vars(dict.fromkeys(dates, "_date"))
    for name in taken:
        field = state.variables[name].to_base_variable()
        state = state.drop_vars(name).assign({f"{name}_": field})
    return state.rename_vars({"_date": "date"} if dates else {})
