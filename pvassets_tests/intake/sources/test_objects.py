import os
import socket
import subprocess
import sys

import pytest

from pvassets.intake.sources import pulling
from pvassets.intake.sources.state import SourceError, load_health
from pvassets_tests.fleets import make_home, telemetry
from pvassets_tests.intake.sources.pulls import ending_in_an_outage, has_news, peaks, pull, run_example

pytestmark = pytest.mark.xdist_group("s3")
WHOLE = (24, 1000)


def hourly(days, peak=1000):
    return telemetry(days, peak, step_minutes=60)


@pytest.fixture(scope="module")
def moto():
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


@pytest.fixture
def bucket(moto, monkeypatch):
    """Put objects with `bucket(key, text)`. Every AWS client here talks to the local server, and to nothing else."""
    from moto.s3.models import s3_backends

    for name, value in {"ACCESS_KEY_ID": "id", "SECRET_ACCESS_KEY": "secret", "EC2_METADATA_DISABLED": "true"}.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("AWS_ENDPOINT_URL", moto)
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    backend = s3_backends["123456789012"]["aws"]
    backend.create_bucket("solar", "us-east-1")

    def put(key, text):
        return backend.delete_object("solar", key) if text is None else backend.put_object("solar", key, text.encode())

    yield put
    for key in list(backend.get_bucket("solar").keys):
        put(key, None)
    backend.delete_bucket("solar")


def test_new_and_changed_objects_flow_from_a_listing_of_several_pages(tmp_path, bucket):
    home = make_home(tmp_path, "a", "z", toml='[sources.src]\nurl = "s3://solar/{site}/*.csv"\n')
    for number in range(1100):
        bucket(f"m/{number}.csv", "of a site that is not in fleet.toml")
    bucket("a/1.csv", hourly([0]))
    bucket("z/1.csv", hourly([0, 1]))
    bucket("z/notes.txt", "not matched")
    assert has_news(home)
    pulled = pull(home)
    assert pulled.files == 2 and "'m'" in pulled.warning
    assert (peaks(home, "a"), peaks(home, "z")) == ({0: WHOLE}, {0: WHOLE, 1: WHOLE})
    assert not has_news(home)

    bucket("z/1.csv", hourly([1], 500))
    assert pull(home).files == 1
    assert peaks(home, "z") == {0: WHOLE, 1: (24, 500)}


def test_a_listing_that_comes_back_empty_removes_nothing(tmp_path, bucket):
    home = make_home(tmp_path, "a", toml='[sources.src]\nurl = "s3://solar/a/"\nsite = "a"\n')
    bucket("a/deep/1.csv", hourly([0]))
    pull(home)
    bucket("a/deep/1.csv", None)
    assert "matches no object" in pull(home).warning
    assert peaks(home, "a") == {0: WHOLE}


def test_the_example_goes_from_a_bucket_to_a_work_list(tmp_path, bucket):
    bucket("roof/june.csv", ending_in_an_outage())
    assert run_example("From a bucket", tmp_path).split()[-3:] == ["roof", "repair", "outage"]


def folder_home(tmp_path, url="lake/{site}_*.csv", more=""):
    (tmp_path / "lake").mkdir()
    return make_home(tmp_path, "a", "a_b", toml=f'[sources.src]\nurl = "{url}"\n{more}')


def test_a_site_in_a_files_name_a_sources_own_columns_and_the_order_of_writing(tmp_path):
    home = folder_home(tmp_path, more='columns = { P = "power_kw" }\n')
    for age, (name, peak) in enumerate([("a_b_2", 1), ("a_b_1", 0.5), ("a_1", 2)]):
        (path := tmp_path / "lake" / f"{name}.csv").write_text(hourly([0], peak).replace("power_w", "P"))
        os.utime(path, (1e9 + age,) * 2)
    pull(home)
    assert (peaks(home, "a"), peaks(home, "a_b")) == ({0: (24, 2000)}, {0: (24, 500)})


_KILLED_AT_RENAME = """
import itertools, os, signal, sys
from pvassets.config import Home
from pvassets.intake.sources import pulling
count, rename, home = itertools.count(), os.replace, Home.locate(sys.argv[1])
pulling._STORE_EVERY_BYTES = 1
for number in range(1000):
    if os.fork() == 0:
        def replace(*paths):
            if next(count) == number:
                os.kill(os.getpid(), signal.SIGKILL)
            rename(*paths)
        os.replace = replace
        pulling.pull(home, home.fleet(), home.fleet().sources["src"])
        os._exit(0)
    if os.wait()[1] == 0:
        break
print(number)
"""


def test_a_pull_killed_at_any_commit_loses_and_doubles_nothing(tmp_path):
    home = folder_home(tmp_path)
    for number in range(3):
        (tmp_path / "lake" / f"a_{number}.csv").write_text(hourly([number]))
    killed = subprocess.run([sys.executable, "-c", _KILLED_AT_RENAME, tmp_path], capture_output=True, text=True)
    assert int(killed.stdout) > 3, killed.stderr
    assert peaks(home, "a") == dict.fromkeys(range(3), WHOLE)
    assert len(list(home.warehouse.glob("_files/a/*.gz"))) == 3
    assert not has_news(home)


def test_a_missing_driver_is_named_with_its_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "gcsfs", None)
    with pytest.raises(SourceError, match="`pip install gcsfs`") as caught:
        pull(folder_home(tmp_path, "gs://solar/{site}/*.csv"))
    assert caught.value.lasting


def test_a_server_that_never_answers_times_out(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        home = folder_home(tmp_path, f"http://127.0.0.1:{silent.getsockname()[1]}/a.csv", "timeout_seconds = 0.3\n")
        assert has_news(home)
        with pytest.raises(SourceError, match=r"no answer within 0\.3 s.*timeout_seconds"):
            pull(home)
    assert "no answer" in load_health(home, "src").error


def test_what_came_before_a_failure_is_kept_and_a_drivers_error_tells_no_secret(tmp_path, monkeypatch):
    monkeypatch.setenv("TOKEN", "hunter2")
    home = folder_home(tmp_path, more='options = { token = "${TOKEN}" }\n')
    (tmp_path / "lake/a_1.csv").write_text(hourly([0]))
    real = pulling.Objects.deliveries

    def refused_midway(self, scratch):
        yield from real(self, scratch)
        raise PermissionError(f"token {self.source.options['token']} has expired")

    monkeypatch.setattr(pulling.Objects, "deliveries", refused_midway)
    with pytest.raises(SourceError, match=r"token \$\{TOKEN\} has expired"):
        pull(home)
    assert peaks(home, "a") == {0: WHOLE}
