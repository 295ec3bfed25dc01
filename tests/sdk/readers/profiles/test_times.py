"""Joining load and solar. Each value is made from its own time, so a wrong pairing shows."""

import numpy as np
import pandas as pd
import pytest

from tests.sdk.readers.samples import LOAD, SOLAR, assert_is_the_sample, read, refusal

SITES = "name,bus,max_mw,profile\na,2,1,v\n"


def mark(instants):
    return (instants.day_of_year.to_numpy() * 24 + instants.hour.to_numpy()) / 10_000 + 0.1


def series(instants, shown=None, values=None):
    values = mark(instants) if values is None else values
    return pd.DataFrame({"time": instants if shown is None else shown, "v": values})


def hours(start, end, step="h", zone=None):
    return pd.date_range(start, end, freq=step, inclusive="left", tz=zone)


def joined(folder, load, solar, settings=""):
    return read(folder, settings, sites=SITES, load=load, solar=solar).scenarios


def assert_paired(scenarios, count):
    assert len(scenarios) == count
    np.testing.assert_array_equal(scenarios.load["v"], scenarios.solar["v"])


@pytest.mark.parametrize("fine", ["load", "solar"])
def test_the_coarser_series_is_held(tmp_path, fine):
    quarters, whole = hours("2024-06-01", "2024-06-03", "15min"), hours("2024-06-01", "2024-06-03")
    tables = {"load": series(whole), "solar": series(whole)} | {fine: series(quarters)}
    scenarios = joined(tmp_path, **tables)
    assert_paired(scenarios, 192)
    np.testing.assert_array_equal(scenarios.times, quarters.to_numpy())


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Los_Angeles", "Australia/Sydney"])
@pytest.mark.parametrize("other", ["local", "standard", "offsets", "utc"])
@pytest.mark.slow
def test_clock_changes_lose_and_shift_nothing(tmp_path, zone, other):
    local = hours("2024-03-01", "2024-11-10", zone=zone)
    utc, wall = local.tz_convert("UTC"), local.tz_localize(None)
    standard = utc.tz_localize(None) + (wall - utc.tz_localize(None)).min()
    shown = {"local": wall, "standard": standard, "offsets": local, "utc": utc}[other]
    tables = series(utc, wall), series(utc, shown)
    if other == "utc":
        assert "time_zone" in refusal(joined, tmp_path, *tables)
    scenarios = joined(tmp_path, *tables, f'time_zone = "{zone}"' * (other == "utc"))
    assert_paired(scenarios, len(local))
    np.testing.assert_array_equal(scenarios.times, wall.to_numpy())


def test_a_summer_shares_the_clock_of_the_year_around_it(tmp_path):
    year = hours("2024-03-01", "2024-11-10", zone="Europe/Berlin").tz_localize(None)
    june = hours("2024-06-01", "2024-07-01")
    assert_paired(joined(tmp_path, series(year), series(june), 'align = "overlap"'), 720)


@pytest.mark.parametrize("lost", ["2024-03-24 02:00", "2024-03-31 05:00", "2024-02-29 12:00"])
def test_a_missing_hour_is_no_clock_change(tmp_path, lost):
    times = hours("2024-02-01", "2024-04-10")
    message = refusal(joined, tmp_path, series(times.drop(pd.Timestamp(lost))), series(times))
    assert f"load.csv, line {times.get_loc(lost) + 2}: there is a gap" in message


def test_a_repeated_time_is_read_once_only_if_its_rows_agree(tmp_path):
    repeated = SOLAR.iloc[[0, 1, 1, 2, 3]]
    assert_is_the_sample(read(tmp_path, solar=repeated))
    message = refusal(read, tmp_path, solar=repeated.assign(west=[0, 0.25, 0.3, 0.5, 0.75]))
    assert "solar.csv, line 4: the time 2024-06-21 12:00 is a duplicate" in message


def test_a_counter_shows_gaps(tmp_path):
    assert_is_the_sample(read(tmp_path, load=LOAD.assign(time=[1, 2, 3, 4])))
    assert "line 4: there is a gap" in refusal(read, tmp_path, load=LOAD.assign(time=[1, 2, 4, 5]))


def test_times_of_day_alone_pair_rows_in_order(tmp_path):
    assert_is_the_sample(read(tmp_path, load=LOAD.assign(time=LOAD.time.dt.strftime("%H:%M"))))


def test_a_header_may_give_the_zone_but_a_title_may_not(tmp_path):
    def moved(frame, header, hours):
        return frame.assign(time=frame.time + pd.Timedelta(hours=hours)).rename(
            columns={"time": header}
        )

    assert_is_the_sample(
        read(tmp_path, load=moved(LOAD, "Time (UTC+2)", 0), solar=moved(SOLAR, "time_utc", -2))
    )
    titled = "Times in UTC\n" + SOLAR.to_csv(index=False)
    assert "the title speaks of UTC" in refusal(read, tmp_path, solar=titled)


def test_sun_at_midnight_is_pointed_out(tmp_path):
    day = series(hours("2024-06-01", "2024-06-02"))
    notes = read(tmp_path, sites=SITES, load=day, solar=day).notes
    assert any("check its time zone" in note for note in notes)


def test_rows_out_of_order_are_sorted_only_with_times_to_join_on(tmp_path):
    assert_is_the_sample(read(tmp_path, load=LOAD[::-1]))
    undated = SOLAR[["süd", "west"]]
    assert "not in order" in refusal(read, tmp_path, load=LOAD[::-1], solar=undated)
    assert "lengths must match" in refusal(read, tmp_path, solar=undated[:3])


def test_a_leap_day_is_kept_if_both_have_it_and_never_filled(tmp_path):
    times = hours("2024-02-27", "2024-03-03")
    assert_paired(joined(tmp_path, series(times), series(times)), 120)
    assert_paired(joined(tmp_path, series(times), series(times[times.day != 29])), 96)


@pytest.mark.parametrize(
    ("load_start", "solar_years", "count"),
    [
        ("2023-01-01", [2006] * 12, 8760),
        ("2023-07-01", [2006] * 12, 8760),
        ("2023-01-01", [2016] * 12, 8760),
        ("2024-01-01", [2016] * 12, 8784),
        ("2023-01-01", [2011, 2007, 2015, 2009] * 3, 8760),
    ],
)
@pytest.mark.slow
def test_other_years_are_aligned_by_calendar_on_request(tmp_path, load_start, solar_years, count):
    def by_date(times):
        return series(times, values=(times.month * 800 + times.day * 24 + times.hour) / 20_000)

    start = pd.Timestamp(load_start)
    load = by_date(hours(start, start + pd.DateOffset(years=1)))
    months = [pd.Timestamp(year, month, 1) for month, year in enumerate(solar_years, start=1)]
    solar = pd.concat(by_date(hours(first, first + pd.DateOffset(months=1))) for first in months)
    assert 'align = "calendar"' in refusal(joined, tmp_path, load, solar)
    scenarios = joined(tmp_path, load, solar, 'align = "calendar"')
    assert_paired(scenarios, count)
    assert scenarios.times[0] == start


def test_part_of_a_year_is_not_studied_unasked(tmp_path):
    load, solar = (
        series(hours(*span)) for span in (("2023-01", "2023-07"), ("2022-08", "2023-02"))
    )
    assert 'align = "overlap"' in refusal(joined, tmp_path, load, solar)
    assert_paired(joined(tmp_path, load, solar, 'align = "overlap"'), 31 * 24)


def test_daily_means_are_not_resampled(tmp_path):
    load, solar = (series(hours("2023-01", "2023-02", step)) for step in ("h", "D"))
    assert "not resampled" in refusal(joined, tmp_path, load, solar)


def test_day_and_month_are_never_guessed(tmp_path):
    times = hours("2024-02-01", "2024-02-04")
    tables = series(times, times.strftime("%d/%m/%Y %H:%M")), series(times)
    assert "line 2: the date 01/02/2024 may have" in refusal(joined, tmp_path, *tables)
    assert_paired(joined(tmp_path, *tables, 'date_order = "dmy"'), 72)


@pytest.mark.parametrize("cell", ["", "noon", "2024-06-31 12:00", "2024-06-21 25:00", "June 2024"])
def test_a_time_that_is_none_names_its_line(tmp_path, cell):
    load = LOAD.astype({"time": str})
    load.loc[2, "time"] = cell
    assert "load.csv, line 4" in refusal(read, tmp_path, load=load)


def test_midnight_may_be_written_as_24(tmp_path):
    times = hours("2024-06-20 23:00", "2024-06-21 02:00")
    shown = ["2024-06-20 23:00", "2024-06-20 24:00", "2024-06-21 01:00"]
    assert_paired(joined(tmp_path, series(times, shown), series(times)), 3)


def test_weighted_rows_need_not_be_a_series(tmp_path):
    rows, weights = [0, 1, 3], [5, 1, 2]
    load, solar = LOAD.iloc[rows].assign(Weight=weights), SOLAR.iloc[rows]
    for tables in ((load, solar), (load.drop(columns="Weight"), solar.assign(weight=weights))):
        scenarios = read(tmp_path, load=tables[0], solar=tables[1]).scenarios
        assert (scenarios.weights.tolist(), list(scenarios.load)) == (weights, ["2", "3"])
    assert "same times" in refusal(read, tmp_path, load=load, solar=SOLAR[:3])
    assert "weights differ" in refusal(read, tmp_path, load=load, solar=solar.assign(weight=1))
    assert "line 3: the weight is" in refusal(
        read, tmp_path, load=LOAD.assign(weight=[1, -1, 1, 1])
    )
