import pytest

from pvassets.cli import main
from pvassets.readers import summary
from pvassets_tests.readers.files import KWH, rows


@pytest.fixture
def inspect(tmp_path, capsys):
    def run(text, *flags):
        (tmp_path / "export.csv").write_text(text)
        status = main(["inspect", str(tmp_path / "export.csv"), "--home", str(tmp_path / "home"), *flags])
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return run


def test_it_shows_columns_units_zone_step_span_and_energy_without_a_home(inspect, tmp_path):
    status, printed = inspect("Time,PV power (kW),Load (kW)\n" + rows("{t},{kw},1"))
    assert status == 0
    for part in (
        "power_w, times 1000",
        "Not read: Load (kW)",
        "UTC (assumed",
        "30 min",
        "2024-06-14 23:30",
        f"{KWH:.3f} kWh",
    ):
        assert part in printed
    assert not (tmp_path / "home").exists()


def test_flags_settle_a_refusal_and_warnings_are_shown(inspect):
    text = "Time,Pac\n" + rows("{t}Z,{w}")
    status, printed = inspect(text)
    assert status == 1
    assert "--column Pac=power_w" in printed
    status, printed = inspect(text, "--column", "Pac=power_w", "--timezone", "Asia/Tokyo")
    assert status == 0
    assert "Warning: The sun seems to shine at the wrong hours" in printed


def test_a_site_lends_its_settings(inspect, tmp_path):
    (tmp_path / "home").mkdir()
    (tmp_path / "home" / "fleet.toml").write_text(
        '[sites.a]\ntimezone = "Europe/Oslo"\ncolumns = { Pac = "power_kw" }\n'
    )
    printed = inspect("Time,Pac\n" + rows("{t},{kw}"), "--site", "a")[1]
    assert "Europe/Oslo" in printed
    assert f"{KWH:.3f} kWh" in printed


def test_a_file_too_large_for_one_piece_sums_alike(inspect, monkeypatch):
    text = "site,time,energy_total_kwh\n" + rows("a,{t},{total}\nb,{t},{total}")
    whole = inspect(text)
    monkeypatch.setattr(summary, "_ROWS_AT_ONCE", 50)
    assert inspect(text) == whole
    assert f"Total: {2 * KWH:.1f} kWh from 2 sites" in whole[1]


def test_an_ambiguous_title_date_is_assumed_aloud_only_while_the_zone_is_too(inspect):
    text = "Day 03/04/2024\nTime,Power (W)\n" + rows("{t:%H:%M},{w}", range(20, 30))
    status, printed = inspect(text)
    assert status == 0
    assert "assumed day first" in printed
    assert inspect(text, "--timezone", "Europe/Oslo")[0] == 1
