import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cryofem.base.errors import InputError
from cryofem.files.units_and_time.units import convert, parse_quantity

YEAR = 31_556_926


@pytest.mark.parametrize(
    ("text", "units", "expected"),
    [
        ("80km", "m", 80e3),
        ("80", "m", 80),
        (" 80\N{NO-BREAK SPACE}kilometers ", "m", 80e3),
        ("2 Meters", "m", 2),
        ("1 a", "s", YEAR),
        ("-325 ka", "yr", -325e3),
        ("1e-16 Pa^-3 yr^-1", "Pa^-3 yr^-1", 1e-16),
        ("2.4e-24 Pa-3 s-1", "Pa^-3 yr^-1", 2.4e-24 * YEAR),
        ("100 MPa**-3 a**-1", "Pa^-3 yr^-1", 1e-16),
        ("1e−16 Pa⁻³·a⁻¹", "Pa^-3 yr^-1", 1e-16),
        ("1e-16 1/(Pa^3 yr)", "Pa^-3 yr^-1", 1e-16),
        ("1e-16 /Pa3/yr", "Pa^-3 yr^-1", 1e-16),
        ("3 m/a", "m s-1", 3 / YEAR),
        ("3 m.s-1", "m/yr", 3 * YEAR),
        ("1 meters per day", "m/yr", YEAR / 86400),
        ("7.624e6 Pa m^-1/3 s^1/3", "Pa m^(-1/3) yr^(1/3)", 7.624e6 / YEAR ** (1 / 3)),
        ("1 Pa (s/m)^0.333", "Pa m^-1/3 yr^1/3", YEAR ** (-1 / 3)),
        ("0.91 g/cm3", "kg m^-3", 910),
        ("42 mW m-2", "J m^-2 yr^-1", 0.042 * YEAR),
        ("-10 °C", "K", 263.15),
        ("263.15 K", "degC", -10),
        ("6.5 degC/km", "K/m", 6.5e-3),
        ("0.5°", "rad", np.pi / 360),
        ("5 deg_K", "K", 5),
        ("5 degreesK", "K", 5),
        ("5 degree_Kelvin", "K", 5),
        ("5 °K/km", "K/m", 5e-3),
        ("5 dm", "m", 0.5),
        ("365 m common_year-1", "m/d", 1),
        ("365.25 m Julian_year-1", "m/d", 1),
        ("1 mm month-1", "m/yr", 0.012),
        ("7 m week-1", "m/d", 1),
        ("3600 knots", "m/s", 1852),
        ("2 %", "1", 0.02),
    ],
)
def test_quantities(text, units, expected):
    assert parse_quantity(text, units) == pytest.approx(expected, rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("80 kg", "'kg' cannot be converted to 'm'"),
        ("80 furlongs", "unknown unit 'furlongs'"),
        ("80 Km", "did you mean 'km'"),
        ("1,5 km", "decimal point"),
        ("80 000 m", "thousands separator"),
        ("km", "expected a finite number"),
        ("nan m", "expected a finite number"),
        ("1e999 m", "too large"),
        ("9**9**9 m", "cannot read"),
        ("1 km^9999 m^-9998", "cannot be converted"),
        ("1 m^1/0", "cannot read"),
        ("1 (m", "cannot read"),
        ("1 m)", "cannot read"),
        ("1 m/", "cannot read"),
        ("1 __import__('os')", "cannot read"),
    ],
)
def test_bad_quantities_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(text, "m")


@pytest.mark.parametrize(
    "text",
    [
        "1 m/a",
        "1 m i.e./a",
        "1 m ice yr-1",
        "910 kg m-2 yr-1",
        f"{910 / YEAR} kg m-2 s-1",
        "910 mm w.e./a",
        "910 mmWE/yr",
        "0.91 m w.e. a-1",
        "0.91 m water equivalent per year",
    ],
)
def test_mass_balances_become_ice(text):
    assert parse_quantity(text, "m/yr", density=910) == pytest.approx(1, rel=1e-13)


def test_water_is_not_taken_for_ice_without_a_density():
    with pytest.raises(InputError, match="cannot be converted"):
        parse_quantity("1 m w.e.", "m")


def test_a_difference_of_temperature_has_no_offset():
    assert parse_quantity("2 degC", "K", difference=True) == 2


def test_arrays_keep_shape_and_mask():
    converted = convert(np.ma.masked_less([[1, -9999]], 0), "km", "m")
    assert converted.tolist() == [[1000.0, None]]


@given(st.lists(st.sampled_from([*"()/*^-. 1203", "km", "m", "a", "degC", "Pa"]), max_size=8))
def test_any_unit_converts_or_is_refused(parts):
    units = "".join(parts)
    try:
        metres = convert(2.0, units, "m")
    except InputError:
        return
    assert convert(metres, "m", units) == pytest.approx(2.0)
