"""What is due, on a small graph whose steps only keep their records."""

import random
from dataclasses import fields, replace

import polars as pl
import pytest

from pvassets import spans
from pvassets.config import SiteConfig
from pvassets.defs.declare import day_asset, ingest_asset, site_asset
from pvassets.digests import digest
from pvassets.intake import versions
from pvassets.planning import recording
from pvassets.planning.due import site_work
from pvassets.planning.fingerprints import FleetState
from pvassets.planning.graph import Graph
from pvassets.planning.records import Outcome
from pvassets.planning.settings import FIRST_USE
from pvassets_tests.fleets import JUNE, day, make_home


def named(name):
    def function():
        pass

    function.__name__ = name
    return function


GRAPH = [
    ingest_asset("1", deps=())(named("raw_telemetry")),
    ingest_asset("1", deps=("raw_telemetry",))(named("clean_telemetry")),
    site_asset("1", deps=("clean_telemetry",))(named("cheap")),
    site_asset("1", deps=("cheap",), costly=True)(named("fit")),
    replace(day_asset("1", needs=None, context_days=2)(named("faults")), deps=("clean_telemetry", "fit")),
    site_asset("1", stage="answers", deps=("cheap", "faults"))(named("answer")),
]


class Site:
    def __init__(self, folder, monkeypatch):
        self.home, self.readings, self.graph = make_home(folder, "a"), {}, Graph(GRAPH)
        monkeypatch.setattr(versions, "day_versions", lambda home, site: dict(self.readings))
        monkeypatch.setattr(versions, "site_version", lambda home, site: digest(self.readings))

    def state(self):
        return FleetState(self.graph, self.home, self.home.fleet()).site("a")

    def gets(self, days, version="1"):
        self.readings.update({day(number): version for number in days})

    def step(self, name, days, killed=False):
        state, asset = self.state(), self.graph[name]
        fingerprint = state.fingerprint(asset)
        recording.open_record(state, asset, days)
        if days and not killed:
            recording.close_day_records(state, asset, {days: Outcome()}, {}, True)
        elif not killed:
            recording.close_site_record(state, asset, fingerprint, Outcome(), pl.DataFrame())

    def run(self):
        """By asset, the day numbers that were computed."""
        done = {}
        while work := site_work(self.state()):
            for name in work.assets:
                self.step(name, work.days)
                days = spans.days_of(work.days) if work.days else []
                done.setdefault(name, []).extend((one - JUNE).days for one in days)
        return done


@pytest.fixture
def site(tmp_path, monkeypatch):
    site = Site(tmp_path, monkeypatch)
    site.gets(range(400))
    assert site.run()["faults"] == list(range(400))
    return site


def test_a_late_day_reaches_itself_and_the_days_that_take_it_as_context(site):
    site.gets([100], "corrected")
    ingested = {"raw_telemetry": [100], "clean_telemetry": [100]}
    assert site.run() == ingested | {"cheap": [], "faults": [100, 101, 102], "answer": []}


def test_the_costly_fit_waits_for_seven_different_days_and_then_the_latest_are_diagnosed_again(site):
    for version in range(10):
        site.gets([400], str(version))
        assert "fit" not in site.run()
    site.gets(range(401, 406))
    assert "fit" not in site.run()
    site.gets([30], "corrected")
    done = site.run()
    assert "fit" in done and done["faults"] == [30, 31, 32, *range(392, 406)]


def test_much_new_history_diagnoses_every_day_again(site):
    site.gets(range(400, 460))
    assert site.run()["faults"] == list(range(460))


def test_a_setting_reaches_the_first_stage_that_uses_it(site):
    text = site.home.config.read_text()
    for line, expected in (("tariff_per_kwh = 1", {"answer"}), ("tilt = 3", {"cheap", "fit", "faults", "answer"})):
        site.home.config.write_text(text := f"{text}{line}\n")
        assert set(site.run()) == expected
    assert sorted(key for keys in FIRST_USE.values() for key in keys) == sorted(f.name for f in fields(SiteConfig))


def test_a_few_stretches_run_exactly_and_many_are_joined(site):
    site.gets([0, 1, 9], "2")
    assert site_work(site.state()).days == (day(0), day(1))
    site.gets([*range(0, 30, 3), 399], "3")
    assert site_work(site.state()).days == (day(0), day(27))


def test_a_step_killed_after_its_rows_stays_due_though_its_input_is_put_back(site):
    site.gets([7], "2")
    site.step("raw_telemetry", (day(7), day(7)), killed=True)
    site.gets([7], "1")
    assert site.run()["raw_telemetry"] == [7]


def test_damaged_records_only_make_work_due(site):
    (site.home.warehouse / "_state/fingerprints/a/_assets.jsonl").write_text("{")
    assert set(site.run()) == set(site.graph)


@pytest.mark.parametrize("seed", range(3))
def test_whatever_changes_and_dies_each_changed_day_is_computed_and_the_work_ends(tmp_path, monkeypatch, seed):
    rng, site, changed = random.Random(seed), Site(tmp_path, monkeypatch), set()
    for turn in range(40):
        days = range(first := rng.randrange(60), first + rng.randrange(1, 5))
        site.gets(days, str(turn))
        changed |= set(days)
        if rng.random() < 0.5:
            work = site_work(site.state())
            site.step(work.assets[0], work.days, killed=rng.random() < 0.7)
        else:
            done = site.run()
            assert changed <= set(done["faults"])
            state = site.state()
            for asset in (site.graph[name] for name in ("raw_telemetry", "clean_telemetry", "faults")):
                stored = {when: known.fingerprint for when, known in state.days(asset.name).items()}
                assert stored == state.day_fingerprints(asset, site.readings)
            changed.clear()
