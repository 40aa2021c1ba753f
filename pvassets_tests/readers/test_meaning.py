import json

import polars as pl
import pytest

from pvassets.config import SiteConfig
from pvassets.errors import ReadError
from pvassets_tests.readers.files import KWH, daily, kwh, read, rows, site


def values(reading):
    return reading.frame()["value"].to_list()


def column(cells, header="power_w", separator=";"):
    return f"time{separator}{header}\n" + "".join(f"2024-06-13 1{n}:00{separator}{c}\n" for n, c in enumerate(cells))


@pytest.mark.parametrize(
    ("header", "signal", "value"),
    [
        ("Power (W)", "power_w", 2), ("kW", "power_w", 2e3), ("Watts", "power_w", 2), ("P [MW]", "power_w", 2e6),
        ("Power (mW)", "power_w", 0.002), ("acPowerKw", "power_w", 2e3), ("Leistung in kW", "power_w", 2e3),
        ("POWER_KW", "power_w", 2e3), ("Wirkleistung/kW", "power_w", 2e3),
        ("Haus / Leistung / Mittelwerte [kW]", "power_w", 2e3), ("5-min average power (W)", "power_w", 2),
        ("Current Power (W)", "power_w", 2), ("Energy Delivered (Wh)", "energy_wh", 2),
        ("generation_kwh", "energy_wh", 2e3), ("Yield (MWh)", "energy_wh", 2e6),
        ("Lifetime energy kWh", "energy_total_wh", 2e3), ("POA (kW/m²)", "poa_wm2", 2e3),
        ("Einstrahlung W/m2", "poa_wm2", 2), ("POA [W/mÂ²]", "poa_wm2", 2),
        ("Ambient temperature (°F)", "air_temp_c", -50 / 3), ("Modultemperatur [°C]", "module_temp_c", 2),
        ("temp_air", "air_temp_c", 2), ("Rain (in)", "rain_mm", 50.8), ("Snow depth (mm)", "snow_depth_cm", 0.2),
        ("snow_depth_cm", "snow_depth_cm", 2), ("Udc", "voltage_v", 2), ("Array current (mA)", "current_a", 0.002),
    ],
)  # fmt: skip
def test_header_gives_signal_and_unit(tmp_path, header, signal, value):
    assert read(tmp_path, column([2], header)).frame().select("signal", "value").row(0) == (
        signal,
        pytest.approx(value),
    )


@pytest.mark.parametrize(
    "header", ["Consumption (kW)", "Grid power (W)", "Netzeinspeisung [kWh]", "Battery charge (W)", "Forecast (kW)",
               "Reactive power (kvar)", "Specific yield (kWh/kWp)", "Peak power (kW)", "value", "Power", "Yield"],
)  # fmt: skip
def test_what_is_not_plainly_production_with_a_unit_is_refused(tmp_path, header):
    with pytest.raises(ReadError, match=r"data.csv, line 1: .*--column .*columns = \{ .* \} under \[sites.roof\]"):
        read(tmp_path, column([2], header))
    assert values(read(tmp_path, column([2], header), columns={header: "power_kw"})) == [2000]


def test_a_single_300_w_panel_stays_in_watts(tmp_path):
    assert values(read(tmp_path, column([0.5, 3, 300]))) == [0.5, 3, 300]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234,5", "1.234", "0,5"], [1234.5, 1234, 0.5]),
        (["1,234.5", "1,234", "1.234"], [1234.5, 1234, 1.234]),
        (["1 234,5", "1\u00a0234", "1'234.5"], [1234.5, 1234, 1234.5]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["850", "990", "1.234"], [850, 990, 1234]),
        (["1,234,567", "12,34,567", "1e3"], [1234567, 1234567, 1000]),
        (["−5", "(5)", "5-", "+5", "５", '="5"', " 5 "], [-5, -5, -5, 5, 5, 5, 5]),
        (["", "N/A", "---", "NaN", "inf", "#DIV/0!", "unavailable", "7"], [7]),
        (["850 W", "1.5 kW"], [850, 1500]),
    ],
)
def test_numbers(tmp_path, cells, expected):
    assert values(read(tmp_path, column(cells))) == expected


def test_thousands_or_decimals_is_refused_until_something_decides(tmp_path):
    text = column(["1,234", "2,345"])
    with pytest.raises(ReadError, match=r"line 2: '1,234'.*--decimal ,"):
        read(tmp_path, text)
    assert values(read(tmp_path, text, decimal=",")) == [1.234, 2.345]
    assert values(read(tmp_path, text, decimal=".")) == [1234, 2345]
    assert values(read(tmp_path, column(["1,234;49,98"], "power_w;Hz"))) == [1.234]


def test_daily_watt_hours_quoted_between_commas_are_thousands(tmp_path):
    text = "Date,Energy Produced (Wh)\n" + "".join(f'2024-06-1{n},"2{n * 7 % 9},30{n}"\n' for n in range(6))
    assert values(read(tmp_path, text))[0] == 20_300


def test_a_decimal_point_between_commas_stays_one(tmp_path):
    assert values(read(tmp_path, column(["100", "250", "1.234"], separator=","))) == [100, 250, 1.234]


def test_an_unquoted_decimal_comma_is_refused_and_not_cut_off(tmp_path):
    with pytest.raises(ReadError, match="line 2: the row has more cells than the header"):
        read(tmp_path, column(["1,5", "2,5"], separator=","))


def test_a_garbled_number_names_its_line_and_column(tmp_path):
    with pytest.raises(ReadError, match=r"line 3: '1.2.3' in column 'power_w'"):
        read(tmp_path, column([1, "1.2.3", 3]))


def test_exact_names_win_over_globs_and_a_glob_leaves_the_time_alone(tmp_path):
    text = "period,p1,p2,p [total],DC1\n2024-06-13 10:00,1,2,3,4\n"
    columns = {"p*": "panel_power_w", "p [total]": "power_kw", "DC*": "ignore", "absent": "rain_mm"}
    assert read(tmp_path, text, columns=columns).frame().select("panel", "value").rows() == [
        ("p1", 1),
        ("p2", 2),
        (None, 3000),
    ]


def test_a_file_without_a_header_is_mapped_by_position(tmp_path):
    assert kwh(read(tmp_path, rows("{t},{w}"), columns={"column2": "power_w"})) == pytest.approx(KWH)


def test_columns_of_one_name_are_siblings_unless_they_are_copies(tmp_path):
    assert read(tmp_path, "time,Power (W),Power (W)\n" + rows("{t},{w},{half}")).frame()[
        "panel"
    ].unique().sort().to_list() == ["1", "2"]
    assert kwh(read(tmp_path, "time,Power (W),Power (W)\n" + rows("{t},{w},{w}"))) == pytest.approx(KWH)


def test_two_columns_that_could_both_be_production_are_refused(tmp_path):
    with pytest.raises(ReadError, match="could be the production"):
        read(tmp_path, column(["1;2"], "Barn (W);Sauna (W)"))


def test_units_that_no_column_tells_apart_are_refused(tmp_path):
    text = "time,box,power_w\n" + rows("{t},left,{w}\n{t},right,{half}")
    with pytest.raises(ReadError, match="--column box=panel"):
        read(tmp_path, text)
    assert kwh(read(tmp_path, text, columns={"box": "panel"})) == pytest.approx(1.5 * KWH)


def test_the_long_canonical_form_reads_back(tmp_path):
    text = "ts,panel,signal,value\n2024-06-13T10:00Z,007,power_w,5\n2024-06-13T10:00Z,,poa_wm2,800\n"
    assert read(tmp_path, text).frame().select("panel", "signal", "value").rows() == [
        ("007", "power_w", 5),
        (None, "poa_wm2", 800),
    ]


def test_each_site_of_a_file_keeps_its_id_and_its_zone(tmp_path):
    text = "site,timestamp,power_w,lat\n007,2024-06-13 23:00,1,39.7\nNew Roof,2024-06-13 23:00,2,52.5\n"
    reading = read(tmp_path, text, sites={"007": SiteConfig("007", "America/Denver")})
    found = reading.frame().sort("site").select("site", pl.col("day").cast(pl.String), pl.col("ts").dt.hour()).rows()
    assert found == [("007", "2024-06-13", 5), ("New-Roof", "2024-06-13", 21)]
    assert reading.site_facts == {"007": {"latitude": 39.7}, "New-Roof": {"latitude": 52.5}}


def test_one_site_value_names_a_site_only_if_the_fleet_has_it(tmp_path):
    text = "site,timestamp,power_w\nbarn,2024-06-13 12:00,1\n"
    assert read(tmp_path, text).frame()["site"][0] == "roof"
    assert read(tmp_path, text, sites={"barn": SiteConfig("barn", "UTC")}).frame()["site"][0] == "barn"


@pytest.mark.parametrize("wrap", [json.dumps, lambda records: "\n".join(map(json.dumps, records))])
def test_an_envoy_snapshot_reads_alike_by_the_short_and_the_general_path(tmp_path, wrap):
    records = [
        {
            "serialNumber": f"00{n}",
            "lastReportDate": 1718281800 + 7 * n,
            "lastReportWatts": 200 + n,
            "maxReportWatts": 290,
        }
        for n in range(2)
    ]
    found = read(tmp_path, wrap(records)).frame().select("panel", pl.col("ts").dt.epoch("s"), "signal", "value")
    assert found.rows() == [("000", 1718281800, "power_w", 200), ("001", 1718281807, "power_w", 201)]


def test_one_row_and_only_blanks_do_not_crash(tmp_path):
    assert kwh(read(tmp_path, column([1200]))) == pytest.approx(0.1)
    blank = read(tmp_path, column(["", ""]))
    assert blank.frame().is_empty()
    assert blank.notes == ["It holds no readings: every value is blank."]


def test_a_word_in_place_of_a_number_is_noted_and_words_alone_are_refused(tmp_path):
    assert "line 3, 'Offline'" in read(tmp_path, column([1, "Offline", "n/a"])).notes[0]
    with pytest.raises(ReadError, match="line 2: 'low' in column 'power_w' is no number"):
        read(tmp_path, column(["low", "high"]))


def test_a_second_table_with_another_unit_is_refused(tmp_path):
    text = "time,Power (W)\n" + rows("{t},{w}", range(48)) + "time,Power (kW)\n" + rows("{t},{kw}", range(48, 96))
    with pytest.raises(ReadError, match="line 50: a second table"):
        read(tmp_path, text)


def test_a_glob_leaves_canonical_headers_alone(tmp_path):
    frame = read(tmp_path, column(["1;2;3"], "p1;p2;poa_wm2"), columns={"p*": "panel_power_w"}).frame()
    assert frame["signal"].to_list() == ["power_w", "power_w", "poa_wm2"]


@pytest.mark.parametrize("other", ["Total yield (kWh)", "Power (kW)"])
def test_a_day_s_own_energy_wins_over_a_count_or_a_power_beside_it(tmp_path, other):
    text = f"Date;{other};Day yield (kWh)\n13.06.2024;120,125;20,125\n14.06.2024;150,375;30,250\n"
    assert values(read(tmp_path, text)) == [20_125, 30_250]


def test_a_count_under_a_bare_date_closes_that_day(tmp_path):
    reading = read(tmp_path, "date,energy_total_kwh\n2024-06-13,100\n2024-06-14,130\n")
    assert daily(reading.frame(), site()).select(pl.col("day").dt.day(), "energy_kwh").rows() == [(14, 30)]


@pytest.mark.parametrize(("strings", "panels"), [(2, 0), (4, 4)])
def test_beside_a_total_only_enough_dc_strings_to_compare_are_panels(tmp_path, strings, panels):
    header = "".join(f"PV{n} Power (W);" for n in range(strings)) + "AC Power (W)"
    assert read(tmp_path, column(["1;" * strings + "9"], header)).frame()["panel"].count() == panels


def test_sentinels_and_a_draw_at_night_do_not_turn_the_sign(tmp_path):
    cells = [-9999, -999, -999, -999, -0.001, -0.002, -0.003, 1.5, 2.5, 1.5]
    assert max(values(read(tmp_path, column(cells, "power_kw")))) == 2500


def test_whole_numbers_beside_a_comma_outweigh_the_style_of_the_dates(tmp_path):
    text = ";Power (W)\n" + rows("{t:%d.%m.%Y %H:%M};{w:,}")
    assert kwh(read(tmp_path, text)) == pytest.approx(KWH)
