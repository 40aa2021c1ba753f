from datetime import date

import polars as pl

from pvassets.config import parse_fleet
from pvassets.defs.assets.fleet import soilage_clusters, weather_regions
from pvassets.defs.assets.washes import cleaning_history
from pvassets.warehouse.frames import conform, empty
from pvassets_tests.analysis.fleet.test_clusters import clean_town

NO_EVIDENCE = empty("site_weather"), empty("events")


def fleet(extra=""):
    sites = clean_town().sites["site", "latitude", "longitude"].rows()
    tables = "".join(f"[sites.{site}]\nlatitude = {north}\nlongitude = {east}\n" for site, north, east in sites)
    return parse_fleet(f'[defaults]\ntimezone = "UTC"\n{tables}{extra}')


def labels(config):
    regions = weather_regions.compute(config, empty("weather_regions"))
    rows = soilage_clusters.compute(config, regions, clean_town().daily, *NO_EVIDENCE)
    return set(conform("soilage_clusters", rows)["label"])


def test_fleet_toml_selects_the_method_and_the_number_of_regions():
    assert "dirty" not in labels(fleet())
    assert "dirty" in labels(fleet('[fleet]\nsoilage_method = "paper"'))
    assert labels(fleet("[fleet]\nregions = 10")) == {"unknown"}


def test_a_far_site_whose_id_sorts_first_takes_a_new_region():
    before = weather_regions.compute(fleet(), empty("weather_regions"))
    after = weather_regions.compute(fleet("[sites.abroad]\nlatitude = 0\nlongitude = 0"), before)
    assert after["region"].to_list() == [1] + [0] * 10


def test_an_empty_fleet_gives_empty_tables():
    regions = weather_regions.compute(parse_fleet(""), empty("weather_regions"))
    assert soilage_clusters.compute(parse_fleet(""), regions, empty("daily_energy"), *NO_EVIDENCE).is_empty()


DAYS = pl.DataFrame({"day": [date(2024, 5, n) for n in (1, 2, 3)], "rain_mm": [None, 9.0, 0.0]})


def history(recoveries=DAYS[2:], gauge=DAYS[:0], weather=DAYS[:0], events=NO_EVIDENCE[1]):
    rows = cleaning_history.compute(DAYS, empty("cleaning_events"), recoveries, gauge, weather, events)
    return conform("cleaning_history", rows, "a")


def test_the_rain_gauge_explains_a_recovery_and_else_the_weather_service():
    assert history(gauge=DAYS)["recovery_cause"].to_list() == [None, None, "rain"]
    assert history(weather=DAYS)["recovery_cause"][2] == "rain"
    assert history(gauge=DAYS.with_columns(rain_mm=0.0), weather=DAYS)["recovery_cause"][2] == "unknown"


def test_a_logged_wash_is_a_cleaning_even_with_no_recovery():
    days = [date(2024, 5, 2), date(2024, 5, 1), date(2024, 6, 1)]
    events = pl.DataFrame({"kind": ["cleaned", "repaired", "cleaned"], "first_day": days, "last_day": days})
    assert history(events=events)["recovery_cause", "evidence"].row(2) == (
        "cleaning",
        "a wash was logged for 2024-05-02",
    )
    assert history(DAYS[:0], events=events)["days_since_cleaning"].to_list() == [None, 0, 1]
