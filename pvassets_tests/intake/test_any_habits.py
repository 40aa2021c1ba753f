"""Any sequence of a user's habits leaves just the readings that a plain model says must exist."""

import itertools
import os
import shutil
import tempfile
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule

from pvassets.intake.adding import Adding, Candidate
from pvassets.intake.forgetting import forget_files
from pvassets.intake.inbox import read_files_again
from pvassets.intake.survey import survey_inbox
from pvassets.intake.versions import day_versions
from pvassets_tests.fleets import drop
from pvassets_tests.intake.homes import new_home, rows, scan

NAMES = st.sampled_from(["a.csv", "b.csv", "c.csv"])
SIGNALS = st.sampled_from(["power_w", "poa_wm2"])
# Runs of four hours, some across midnight, so that files overlap in whole, in part and not at all.
STARTS = st.sets(st.sampled_from([10, 12, 22, 34, 60]), min_size=1, max_size=3)


@dataclass
class File:
    name: str
    readings: dict  # by signal and hour on the logger's clock


class Habits(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.home, self.zone, self.numbers = new_home(self.folder, "roof"), "UTC", itertools.count(1)
        self.arrived, self.present = [], {}  # the model: files in order, and those of them that the inbox holds
        self.waiting = {}  # in the inbox, and never seen: only these may be overwritten for good
        self.table, self.versions = {}, {}  # what runs have stored, by day

    def teardown(self):
        try:
            self.run()
        finally:
            shutil.rmtree(self.folder)

    def _new(self, name, signal, starts):
        value, hours = next(self.numbers), sorted({start + hour for start in starts for hour in range(4)})
        lines = [f"{datetime(2024, 6, 1) + timedelta(hours=hour)},{value}\n" for hour in hours]
        return File(name, {(signal, hour): value for hour in hours}), f"timestamp,{signal}\n" + "".join(lines)

    def _seen(self):
        self.arrived += self.waiting.values()
        self.present |= self.waiting
        self.waiting = {}

    def _path(self, name):
        return self.home.inbox / "roof" / name

    @rule(name=NAMES, signal=SIGNALS, starts=STARTS, written=st.integers(10**9, 2 * 10**9))
    def add(self, name, signal, starts, written):
        self._seen()
        file, text = self._new(name, signal, starts)
        download = Candidate(self.folder / name, name, False)
        download.path.write_text(text)
        os.utime(download.path, (written, written))
        adding = Adding(self.home, "roof", {})
        adding.settle([download])
        adding.add(download)
        adding.intake.commit()
        self.arrived.append(file)
        self.present[name] = file

    @rule(name=NAMES, signal=SIGNALS, starts=STARTS, seen_at=st.none() | st.integers(0, 80))
    def rewrite(self, name, signal, starts, seen_at):
        file, text = self._new(name, signal, starts)
        self.waiting.pop(name, None)
        if seen_at is not None:
            drop(self.home, f"roof/{name}", text[:seen_at])
            scan(self.home)
            self._seen()
        drop(self.home, f"roof/{name}", text)
        self.present.pop(name, None)
        self.waiting[name] = file
        if seen_at is not None:
            self.run()

    @precondition(lambda self: self.present)
    @rule(data=st.data(), change=st.sampled_from(["delete", "touch", "rename", "take back"]))
    def handle(self, data, change):
        name = data.draw(st.sampled_from(sorted(self.present)))
        if change == "touch":
            os.utime(self._path(name), (data.draw(st.integers(10**9, 2 * 10**9)),) * 2)
            return
        file = self.present.pop(name)
        if change == "delete":
            self._path(name).unlink()
        elif change == "take back":
            forget_files(self.home, self.home.fleet(), [f"roof/{name}"], last=True)
            self.arrived.remove(file)
        else:
            file.name = f"renamed-{next(self.numbers)}.csv"
            self._path(name).rename(self._path(file.name))
            self.present[file.name] = file
            self.run()

    @rule(zone=st.sampled_from(["UTC", "Asia/Tokyo", "America/Denver"]))
    def change_zone(self, zone):
        self.home.config.write_text(self.home.config.read_text().replace(self.zone, zone))
        self.zone = zone

    @rule(lose_the_record=st.booleans())
    def rebuild(self, lose_the_record):
        self.run()
        before = self.versions
        if lose_the_record:
            (self.home.warehouse / "_files/roof/register.json").unlink(missing_ok=True)
        read_files_again(self.home, None, refused_only=False)
        self.run()
        assert self.versions == before

    @rule()
    def run(self):
        """As the pipeline does, it stores only the days whose versions have changed."""
        scan(self.home)
        self._seen()
        versions, found = day_versions(self.home, "roof"), rows(self.home)
        for day, _ in versions.items() - self.versions.items():
            self.table[day] = found.filter(day=day).rows(named=True)
        self.versions = versions
        stored = [row for day in sorted(self.table) for row in self.table[day]]
        assert stored == found.rows(named=True)

        midnight, expected = datetime(2024, 6, 1, tzinfo=ZoneInfo(self.zone)), {}
        for file in self.arrived:
            for (signal, hour), value in file.readings.items():
                expected[(midnight + timedelta(hours=hour)).astimezone(UTC), signal] = value, f"roof/{file.name}"
        assert [((r["ts"], r["signal"]), (r["value"], r["source_file"])) for r in stored] == sorted(expected.items())
        assert not any(survey.has_work for survey in survey_inbox(self.home, self.home.fleet()))


TestHabits = Habits.TestCase
TestHabits.settings = settings(
    max_examples=int(os.environ.get("PVASSETS_EXAMPLES", 12)),
    stateful_step_count=14,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
