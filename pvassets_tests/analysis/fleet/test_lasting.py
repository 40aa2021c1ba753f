"""Losses that are no dirt, on a small town drawn from formulas and on the real fleets."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from benchmarks.field.neighbours import RECORDS, by_neighbours, daily_of, plant, step
from pvassets.analysis.fleet.clusters import soilage_clusters
from pvassets_tests.shared_data import shared

START, DAYS, RAINS = date(2022, 1, 1), 500, (70, 170, 270, 370, 470)
DAY = np.arange(DAYS)


def on(number):
    return START + timedelta(number)


def town(first=1.0, *, days=DAYS, latitude=30.0, dusty=(3, 4, 5), events=(), rain_mm=None, seed=0, **others):
    """The clusters of eight roofs at one place, s0 to s7. `first` multiplies s0, and `others` any site by its name."""
    rng = np.random.default_rng(seed)
    sky = np.where(rng.random(DAYS) < 0.25, rng.uniform(0.5, 0.9, DAYS), 1.0)
    sky[list(RAINS)] = 0.3
    dry_days = DAY - np.maximum.accumulate(np.where(np.isin(DAY, RAINS), DAY, 0))
    frames = []
    for number in range(8):
        energy = 30 * sky * (1 + 0.01 * rng.standard_normal(DAYS)) * (1 - 0.0015 * dry_days * (number in dusty))
        energy *= ({"s0": first} | others).get(f"s{number}", 1)
        frames.append(
            pl.DataFrame({"site": f"s{number}", "day": [on(n) for n in range(DAYS)], "energy_kwh": energy})[:days]
        )
    daily = pl.concat(frames).drop_nans().with_columns(coverage=1.0, flag=pl.lit("ok"))
    sites = daily.select(pl.col("site").unique(), region=0, latitude=latitude, longitude=0.0, tilt=None, azimuth=None)
    logged = pl.DataFrame(
        [("s0", kind, None, on(first_day), on(last_day)) for kind, first_day, last_day in events],
        {"site": pl.String, "kind": pl.String, "panel": pl.String, "first_day": pl.Date, "last_day": pl.Date},
        orient="row",
    )
    weather = None
    if rain_mm is not None:
        rain = pl.Series(np.tile(rain_mm[:days], 8))
        weather = daily.select("site", "day", rain_mm=rain, air_temp_c=20.0, snowfall_cm=0.0)
    return soilage_clusters(daily, sites, weather=weather, events=logged)


def first_of(rows, start=0, end=DAYS):
    return rows.filter(pl.col("site") == "s0", pl.col("day").is_between(on(start), on(end)))


def low(share, start, end=DAYS):
    return np.where((start <= DAY) & (end > DAY), 1 - share, 1.0)


@pytest.mark.parametrize("seed", range(5))
def test_a_step_is_dated_and_sized_and_never_fades(seed):
    rng = np.random.default_rng(seed)
    share, start = rng.uniform(0.1, 0.6), int(rng.integers(90, 160))
    for days in (start + 14, DAYS):
        rows = town(low(share, start), days=days, seed=seed)
        last = first_of(rows).row(-1, named=True)
        assert (last["lasting_cause"], last["lasting_since"]) == ("step", on(start))
        assert last["lasting_loss"] == pytest.approx(share, abs=0.03)
        assert "dirty" not in first_of(rows)["label"]
        assert rows.drop_nulls("lasting_loss")["site"].unique().to_list() == ["s0"]


def test_a_repair_ends_only_its_own_loss():
    rows = town(low(0.2, 100) * low(0.5, 200, 230))
    losses = [first_of(rows, day, day)["lasting_loss"].item() for day in (90, 150, 215, 400)]
    assert losses == [None, *(pytest.approx(share, abs=0.03) for share in (0.2, 0.6, 0.2))]


def test_a_loss_ends_when_the_yield_creeps_back():
    rows = town(np.where(DAY < 100, 1, np.interp(DAY, [150, 260], [0.6, 1])))
    assert first_of(rows, 105, 145)["lasting_loss"].null_count() == 0
    assert first_of(rows, 290)["lasting_loss"].is_null().all()


def test_rain_does_not_mend_a_dusty_roofs_fault():
    assert first_of(town(low(0.15, 120), dusty=(0, 3, 4, 5)))["lasting_loss"][-1] == pytest.approx(0.15, abs=0.03)


def test_a_site_that_began_low_was_not_dirty():
    before = first_of(town(low(0.16, 0, 220)), 0, 219)
    assert set(before["lasting_cause", "label"].rows()) == {("low from the start", "unknown")}


def test_a_slow_loss_that_outlasts_the_rains_is_no_dirt():
    rows = town(1 - 0.0004 * DAY)
    last = first_of(rows).row(-1, named=True)
    assert (last["label"], last["lasting_cause"]) == ("clean", "survives rain")
    assert last["lasting_loss"] == pytest.approx(0.18, abs=0.05)
    assert (rows.filter(site="s3")["label"] == "dirty").mean() > 0.4


def test_where_nobody_else_soils_only_a_gauge_or_a_logged_wash_shows_that():
    options = {"first": 1 - 0.001 * DAY, "days": 200, "dusty": ()}
    assert first_of(town(**options))["label"][-1] == "dirty"
    for evidence in ({"rain_mm": 20.0 * (DAY == 185)}, {"events": [("cleaned", 185, 185)]}):
        last = first_of(town(**options, **evidence)).row(-1, named=True)
        assert (last["label"], last["lasting_cause"]) == ("clean", "survives rain")


@pytest.mark.parametrize("events", [[], [("cleaned", 235, 235)]])
def test_a_wash_next_door_and_a_dark_day_are_no_rain(events):
    washed = np.where(DAY.clip(235, 269) == DAY, (1 - 0.0015 * (DAY - 235)) / (1 - 0.0015 * (DAY - 170)), 1)
    dark = np.where(DAY == 245, 0.3, 1)
    others = {f"s{number}": dark for number in range(1, 8)}
    last = town(washed * dark, days=265, dusty=(0, 3), events=events, **others).filter(site="s3").row(-1, named=True)
    assert (last["label"], last["lasting_loss"]) == ("dirty", None)


def test_a_wash_logged_ahead_of_its_data_counts():
    options = {"days": 260, "dusty": (0, 3, 4)}
    assert first_of(town(**options))["label"][-1] == "dirty"
    assert first_of(town(**options, events=[("cleaned", 262, 262)]))["reason"][-1] == "just washed"


def test_a_loss_that_has_stopped_growing_is_no_dirt():
    last = first_of(town(np.interp(DAY, [100, 200], [1, 0.8]), dusty=())).row(-1, named=True)
    assert (last["label"], last["lasting_cause"]) == ("clean", "does not grow")


def test_a_split_meter_needs_a_new_site_with_the_lost_energy():
    for size, expected in ((0.4, ("meter split", "s1")), (2, ("step", None))):
        rows = town(low(0.4, 120), days=200, s1=np.where(DAY < 120, np.nan, size))
        assert first_of(rows)["lasting_cause", "split_to"].row(-1) == expected


@pytest.mark.parametrize("event", [("curtailed", 120, 200), ("planned_outage", 120, 200), ("replaced", 121, 121)])
def test_a_drop_that_the_log_explains_is_no_loss(event):
    rows = first_of(town(low(0.4, 120), days=200, events=[event]))
    assert rows["lasting_loss"].is_null().all()
    assert "dirty" not in rows["label"]


def test_a_logged_repair_gets_two_weeks_to_show():
    rows = town(low(0.4, 120), days=200, events=[("repaired", 170, 170)])
    assert first_of(rows, 170, 183)["lasting_loss"].is_null().all()
    assert first_of(rows)["lasting_since"][-1] == on(120)


def test_a_drop_in_the_snow_season_waits():
    last = first_of(town(low(0.6, 380), days=395, latitude=52.0)).row(-1, named=True)
    assert (last["reason"], last["lasting_loss"]) == ("snow or fault", None)
    assert first_of(town(low(0.6, 380), days=430, latitude=52.0))["lasting_since"][-1] == on(380)


@pytest.mark.parametrize(("edge_days", "lag_days"), [(2, 0), (15, 12), (70, 15)])
def test_deep_winter_shade_is_neither_dirt_nor_a_fault(edge_days, lag_days):
    from_midwinter = np.abs((DAY + 10 - lag_days + 182) % 365 - 182)
    rows = first_of(town(1 - 0.55 * ((70 - from_midwinter) / edge_days).clip(0, 1), days=365))
    assert (rows["label"] == "dirty").mean() <= 0.02
    assert rows["lasting_loss"].is_null().all()


def test_twins_get_the_same_labels():
    rows = town()
    assert rows.filter(site="s3")["label"].equals(rows.filter(site="s4")["label"])


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.name)
def test_what_is_known_of_the_real_fleets_is_found(record):
    shared("field")
    daily = daily_of(record)
    for cut in {known.cut for known in record.known}:
        last_day = date.fromisoformat(cut) if cut else daily["day"].max()
        tables = by_neighbours(daily.filter(pl.col("day") <= last_day))
        assert not [known.claim for known in record.known if known.cut == cut and not known.holds(tables)]
        assert "false" not in [record.verdict(row, last_day)[0] for row in tables["work_list"].iter_rows(named=True)]


def test_a_step_planted_in_a_real_dusty_roof_is_inspected_and_not_washed():
    shared("field")
    daily = plant(daily_of(RECORDS[1]), "BioEngineering", date(2016, 8, 1), step(0.2), 90)
    rows = by_neighbours(daily)["work_list"].filter(site="BioEngineering")
    assert rows["action", "problem", "since"].rows() == [("inspect", "lasting_drop", date(2016, 8, 1))]


@pytest.mark.parametrize(
    ("record", "site", "start", "share", "days", "actions"),
    [
        pytest.param(1, "CSC-Building", date(2018, 6, 22), 0.1, 30, ["inspect"], id="a noisy roof dips too"),
        pytest.param(1, "CUP", date(2018, 5, 12), 0.1, 30, [], id="a suspected step is no dirt"),
        pytest.param(0, "longtan-water", date(2022, 5, 19), 0.25, 500, ["inspect"], id="a fine spell is no repair"),
    ],
)
def test_the_neighbours_scatter_makes_no_dirt_of_a_step(record, site, start, share, days, actions):
    shared("field")
    rows = by_neighbours(plant(daily_of(RECORDS[record]), site, start, step(share), days))["work_list"]
    assert rows.filter(site=site)["action"].to_list() == actions
