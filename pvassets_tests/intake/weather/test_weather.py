"""Both clients against a local server that answers as their documentation says. No test calls a live service."""

import json
import threading
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import polars as pl
import pytest

from pvassets import spans
from pvassets.config import FleetSettings, Home, SiteConfig
from pvassets.errors import NotApplicable, PvassetsError
from pvassets.intake.weather import manners
from pvassets.intake.weather.cache import site_weather
from pvassets.intake.weather.services import SERVICES
from pvassets_tests.fleets import cli, day, drop, make_home, query, telemetry

TODAY = datetime.now(UTC).date()
SITE = SiteConfig("a", "Australia/Brisbane", latitude=-27.4712, longitude=153.0234)
HOLE = day(3)


class Service(BaseHTTPRequestHandler):
    def published(self, when):
        return when != HOLE and when <= TODAY - timedelta(self.server.delay_days)

    def open_meteo(self, asked):
        days = spans.days_of(spans.from_text([asked["start_date"], asked["end_date"]]))
        values = {"shortwave_radiation_sum": 18.0, "rain_sum": 2.5, "snowfall_sum": 0.7}
        daily = {
            n: [values.get(n, 4.0) if self.published(d) else None for d in days] for n in asked["daily"].split(",")
        }
        return {"daily": {"time": list(map(str, days)), **daily}}

    def nasa_power(self, asked):
        """Freezing in the first half of each day in Brisbane."""
        days = spans.days_of((date.fromisoformat(asked["start"]), date.fromisoformat(asked["end"])))
        values = {"ALLSKY_SFC_SW_DWN": lambda _: 200, "PRECTOTCORR": lambda _: self.server.precipitation[1]}
        values["T2M"] = lambda hour: -2 if (hour + 10) % 24 < 12 else 6
        hours = {
            name: {
                f"{d:%Y%m%d}{hour:02}": values[name](hour) if self.published(d) else -999
                for d in days
                for hour in range(24)
            }
            for name in asked["parameters"].split(",")
        }
        return {
            "properties": {"parameter": hours},
            "header": {"fill_value": -999},
            "times": {},
            "parameters": {"PRECTOTCORR": {"units": self.server.precipitation[0]}},
            "geometry": {"coordinates": [153.0, -27.5, 30]},
        }

    def do_GET(self):
        asked = dict(parse_qsl(urlsplit(self.path).query))
        self.server.asked.append(asked)
        status = self.server.statuses.pop(0) if self.server.statuses else 200
        answer = self.open_meteo if "daily" in asked else self.nasa_power
        body = (
            answer(asked) if status == 200 else {"error": True, "reason": f"Limit exceeded for {asked.get('apikey')}"}
        )
        self.send_response(status)
        self.send_header("Retry-After", "0")
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(manners, "PAUSES_S", (0, 0))
    with ThreadingHTTPServer(("127.0.0.1", 0), Service) as server:
        server.asked, server.statuses, server.delay_days, server.precipitation = [], [], 5, ("mm/hour", 0.5)
        server.url = f"http://127.0.0.1:{server.server_port}/?apikey=hunter2"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def weather(server, tmp_path):
    def get(first=day(0), last=day(9), site=SITE, service="open-meteo"):  # noqa: B008
        return site_weather(Home(tmp_path), FleetSettings(weather=service, weather_url=server.url), site, (first, last))

    return get


def test_open_meteo_gives_days_in_our_units_without_its_holes_and_learns_only_the_cell(server, weather):
    rows = weather()
    assert rows["day"].to_list() == [day(n) for n in range(10) if n != 3]
    assert rows.select("ghi_kwh_m2", "air_temp_min_c", "rain_mm", "snowfall_cm", "source").row(0) == (
        5,
        4,
        2.5,
        0.7,
        "open-meteo",
    )
    assert [server.asked[0][key] for key in ("latitude", "longitude", "timezone")] == ["-27.5", "153.0", SITE.timezone]


@pytest.mark.parametrize("precipitation", [("mm/hour", 0.5), ("mm/day", 12)])
def test_nasa_powers_hours_are_summed_into_the_sites_days(server, weather, precipitation):
    server.precipitation = precipitation
    rows = weather(service="nasa-power")
    assert rows["day"].to_list() == [day(n) for n in range(10) if n not in (3, 4)]
    assert rows.drop("day", "asked", "source").row(0) == pytest.approx((4.8, 2, -2, 6, 6, 4.2))


def test_nearby_sites_share_the_cache_and_only_new_days_are_asked_for(server, weather):
    weather()
    weather(site=replace(SITE, id="b", latitude=-27.52))
    assert len(server.asked) == 1
    weather(last=day(12))
    assert (server.asked[1]["start_date"], len(server.asked)) == (str(day(10)), 2)
    weather(site=replace(SITE, id="far", latitude=-20))
    assert len(server.asked) == 3


def test_days_that_are_published_late_are_asked_for_again_once_a_day(server, weather, tmp_path):
    recent = (TODAY - timedelta(20), TODAY)
    assert weather(*recent)["day"].max() == TODAY - timedelta(5)
    server.delay_days = 3
    assert weather(*recent)["day"].max() == TODAY - timedelta(5) and len(server.asked) == 1
    (cache,) = tmp_path.rglob("*.cache")
    pl.read_parquet(cache.read_bytes()).with_columns(pl.col("asked") - timedelta(1)).write_parquet(cache)
    assert weather(*recent)["day"].max() == TODAY - timedelta(3)
    assert server.asked[1]["start_date"] == str(TODAY - timedelta(4))


@pytest.mark.parametrize("service", SERVICES)
def test_a_429_is_tried_again_and_then_the_service_is_left_in_peace(server, weather, service):
    server.statuses = [429, 429]
    assert weather(service=service).height > 5
    server.statuses, before = [429] * 9, len(server.asked)
    for latitude in (10, 20):
        with pytest.raises(PvassetsError, match="gave no weather") as caught:
            weather(site=replace(SITE, latitude=latitude), service=service)
        assert "hunter2" not in str(caught.value)
    assert len(server.asked) == before + 3
    assert weather(service=service).height > 5


def test_a_long_record_stops_at_the_services_limit_and_keeps_what_it_got(server, weather, monkeypatch):
    monkeypatch.setitem(SERVICES, "open-meteo", replace(SERVICES["open-meteo"], calls_per_seconds=((60, 3600),)))
    with pytest.raises(PvassetsError, match="limit of 60 calls in 1 h"):
        weather(day(-1500))
    assert len(server.asked) == 2
    assert weather(day(-1500), day(-800)).height == 701 and len(server.asked) == 2


def test_nothing_is_sent_unless_it_is_set_and_the_site_has_coordinates(server, weather):
    for options in ({"service": None}, {"site": SiteConfig("a", "UTC")}):
        with pytest.raises(NotApplicable):
            weather(**options)
    assert server.asked == []


def test_turning_it_on_fills_the_table_and_reaches_the_analyses(server, tmp_path, capsys):
    home = make_home(tmp_path, "a", toml="latitude = 1.0\nlongitude = 0.0\n")
    drop(home, "a/1.csv", telemetry(range(10), step_minutes=60))
    assert cli(home, "run") == 0 and server.asked == []
    capsys.readouterr()
    home.config.write_text(home.config.read_text() + f'[fleet]\nweather = "open-meteo"\nweather_url = "{server.url}"\n')
    assert cli(home, "run") == 0
    assert query(home, "SELECT site, count(*), min(source) FROM site_weather GROUP BY 1") == [("a", 9, "open-meteo")]
    printed = capsys.readouterr().out
    assert "answers: a" in printed and "ingest" not in printed
