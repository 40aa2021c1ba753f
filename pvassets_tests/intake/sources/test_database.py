import csv
import sqlite3
from contextlib import closing

import dagster as dg
import pytest
import sqlalchemy as db

from pvassets.intake.sources import database, pulling
from pvassets.intake.sources.state import SourceError
from pvassets_tests.fleets import cli, drop, energy, instance_of, make_home, query, telemetry
from pvassets_tests.intake.sources.pulls import ending_in_an_outage, has_news, peaks, pull, run_example
from pvassets_tests.services import INITDB, free_port, postgres

pytestmark = pytest.mark.xdist_group("database")
QUERY = "SELECT site, timestamp, power_w FROM readings WHERE timestamp >= :since"
WHOLE = (24, 1000)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    if not INITDB:
        pytest.skip("needs PostgreSQL; .ci/run installs it")
    with postgres(tmp_path_factory.mktemp("postgres")) as url:
        yield url


class Table:
    def __init__(self, url):
        self.url, self.engine = url, db.create_engine(url, poolclass=db.NullPool)
        self.run("DROP TABLE IF EXISTS readings")
        self.run("CREATE TABLE readings (site TEXT, timestamp TIMESTAMP, power_w NUMERIC)")

    def run(self, statement, rows=None):
        with self.engine.begin() as connection:
            result = connection.execute(db.text(statement), rows)
            return result.all() if result.returns_rows else None

    def add(self, text, site="a"):
        self.run(
            f"INSERT INTO readings VALUES ('{site}', :timestamp, :power_w)", list(csv.DictReader(text.splitlines()))
        )


@pytest.fixture(params=["sqlite", "postgresql"])
def table(request, tmp_path):
    return Table(f"sqlite:///{tmp_path}/my data.db" if request.param == "sqlite" else request.getfixturevalue("server"))


def home_of(tmp_path, url, sql=QUERY):
    return make_home(tmp_path / "home", "a", "b", toml=f'[sources.src]\ndatabase = "{url}"\nquery = "{sql}"\n')


def hourly(days, peak=1000):
    return telemetry(days, peak, step_minutes=60)


def test_new_late_and_corrected_rows_flow_within_the_look_back(tmp_path, table, monkeypatch):
    monkeypatch.setattr(database, "BATCH_ROWS", 50)
    home = home_of(tmp_path, table.url)
    table.add(hourly([0, 7, 9]))
    table.add(hourly([9]), "b")
    assert has_news(home)
    pull(home)
    assert (peaks(home, "a"), peaks(home, "b")) == (dict.fromkeys([0, 7, 9], WHOLE), {9: WHOLE})
    assert not has_news(home) and pull(home).files == 0

    table.add(hourly([1]))  # too late for the window
    assert not has_news(home)
    table.add(hourly([5, 10]))
    table.run("UPDATE readings SET power_w = power_w / 2 WHERE site = 'b'")
    assert has_news(home)
    pull(home)
    assert (peaks(home, "a"), peaks(home, "b")) == (dict.fromkeys([0, 5, 7, 9, 10], WHOLE), {9: (24, 500)})


def test_the_watermark_moves_only_after_the_rows_are_stored(tmp_path, table, monkeypatch):
    home = home_of(tmp_path, table.url)
    table.add(hourly([0, 30]))
    with monkeypatch.context() as patch, pytest.raises(SourceError):
        patch.setattr(pulling.Intake, "commit", lambda self: 1 / 0)
        pull(home)
    pull(home)
    assert peaks(home, "a") == {0: WHOLE, 30: WHOLE}


def test_a_query_cannot_write(tmp_path, table):
    table.add(hourly([0]))
    with pytest.raises(SourceError):
        pull(home_of(tmp_path, table.url, "DELETE FROM readings WHERE timestamp >= :since RETURNING *"))
    assert table.run("SELECT count(*) FROM readings") == [(24,)]


def test_a_sqlite_file_is_found_from_the_home_and_never_created(tmp_path):
    home = home_of(
        tmp_path, "sqlite:///logger.db", "SELECT 'a' site, t timestamp, p AS 'AC Power (kW)' FROM r WHERE t >= :since"
    )
    with pytest.raises(SourceError, match="unable to open"):
        pull(home)
    assert not (home.path / "logger.db").exists()
    with closing(sqlite3.connect(home.path / "logger.db")) as logger, logger:
        logger.execute("CREATE TABLE r (t, p)")
        logger.executemany("INSERT INTO r VALUES (?, ?)", list(csv.reader(hourly([0], 2).splitlines()))[1:])
    pull(home)
    assert peaks(home, "a") == {0: (24, 2000)}


def test_the_example_goes_from_postgresql_to_a_work_list(tmp_path, server, monkeypatch):
    Table(server).add(ending_in_an_outage(), "roof")
    monkeypatch.setenv("SCADA_URL", server.replace("+psycopg2", ""))
    assert run_example("From PostgreSQL", tmp_path).split()[-3:] == ["roof", "repair", "outage"]


def test_a_source_that_is_down_is_red_alone_after_retries_and_tells_no_secret(tmp_path, monkeypatch, capsys):
    pytest.importorskip("psycopg2")
    monkeypatch.setenv("PASSWORD", "hunter2")
    home = home_of(tmp_path, f"postgresql://me:${{PASSWORD}}@127.0.0.1:{free_port()}/${{PASSWORD}}")
    more = '[sources.unset]\nurl = "${NOT_SET}/*.csv"\n[sources.fine]\nurl = "lake/{site}.csv"\n'
    more += '[sources.typo]\nurls = "x"\n'
    home.config.write_text(home.config.read_text() + more)
    (home.path / "lake").mkdir()
    (home.path / "lake/a.csv").write_text(hourly([0]))
    drop(home, "b/1.csv", hourly([1]))
    assert cli(home, "run") == 1
    assert (list(energy(home, "a")), list(energy(home, "b"))) == ([0], [1])
    printed = "".join(capsys.readouterr())
    assert "NOT_SET, which is not set" in printed and "sources.src: OperationalError" in printed
    rows = query(home, "SELECT site FROM work_list WHERE action = 'check_data' AND site LIKE 'sources.%' ORDER BY 1")
    assert rows == [("sources.src",), ("sources.typo",), ("sources.unset",)]
    with instance_of(home) as instance:
        runs = [run for run in instance.get_runs() if run.job_name == "pull_sources"]
        retries = {
            next(iter(run.asset_selection)).path[-1]: (
                run.is_success,
                len(instance.all_logs(run.run_id, dg.DagsterEventType.STEP_UP_FOR_RETRY)),
            )
            for run in runs
        }
    assert retries == {"src": (False, 2), "unset": (False, 0), "fine": (True, 0)}
    stored = b"".join(path.read_bytes() for path in home.path.rglob("*") if path.is_file())
    assert b"hunter2" not in stored and "hunter2" not in printed + str(query(home, "FROM analysis_status"))
