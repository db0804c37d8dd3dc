import netCDF4
import numpy as np
import pytest

from cryofem import read_grid
from cryofem.files.reading.frames.sources import MapSource
from cryofem.files.reading.maps.series import open_series

NAN = np.nan
PACKED = {"scale_factor": np.float32(0.1), "add_offset": np.float32(3000)}
SHORTS = [-1, 0, 1000, 1001]
CASES = {
    "range": ("f4", {"valid_range": np.float32([0, 1000])}, SHORTS, [NAN, 0, 1000, NAN]),
    "least": ("i2", {"valid_min": 0}, SHORTS, [NAN, 0, 1000, 1001]),
    "greatest, in double": ("f4", {"valid_max": 0.1}, [-1, 0, 0.1, 0.2], [-1, 0, 0.1, NAN]),
    "text": ("f4", {"valid_range": "0.f, 1e3f"}, SHORTS, [NAN, 0, 1000, NAN]),
    "words": ("f4", {"valid_range": "any", "valid_max": "none"}, SHORTS, SHORTS),
    "reversed": ("f4", {"valid_range": [1000, 0]}, SHORTS, SHORTS),
    "packed": ("i2", PACKED | {"valid_range": np.int16([0, 1000])}, SHORTS, [NAN, 3000, 3100, NAN]),
    "negative scale": (
        "i2",
        {"scale_factor": -2.0, "valid_min": np.int16(0)},
        SHORTS,
        [NAN, 0, -2000, -2002],
    ),
    "unsigned": (
        "i1",
        {"_Unsigned": "true", "valid_range": np.int8([0, -6])},
        [0, -127, -6, -5],
        [0, 129, 250, NAN],
    ),
    "default fill, packed": ("i2", PACKED, [-32767, 0, 10, 20], [NAN, 3000, 3001, 3002]),
    "default fill": ("i4", {"missing_value": 5}, [-2147483647, 0, 5, 6], [NAN, 0, NAN, 6]),
    "bytes have no default fill": ("u1", {}, [0, 1, 254, 255], [0, 1, 254, 255]),
} | {
    f"packed, with the range {limits!r}": (
        "i2",
        PACKED | {"valid_range": limits},
        SHORTS,
        [NAN, 3000, 3100, NAN],
    )
    for limits in (np.float32([3000, 3100]), [3000, 3100], "3000 3100", [0.0, 1000.0])
}


@pytest.mark.parametrize("dimensions", ["yx", "xy"])
@pytest.mark.parametrize("case", CASES)
def test_both_readers_drop_only_invalid_values(tmp_path, case, dimensions):
    kind, attributes, stored, expected = CASES[case]
    with netCDF4.Dataset(tmp_path / "h.nc", "w") as file:
        for name, size in (("time", 2), ("y", 2), ("x", 4)):
            file.createDimension(name, size)
            file.createVariable(name, "i4", (name,))[:] = range(size)
        file["time"].units = "years"
        variable = file.createVariable("h", kind, ("time", *dimensions))
        variable[:] = stored if dimensions == "yx" else np.c_[stored]
        variable.setncatts(attributes)
    raster = open_series(MapSource(tmp_path / "h.nc", "h"), "m").read_raster(1)
    for found in (read_grid(tmp_path / "h.nc", "h", record=1), raster):
        np.testing.assert_array_equal(np.float32(found.values), np.float32([expected] * 2))
