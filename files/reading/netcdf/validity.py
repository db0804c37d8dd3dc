"""The values that CF counts as missing, and that xarray does not mask."""

import re
from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import FloatArray

if TYPE_CHECKING:
    import xarray

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_LIMITS = {"valid_range": [0, 1], "valid_min": [0], "valid_max": [1]}


def declare_default_fills(raw: "xarray.Dataset") -> None:
    """Name what NetCDF leaves in unwritten integers. Bytes have no value to spare for it."""
    import netCDF4

    for name, variable in raw.variables.items():
        kind = variable.dtype
        is_spare = kind.kind in "iu" and kind.itemsize > 1 and "_Unsigned" not in variable.attrs
        if is_spare and name not in raw.dims:
            variable.attrs.setdefault(
                "_FillValue", kind.type(netCDF4.default_fillvals[kind.str[1:]])
            )


def valid_values(variable: "xarray.DataArray") -> FloatArray:
    """Load a decoded variable, with NaN outside its valid range.

    CF gives the range of packed values in their stored type. In any other type it is often meant
    for the unpacked values, so only what is invalid by both readings is dropped.
    """
    values = np.array(variable.values, dtype=np.float64)
    limits, is_stored_type = _limits(variable)
    if not limits[0] < limits[1] or np.isinf(limits).all():
        return values
    scale = float(np.squeeze(variable.encoding.get("scale_factor", 1.0)))
    offset = float(np.squeeze(variable.encoding.get("add_offset", 0.0)))
    is_integer = np.dtype(variable.encoding.get("dtype", variable.dtype)).kind in "iu"
    round_off = 2 * np.finfo(variable.dtype if variable.dtype.kind == "f" else float).eps

    def within(ends: FloatArray) -> np.ndarray:
        slack = is_integer * abs(scale) / 2 + round_off * (np.abs(ends) + abs(offset))
        return np.asarray((values >= ends[0] - slack[0]) & (values <= ends[1] + slack[1]))

    is_valid = within(np.sort(limits * scale + offset))
    if not (is_integer and is_stored_type):
        is_valid |= within(limits)
    values[~is_valid] = np.nan
    return values


def _limits(variable: "xarray.DataArray") -> tuple[FloatArray, bool]:
    """The least and the greatest valid value, and whether they are given in the stored type."""
    limits, is_stored_type = np.array([-np.inf, np.inf]), True
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    for name, ends in _LIMITS.items():
        given = np.ravel(variable.attrs.get(name, []))
        if given.dtype.kind not in "iuf":
            given = np.array(_NUMBER.findall(" ".join(map(str, given))), dtype=np.float64)
        if len(given) == len(ends):
            is_stored_type &= given.dtype == stored
            is_unsigned = str(variable.encoding.get("_Unsigned")).lower() == "true"
            if is_unsigned and given.dtype == stored and stored.kind == "i":
                given = given.view(f"u{stored.itemsize}")
            limits[ends] = given
    return limits, is_stored_type
