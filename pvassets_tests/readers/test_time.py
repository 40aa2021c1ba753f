import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from pvassets.errors import ReadError
from pvassets_tests.readers.files import KWH, kwh, read, rows, utc


def powers(*stamps, header="time"):
    return f"{header};power_w\n" + "".join(f"{stamp};{100 + n}\n" for n, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-06-13 14:30", "2024-06-13T12:30:00Z", "2024-06-13T12:30:00.000+00:00", "2024-06-13 05:30:00-0700",
        "2024-06-13 18:00 +05:30", "2024-06-13 14:30:00 CEST", "2024-06-13 14:30:00 DST", "2024-06-13 08:30 EDT",
        "2024/6/13 2:30 pm", "6/13/24 2:30:00 PM", "6/13/2024, 2:30\u202fPM", "13.06.2024 14:30 Uhr",
        "13-Jun-2024 14:30", "June 13, 2024 at 2:30 p.m.", "Thu, 13 Jun 2024 12:30:00 GMT", "13 juin 2024 14h30",
        "Thu Jun 13 2024 14:30:00 GMT+0200 (Central European Summer Time)", "Thu Jun 13 12:30:00 UTC 2024",
        "13 de junio de 2024 14:30", "20240613143000", "202406131430", "20240613T123000Z", "14:30 13/06/2024",
        "1718281800", "1718281800000", "1718281800.0", "1718281800000000000", "45456.604166667", "45456,60417",
        "13.06.2024 14:30 - 14:45", '="2024-06-13 14:30"', "2024-06-13 14:29:59.999",
        "2024-06-13T14:30:00+02:00[Europe/Berlin]", "2024-06-13_14-30-00", "13.06.24 14.30.00",
    ],
)  # fmt: skip
def test_spellings_of_one_instant(tmp_path, stamp):
    assert utc(read(tmp_path, powers(stamp))) == ["2024-06-13 12:30:00"]


def test_noon_midnight_and_hour_24(tmp_path):
    text = powers("6/13/2024 12:00 AM", "6/13/2024 12:00 PM", "6/13/2024 24:00", "6/15/2024")
    expected = ["2024-06-13 00:00:00", "2024-06-13 12:00:00", "2024-06-14 00:00:00", "2024-06-15 00:00:00"]
    assert utc(read(tmp_path, text, timezone="UTC")) == expected


@pytest.mark.parametrize(
    "times", [("9:30", "10:00"), ("930", "1000"), ("093000", "100000"), ("9.5", "10"), ("9.30", "10.00"),
              ("0.395833333", "0.416666667"), ("09:30-10:00", "10:00-10:30"), ("9:30 AM", "10 AM")],
)  # fmt: skip
def test_times_in_a_column_of_their_own(tmp_path, times):
    text = f"date,time,power_w\n2024-06-13,{times[0]},1\n,{times[1]},2\n"
    assert utc(read(tmp_path, text, timezone="UTC")) == ["2024-06-13 09:30:00", "2024-06-13 10:00:00"]


def test_a_duration_beside_a_date_is_not_its_time(tmp_path):
    text = "Date,Yield (kWh),Operating time,Peak time\n2024-06-13,20,25:10,12:05\n2024-06-14,22,14:20,13:00\n"
    assert read(tmp_path, text).frame().select("signal", "value").rows() == [
        ("energy_day_wh", 2e4),
        ("energy_day_wh", 22e3),
    ]


def test_times_alone_take_the_date_from_the_name_and_run_past_midnight(tmp_path):
    text = powers("23:00", "23:30", "00:00")
    assert utc(read(tmp_path, text, "day_2024-06-13.csv", timezone="UTC"))[::2] == [
        "2024-06-13 23:00:00",
        "2024-06-14 00:00:00",
    ]
    with pytest.raises(ReadError, match="no date"):
        read(tmp_path, text)


@pytest.mark.parametrize("heading", ["Time (UTC)", "timestamp_utc", "TimeUTC", "All times in UTC\ntime"])
def test_a_file_that_says_utc_is_read_in_utc(tmp_path, heading):
    assert utc(read(tmp_path, powers("2024-06-13 12:30", header=heading))) == ["2024-06-13 12:30:00"]


def test_an_ambiguous_date_is_refused_until_the_setting_decides(tmp_path):
    text = powers("03/04/2024 10:00", "03/04/2024 11:00")
    with pytest.raises(ReadError, match=r"data.csv, line 2: .*'03/04/2024'.*--date-order dmy.*date_order = \"dmy\""):
        read(tmp_path, text)
    assert utc(read(tmp_path, text, date_order="dmy"))[0].startswith("2024-04-03")
    assert utc(read(tmp_path, text, date_order="mdy"))[0].startswith("2024-03-04")
    assert utc(read(tmp_path, text, "export_2024-04-03.csv"))[0].startswith("2024-04-03")


def test_the_last_row_of_a_file_can_decide_the_order(tmp_path):
    assert utc(read(tmp_path, powers(*["03/04/2024 10:00"] * 2, "03/25/2024 10:00"), date_order="dmy"))[0].startswith(
        "2024-03-04"
    )


def test_days_that_follow_one_another_decide_the_order_with_a_note(tmp_path):
    reading = read(tmp_path, powers("03/04/2024 10:00", "04/04/2024 10:00", "05/04/2024 10:00"))
    assert utc(reading)[0].startswith("2024-04-03")
    assert "day first" in reading.notes[0]


def test_monthly_totals_are_not_taken_for_twelve_days_of_january(tmp_path):
    text = "date,energy_kwh\n" + "".join(f"01/{month:02}/2024,{300 + month % 5}\n" for month in range(1, 13))
    with pytest.raises(ReadError, match="ambiguous"):
        read(tmp_path, text)
    with pytest.raises(ReadError, match="longest step that is read is a day"):
        read(tmp_path, text, date_order="dmy")


def test_dates_in_both_orders_are_refused(tmp_path):
    with pytest.raises(ReadError, match=r"line 3: '04/25/2024' is no valid date and time when read day first"):
        read(tmp_path, powers("25/04/2024 10:00", "04/25/2024 10:00", "26/04/2024 10:00"))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("start", [datetime(2024, 3, 30, 22, tzinfo=UTC), datetime(2024, 10, 26, 22, tzinfo=UTC)])
@pytest.mark.parametrize("stamps", ["start", "end"])
def test_local_time_across_a_clock_change_equals_utc(tmp_path, start, order, stamps):
    instants = [start + timedelta(minutes=15 * step) for step in range(24)][::order]
    local = read(
        tmp_path,
        powers(*(f"{t.astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M}" for t in instants)),
        stamps=stamps,
    )
    naive_utc = read(tmp_path, powers(*(f"{t:%Y-%m-%d %H:%M}" for t in instants)), clock="UTC", stamps=stamps)
    offsets = read(tmp_path, powers(*(t.isoformat() for t in instants)), stamps=stamps)
    assert local.frame().sort("ts").equals(offsets.frame().sort("ts"))
    assert naive_utc.frame().sort("ts").equals(offsets.frame().sort("ts"))
    assert local.frame().height == 24


def test_a_stamp_in_the_skipped_hour_is_set_aside_with_the_fix(tmp_path):
    reading = read(tmp_path, powers("2024-03-31 01:30", "2024-03-31 02:30", "2024-03-31 03:30"))
    assert utc(reading) == ["2024-03-31 00:30:00", "2024-03-31 01:30:00"]
    assert "--clock" in reading.notes[0]


def test_a_day_whose_midnight_is_skipped_keeps_its_total(tmp_path):
    frame = read(tmp_path, "date,energy_kwh\n2024-09-07,5\n2024-09-08,6\n", timezone="America/Santiago").frame()
    assert [str(day) for day in frame["day"]] == ["2024-09-07", "2024-09-08"]


def test_daily_values_keep_their_written_date_whatever_the_clock(tmp_path):
    for stamp in ("2024-06-{}", "2024-06-{}T00:00:00Z"):
        text = f"date,energy_kwh\n{stamp.format(13)},5\n{stamp.format(14)},6\n"
        assert str(read(tmp_path, text, timezone="America/Denver", clock="UTC").frame()["day"][0]) == "2024-06-13"


def test_stamps_at_the_end_move_back_by_their_own_step(tmp_path):
    times = ["08:00", "09:00", "10:00", "11:00", "11:15", "11:30", "11:45", "12:00", "15:15", "15:30"]
    found = utc(read(tmp_path, powers(*(f"2024-06-13 {t}" for t in times)), timezone="UTC", stamps="end"))
    expected = ["07:00", "08:00", "09:00", "10:00", "11:00", "11:15", "11:30", "11:45", "15:00", "15:15"]
    assert [stamp[11:16] for stamp in found] == expected


def test_hours_1_to_24_stamped_at_the_end_make_one_day(tmp_path):
    text = "Date,Hour,Energy (Wh)\n" + "".join(f"2024-06-13,{hour},{hour % 7}\n" for hour in range(1, 25))
    assert read(tmp_path, text, stamps="end").frame()["day"].n_unique() == 1


@pytest.mark.parametrize(
    "stray", ["1970-01-01 00:00:00", "2099-12-31 23:59:00", "2000-01-01 00:05:00", "0001-01-01 00:00:00"]
)
def test_one_stray_stamp_is_set_aside(tmp_path, stray):
    reading = read(tmp_path, f"timestamp,power_w\n{stray},7\n" + rows("{t},{w}"))
    assert reading.frame()["day"].n_unique() == 2
    assert kwh(reading) == pytest.approx(KWH)
    assert "far from the rest" in reading.notes[0]


def test_an_inverter_that_never_reported_does_not_date_a_snapshot_to_1970(tmp_path):
    records = [
        {"serialNumber": f"0{n}", "lastReportDate": n and 1718281800 + n, "lastReportWatts": 9} for n in range(3)
    ]
    assert read(tmp_path, json.dumps(records)).frame()["panel"].to_list() == ["01", "02"]


def test_a_file_wholly_out_of_range_is_refused(tmp_path):
    with pytest.raises(ReadError, match=r"1970-01-01.*only 1990-01-01"):
        read(tmp_path, powers("1970-01-01 10:00", "1970-01-01 11:00"))


def test_a_bad_stamp_refuses_a_short_file_and_is_noted_in_a_long_one(tmp_path):
    with pytest.raises(ReadError, match="line 3: '2024-06-13 25:61' is no valid"):
        read(tmp_path, powers("2024-06-13 10:00", "2024-06-13 25:61", "2024-06-13 12:00"))
    stamps = [f"{datetime(2024, 6, 13) + timedelta(minutes=n)}" for n in range(200)]
    reading = read(tmp_path, powers(*stamps[:50], "2024-13-45 10:00:00", *stamps[50:]))
    assert reading.frame().height == 200
    assert "line 52" in reading.notes[0]


def test_an_offset_in_a_column_of_its_own(tmp_path):
    assert utc(read(tmp_path, "time,utc_offset,power_w\n2024-06-13 05:30,-07:00,1\n")) == ["2024-06-13 12:30:00"]


def test_twelve_hour_stamps_without_am_and_pm_are_refused(tmp_path):
    with pytest.raises(ReadError, match="AM and PM"):
        read(tmp_path, "time,power_w\n" + rows("{t:%Y-%m-%d %I:%M},{w}"))


@pytest.mark.parametrize("spelling", ["24/06/{}", "2024-06-{} 24:00", "Thu {}.06.2024"])
def test_spellings_of_two_days(tmp_path, spelling):
    frame = read(tmp_path, f"date;energy_kwh\n{spelling.format(13)};5\n{spelling.format(14)};6\n").frame()
    assert [str(day) for day in frame["day"]] == ["2024-06-13", "2024-06-14"]


def test_serials_in_a_first_column_without_a_name(tmp_path):
    assert utc(read(tmp_path, powers("45456.5", "45456.75", header=""), timezone="UTC"))[1] == "2024-06-13 18:00:00"
