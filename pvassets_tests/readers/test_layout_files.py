"""Small files with invented values, each laid out like a real export, through `pvassets inspect`."""

import random
import re
from pathlib import Path

import pytest

from pvassets.cli import main
from pvassets.errors import ReadError
from pvassets.readers import read_file
from pvassets_tests.readers.files import offers, read, site

FOLDER = Path(__file__).parent / "layouts"
AT_ONCE = {
    "step_92s_cut_to_minutes.csv": 13.128,
    "victron_real_big_day.csv": 1.53,
    "utility_registers_long.csv": 26.8,
    "solarman_polish_headers.csv": 35.614,
    "envoy_ac_rms_as_dc.csv": 17.807,
    "sunnyportal_dotted_time.csv": 34.172,
    "sunpower_period_range.xlsx": 71.48,
    "apsystems_hours_by_dates.xls": 237.62,
    "growatt_dates_as_columns.xlsx": 2437,
    "solarlog_min240614.js": 39.8,
    "solarlog_days_hist.js": 233.34,
    "fronius_archive_offsets.json": 9.083,
    "fronius_push_offsets.json": 9.083,
    "fronius_usb_watt_seconds.csv": 35.587,
    "fronius_usb_torn_row.csv": 34.121,
    "sunnyportal_day.xml": 7.65,
}
AFTER_ADVICE = {
    "givenergy_mixed_cadence.json": 5.606,
    "net_kwh_beside_solar_counter.csv": 192,
    "toon_zip_of_headerless_meters.zip": 26.794,
    "battery_ac_suggested.csv": 26.71,
    "mapped_power_splits_panel_ids.csv": 35.614,
    "day_by_half_hour_grid.csv": 80.259,
    "domoticz_sqlite.db": 94.5,
}


@pytest.fixture
def inspect(tmp_path, capsys):
    """The energy that is printed, or the refusal."""

    def run(name, *flags):
        status = main(["inspect", str(FOLDER / name), "--home", str(tmp_path), "--timezone", "Europe/Berlin", *flags])
        printed = capsys.readouterr()
        return (
            printed.err
            if status
            else float(re.findall(r"(?:Energy|Total:) +([\d,.]+) kWh", printed.out)[-1].replace(",", ""))
        )

    return run


@pytest.mark.parametrize("name", AT_ONCE)
def test_it_gives_its_energy_at_once(inspect, name):
    assert inspect(name) == pytest.approx(AT_ONCE[name], rel=0.01)


@pytest.mark.parametrize("name", AFTER_ADVICE)
def test_the_first_advice_is_right_and_each_gives_what_it_promises(inspect, name):
    offered = offers(inspect(name))
    assert offered[0][0] == pytest.approx(AFTER_ADVICE[name], rel=0.01)
    assert [inspect(name, *flags) for _, flags in offered] == [energy for energy, _ in offered]


def test_nested_counters_are_offered_and_a_battery_s_ac_side_is_not(inspect):
    assert "total.solar=energy_total_kwh" in inspect("givenergy_mixed_cadence.json")
    assert "--column ac_power" not in inspect("battery_ac_suggested.csv")


def test_one_mapping_does_not_hit_all_the_meters_of_an_archive(inspect):
    name, mapping = "toon_zip_of_headerless_meters.zip", ("--column", "column2=energy_total_wh")
    ((energy, flags),) = offers(inspect(name, *mapping))
    assert energy == inspect(name, *mapping, *flags) == inspect(name, *mapping, "--member", "*SOLAR*") == 26.794
    assert "it has no member 'wind'" in inspect(name, *mapping, "--member", "wind")


@pytest.mark.parametrize("columns", [{"P_AC*": "panel_power_w"}, {"P_AC*": "power_w", "U*": "voltage_v"}])
def test_a_unit_s_power_voltage_and_current_have_one_id(columns):
    frame = read_file(FOLDER / "mapped_power_splits_panel_ids.csv", site(columns=columns)).frame()
    assert frame["panel"].n_unique() == 2
    assert frame.select("panel", "signal").n_unique() == 6


def test_ac_voltage_and_current_are_not_the_array_s():
    assert set(read_file(FOLDER / "envoy_ac_rms_as_dc.csv", site()).frame()["signal"]) == {"power_w"}


def test_a_database_is_left_as_it_was(tmp_path):
    content = (FOLDER / "domoticz_sqlite.db").read_bytes()
    read(tmp_path, content, "home.db", columns={"Value": "energy_wh"})
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("home.db", content)]


def damaged(content, chance):
    at, length = chance.randrange(len(content)), chance.randrange(1, 60)
    return chance.choice(
        [
            content[:at],
            content[:at] + content[at + length :],
            content[:at] + chance.randbytes(length) + content[at + length :],
            content[:at] + content[max(at - length, 0) :],
            content[:at] + bytes([chance.choice(b'0,;|"<>[]{}\n')]) + content[at + 1 :],
        ]
    )


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("sunnyportal_day.xml", {}),
        ("solarlog_min240614.js", {}),
        ("solarlog_days_hist.js", {}),
        ("fronius_push_offsets.json", {}),
        ("day_by_half_hour_grid.csv", {"value": "power_kw"}),
        ("domoticz_sqlite.db", {"Value": "energy_wh"}),
    ],
)
def test_damage_ends_in_a_result_or_a_refusal_that_was_foreseen(tmp_path, name, columns):
    content, chance = (FOLDER / name).read_bytes(), random.Random(name)
    for _ in range(25):
        try:
            values = read(tmp_path, damaged(content, chance), columns=columns).frame()["value"]
        except ReadError as error:
            assert "in a form that is not read" not in str(error)
        else:
            assert values.is_finite().all()
