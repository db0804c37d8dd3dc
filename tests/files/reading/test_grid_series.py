import numpy as np
import pytest
import xarray

from cryofem import InputError
from cryofem.files.reading.frames.sources import MapSource
from cryofem.files.reading.maps.series import open_series
from cryofem.files.units_and_time.calendars import decimal_years, seconds_and_epoch
from cryofem.files.units_and_time.timelines import Interpolation, Timeline

X, Y, TIMES = np.array([0.0, 1, 2]), np.array([0.0, 1]), np.array([0.0, 10, 30])
VALUES = TIMES[:, None, None] + X + 5 * Y[:, None]


def clean(times=TIMES, **attributes):
    coordinates = {"x": X, "y": Y, "time": ("time", times, {"units": "years"} | attributes)}
    return xarray.Dataset({"wind": (("time", "y", "x"), VALUES, {"units": "m/s"})}, coordinates)


def opened(folder, data):
    data.to_netcdf(folder / "wind.nc")
    return open_series(MapSource(folder / "wind.nc", "wind"), "m/s")


@pytest.mark.parametrize(
    ("value", "units", "calendar", "expected"),
    [
        (-20, "ka", "standard", -20_000),
        (-325_000, "years since 1950", "standard", -323_050),
        (2, "Years since 2000-07-01", "360_day", 2002.5),
        (18, "months since 2000-01-01", "standard", 2001.5),
        (183, "days since 2000-01-01", "gregorian", 2000.5),
        (366 + 73, "days since 2000-01-01 00:00:00", "standard", 2001.2),
        (12, "hours since 1999-12-31T12:00:00Z", "proleptic_gregorian", 2000),
        (183, "days since 2000-01-01", "utc", 2000.5),
        (183, "days since 2000-01-01", "TAI", 2000.5),
        (183 / 7, "weeks since 2000-01-01", "standard", 2000.5),
        (540, "days since 1850-1-1", "360_day", 1851.5),
        (-1e6 * 365 * 86400, "seconds since 1-1-1", "365_day", 1 - 1e6),
        (-365, "days since 0000-01-01", "noleap", -1),
        (-366, "days since 0001-01-01", "proleptic_gregorian", 0),
    ],
)
def test_dates_become_decimal_years(value, units, calendar, expected):
    years = decimal_years(np.array([float(value)]), units, calendar)
    assert years == pytest.approx([expected], abs=1e-9)


@pytest.mark.parametrize(
    "variant",
    [
        lambda d: d,
        lambda d: d.transpose(),
        lambda d: d.isel(time=slice(None, None, -1)),
        lambda d: d.expand_dims(height=[10.0]),
        lambda d: d.assign_coords(time=d.time.assign_attrs(axis="T")).rename(time="record"),
    ],
)
def test_layouts_give_the_same_records(tmp_path, variant):
    series = opened(tmp_path, variant(clean()))
    np.testing.assert_array_equal(series.timeline.times, TIMES)
    np.testing.assert_array_equal([series.read(k).values for k in range(3)], VALUES)


def test_a_single_record_holds_for_all_time(tmp_path):
    series = opened(tmp_path, clean().isel(time=[1]))
    series.timeline.require_span(-1e6, 1e6, "yr")
    assert series.timeline.weights(1e6) == {0: 1}
    np.testing.assert_array_equal(series.read(0).values, VALUES[1])


def test_bounds_extend_the_span(tmp_path):
    edges = [[-5, 5], [5, 20], [20, 40]]
    timeline = opened(tmp_path, clean(bounds="edges").assign(edges=(("time", "n"), edges))).timeline
    timeline.require_span(-5, 40, "yr")
    assert (timeline.weights(-5), timeline.weights(40)) == ({0: 1}, {2: 1})
    with pytest.raises(InputError, match="covers -5 to 40 yr, but the run needs 0 to 41 yr"):
        timeline.require_span(0, 41, "yr")


def test_records_are_loaded_once_and_only_when_needed():
    loaded = []
    interpolation = Interpolation(Timeline(TIMES), lambda k: loaded.append(k) or VALUES[k])
    for time, expected in ((0, [0]), (4, [0, 1]), (10, [0, 1]), (2, [0, 1]), (25, [0, 1, 2])):
        np.testing.assert_allclose(interpolation(time), VALUES[0] + time)
        assert loaded == expected
    interpolation(1)
    assert loaded == [0, 1, 2, 0]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (clean(units=""), "no units attribute"),
        (clean(units="years BP"), "cannot read the units 'years BP'"),
        (clean(units="days since Easter"), "cannot count time since 'Easter'"),
        (clean(units="days since 01-02-2020"), "since '01-02-2020': expected a date like"),
        (clean(units="days since 2020-01-01 1:00 PM"), "expected a date like"),
        (clean(units="days since 2020-01-01 12:00 EST"), "expected a date like"),
        (clean(units="days since 202001"), "expected a date like"),
        (clean(units="days since 20201301"), "cannot count time since '20201301'"),
        (clean(month_lengths=[30] * 12), "month_lengths cannot be read"),
        (clean(calendar="lunar"), "unknown calendar 'lunar'"),
        (clean([0, 10, 10]), "rise or fall"),
        (clean([0, 10, np.nan]), "none may be missing"),
        (clean().drop_vars("time"), "'time' has no coordinate variable"),
        (clean().isel(time=[]), "holds no times"),
    ],
)
def test_a_bad_time_axis_is_refused_by_name(tmp_path, data, message):
    with pytest.raises(InputError, match=rf"wind\.nc: variable 'wind': .*{message}"):
        opened(tmp_path, data)


@pytest.mark.parametrize(
    ("date", "hours"),
    [
        *((date, 0) for date in ("2020", "2020-01", "20200101", "2020-01-01Z", "2020-1-1 UTC")),
        *((f"2020-01-01{time}", 12) for time in (" 12", "T12Z", "  12:00:00", "_12:00", " 1200")),
        ("20200101T123000Z", 12.5),
        ("2020010112", 12),
        ("2020-1-1 12:0:4.5", 12.00125),
        ("2020-01-01 12:00:00 0:00", 12),
        ("2020-01-01 12:00:00.0 UTC", 12),
        ("2020-01-01 12:00:00  -6", 18),
        ("2020-01-01T12+0530", 6.5),
        ("2020-01-01 12:00 -600", 18),
        ("2020-01-01 12:00 +10", 2),
        ("2020-01-01 -6:00", 6),
    ],
)
def test_a_reference_date_is_read_whole(date, hours):
    _, epoch = seconds_and_epoch(f"hours since {date}")
    assert epoch.seconds_until("2020-01-01") == -3600 * hours
    years = decimal_years(np.zeros(1), f"hours since {date}")
    assert years == pytest.approx([2020 + hours / 24 / 366], abs=1e-9)


def with_bounds(edges, method="time: mean", times=TIMES, kind="bounds", **attributes):
    data = clean(times, **{kind: "edges"}, **attributes).assign(edges=(("time", "n"), edges))
    data.wind.attrs["cell_methods"] = method
    return data


EDGES = [[-5, 5], [5, 20], [20, 40]]


@pytest.mark.parametrize(
    "variant",
    [
        lambda d: d,
        lambda d: d.transpose(),
        lambda d: d.isel(time=slice(None, None, -1), n=slice(None, None, -1)),
        lambda d: d.assign(wind=d.wind.assign_attrs(cell_methods="area: time: mean where sea")),
        lambda d: d.assign(wind=d.wind.assign_attrs(cell_methods="area: point time:mean (1 hr)")),
        lambda d: d.assign(edges=(d.edges - 50).assign_attrs(units="years since 50-01-01")),
    ],
)
def test_means_hold_over_their_bounds(tmp_path, variant):
    series = opened(tmp_path, variant(with_bounds(EDGES)))
    at = Interpolation(series.timeline, lambda k: series.read(k).values)
    for time, record in ((-4, 0), (4.9, 0), (5.1, 1), (19.9, 1), (20.1, 2), (40, 2)):
        np.testing.assert_array_equal(at(time), VALUES[record])
    assert series.timeline.records(5, 20) == range(1, 2)


@pytest.mark.parametrize(
    "data",
    [with_bounds(EDGES, "area: mean time: point"), with_bounds(np.repeat(TIMES, 2).reshape(3, 2))],
)
def test_values_at_moments_are_interpolated_whatever_their_bounds(tmp_path, data):
    assert opened(tmp_path, data).timeline.weights(5) == {0: 0.5, 1: 0.5}


def test_means_without_bounds_draw_a_warning(tmp_path, caplog):
    opened(tmp_path, with_bounds(EDGES).drop_vars("edges"))
    assert "holds means in time, but has no time bounds" in caplog.text


@pytest.mark.parametrize(("short", "warns"), [(0.3, False), (2.5, True)])
def test_bounds_that_end_a_little_early_are_joined(tmp_path, caplog, short, warns):
    starts = np.array([0.0, 10, 20])
    data = with_bounds(np.column_stack([starts, starts + 10 - short]), times=starts + 1)
    timeline = opened(tmp_path, data).timeline
    timeline.require_span(0, 30, "yr")
    assert timeline.weights(9.9) == {0: 1}
    assert ("leave gaps of up to 33 %" in caplog.text) == warns


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([[-5, 5], [5, 15], [25, 40]], "leave a gap from 15 yr to 25 yr"),
        ([[-5, 8], [5, 20], [20, 40]], "overlap from 5 yr to 8 yr"),
        ([[-5, 5], [15, 20], [20, 40]], "record at 10 yr has the bounds 15 yr to 20 yr"),
        ([[-5, 5], [5, np.nan], [20, 40]], "'edges' must hold numbers"),
        (np.zeros((3, 3)), "a start and an end for each time"),
    ],
)
def test_broken_bounds_are_refused(tmp_path, edges, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path, with_bounds(edges)).timeline.require_span(0, 30, "yr")


def test_sums_need_bounds_to_become_rates(tmp_path):
    data = with_bounds(EDGES, "time: sum")
    data.wind.attrs["units"] = "mm"
    data.to_netcdf(tmp_path / "snow.nc")
    series = open_series(MapSource(tmp_path / "snow.nc", "wind"), "m/yr")
    np.testing.assert_allclose(series.read(1).values, VALUES[1] / 15e3)
    data.drop_vars("edges").to_netcdf(tmp_path / "snow.nc")
    with pytest.raises(InputError, match="sums in 'mm', but no time bounds"):
        open_series(MapSource(tmp_path / "snow.nc", "wind"), "m/yr")


@pytest.mark.parametrize("year", [1975, 1976])
def test_a_climatology_is_read_as_the_seasons_of_a_year(tmp_path, year):
    def days(*dates):
        return (np.array(dates, "datetime64[D]") - np.datetime64("1960-01-01")).astype(float)

    data = with_bounds(
        days(["1961-01", "1990-05"], ["1961-05", "1990-09"], ["1961-09", "1991-01"]),
        times=days(*(f"{year}-{month:02}" for month in (3, 7, 11))),
        kind="climatology",
        units="days since 1960-01-01",
    )
    series = opened(tmp_path, data)
    assert series.is_cyclic
    np.testing.assert_allclose(365 * (series.timeline.knots - year), [0, 120, 243, 365], atol=1e-6)
    assert not opened(tmp_path, data.isel(time=[0, 1])).is_cyclic
