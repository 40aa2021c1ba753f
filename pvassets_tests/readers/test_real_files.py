"""Every public file gives its known energy, with a mapping only where its header states no unit."""

import polars as pl
import pytest

from pvassets.config import SiteConfig
from pvassets.errors import ReadError
from pvassets.readers import read_file
from pvassets.readers.summary import summarise
from pvassets_tests.shared_data import shared, system_50

ROOFTOP = {"clock": "UTC", "columns": {"ac_power": "power_kw"}}
TAIWAN = {"Generation": "energy_kwh", "Lat": "site", "Lon": "site", "Capacity": "site"}
KNOWN_KWH = [
    ("site/rooftop_utc_long.csv", "America/Los_Angeles", ROOFTOP, 6994),
    ("site/rooftop_utc_long.csv", "America/Los_Angeles", {"clock": "UTC", "columns": {"meas_val_f": "power_kw"}}, 6994),
    ("site/inverter_2016.csv", "America/Los_Angeles", {"columns": {"ac_power*": "power_kw"}}, 6719),
    ("siblings/Plant_2_Generation_Data.csv", "Asia/Kolkata", {"columns": {"AC_POWER": "power_kw"}}, 4_083_507),
    ("exports/enphase_report.csv", "Europe/Amsterdam", {}, 2000.5),
    ("exports/solaredge_*.json", "Europe/Amsterdam", {}, 1291.4),
    ("exports/sma_webui_5min.csv", "Europe/Amsterdam", {}, 600.5),
    ("exports/sma_webui_daily.csv", "Europe/Amsterdam", {}, 41_863),
    ("exports/solarman_daily.xlsx", "Europe/Rome", {}, 734.0),
    ("exports/sma_sunnybeam.csv", "Europe/Berlin", {}, 3.54),
    ("exports/huawei_inverters.xlsx", "Europe/Copenhagen", {}, 959),
    ("exports/campbell_toa5.dat", "America/Denver", {"columns": {"Sys1Wac_Avg": "power_w"}}, 17.2),
    ("exports/portal_one_day.csv", "Europe/Bucharest", {}, 28_428),
]


def read(path, timezone, **keys):
    return read_file(path, SiteConfig("real", timezone, **keys))


def summaries(path, timezone, **keys):
    return summarise(read(path, timezone, **keys), SiteConfig("real", timezone, **keys), {})


@pytest.mark.parametrize(("pattern", "timezone", "keys", "known"), KNOWN_KWH)
def test_known_energy(pattern, timezone, keys, known):
    found = [summary for path in shared(".").glob(pattern) for summary in summaries(path, timezone, **keys)]
    assert sum(summary.energy_kwh for summary in found) == pytest.approx(known, rel=0.01)


def test_system_50_gives_its_energy_and_no_warning():
    (summary,) = summaries(system_50(), "America/Denver", columns={"ac_power_2": "power_w"})
    assert summary.energy_kwh == pytest.approx(13_792, rel=0.001)
    assert (summary.steps_s, summary.warnings) == ([900], [])


@pytest.mark.parametrize(
    ("name", "flag"),
    [
        ("site/inverter_2016.csv", "--column ac_power_inv_30339=power_kw"),
        ("site/rooftop_utc_long.csv", "--column ac_power=power_kw"),
        ("fleet/station05.csv", "--column power=power_mw"),
        ("fleet/taiwan_daily.csv", "--column Generation=energy_kwh"),
        ("exports/home_assistant.csv", "--column sensor.fronius_grid_power=power_w"),
    ],
)
def test_a_file_without_units_is_refused_with_its_flag(name, flag):
    with pytest.raises(ReadError, match=flag):
        read(shared(name), "UTC")


def test_naive_utc_declared_as_local_is_flagged():
    (summary,) = summaries(shared("site/rooftop_utc_long.csv"), "America/Los_Angeles", columns=ROOFTOP["columns"])
    assert any("--clock UTC" in warning for warning in summary.warnings)


def test_the_date_in_a_title_line_is_decided_by_the_length_of_the_day():
    frame = read(shared("exports/portal_one_day.csv"), "Europe/Bucharest").frame()
    assert frame["day"].unique().cast(pl.String).to_list() == ["2023-10-02"]
    with pytest.raises(ReadError, match="--date-order dmy"):
        read(shared("exports/portal_one_day.csv"), "UTC")


def test_taiwan_arrays_are_told_apart_and_lose_only_the_impossible_day():
    path = shared("fleet/taiwan_daily.csv")
    assert read(path, "Asia/Taipei", columns=TAIWAN).site_facts["499.8_25.11_121.26"]["latitude"] == 25.11
    found = summaries(path, "Asia/Taipei", columns=TAIWAN)
    assert len(found) == 14
    assert sum(s.energy_kwh for s in found) == pytest.approx(
        pl.read_csv(path, infer_schema_length=None)["Generation"].sum() - 6752
    )
    with pytest.raises(ReadError, match="--column Lat=site"):
        read(path, "Asia/Taipei", columns={"Generation": "energy_kwh"})


def test_combiners_and_inverters_of_a_wide_file_become_panels():
    frame = read(shared("siblings/sandia_snow.csv"), "America/New_York").frame()
    panels = dict(frame.group_by("signal").agg(pl.col("panel").unique().sort()).rows())
    assert panels["power_w"] == ["INV1", "INV2", "INV3"]
    assert panels["voltage_v"] == panels["current_a"]
    assert len(panels["voltage_v"]) == 9
    assert panels["poa_wm2"] == panels["module_temp_c"] == panels["air_temp_c"] == [None]


def test_a_weather_sensor_is_no_panel_and_its_irradiance_is_in_watts():
    frame = read(shared("siblings/Plant_2_Weather_Sensor_Data.csv"), "Asia/Kolkata").frame()
    assert frame["panel"].null_count() == frame.height
    assert frame.filter(signal="poa_wm2")["value"].max() == pytest.approx(1098.77, abs=0.01)


def test_date_and_time_in_two_numeric_columns():
    path = shared("electrical/inversor_1_ufms-20191004.csv")
    frame = read(path, "America/Campo_Grande", columns={"P_AC": "power_w"}).frame().sort("ts")
    first = {row["signal"]: row["value"] for row in frame.filter(pl.col("ts") == pl.col("ts").min()).to_dicts()}
    assert str(frame["ts"][0]) == "2019-10-04 09:21:00+00:00"
    assert first == {"power_w": 9, "voltage_v": 461.7, "current_a": 0.09, "poa_wm2": 6}


def test_home_assistant_entities_are_mapped_like_headers():
    reading = read(shared("exports/home_assistant.csv"), "UTC", columns={"sensor.*_grid_power": "panel_power_w"})
    frame = reading.frame()
    assert set(frame["panel"]) == {"sensor.fronius_grid_power", "sensor.goodwe_grid_power"}
    assert frame.filter(panel="sensor.goodwe_grid_power")["value"][-1] == 36292.91096
