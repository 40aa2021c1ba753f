import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import polars as pl
import pytest

from pvassets.report import alerts
from pvassets.warehouse.frames import conform, empty
from pvassets_tests.fleets import cli, drop, make_home, query, telemetry


class Webhook(BaseHTTPRequestHandler):
    """Answers with the server's `replies` in turn, then with 200. A reply of None hangs."""

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.posts.append({**body, "key": self.headers["Idempotency-Key"]})
        if (status := self.server.replies.pop(0) if self.server.replies else 200) is None:
            self.server.closing.wait()
            return
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def do_GET(self):
        self.send_response(200)
        self.end_headers()

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(alerts, "PAUSES_S", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Webhook) as server:
        server.posts, server.replies, server.closing = [], [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}/secret-token"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


def post(url, panels, previous=None, evidence="Dead.", save=lambda table: None):
    items = [
        {"rank": rank, "site": "a", "panel": panel, "action": "repair", "problem": "weak", "evidence": evidence}
        for rank, panel in enumerate(panels, 1)
    ]
    work = pl.DataFrame(items, schema=empty("work_list").schema)
    return conform("alerts", alerts.post_alerts(url, work, empty("alerts") if previous is None else previous, save))


def test_an_item_is_posted_once_however_its_figures_change(server):
    table = post(server.url, ["p1"])
    post(server.url, ["p2", "p1"], table, "Dead for longer.")
    assert [(body["panel"], body["evidence"]) for body in server.posts] == [("p1", "Dead."), ("p2", "Dead for longer.")]


def test_an_item_that_comes_back_is_posted_again_under_a_new_key(server):
    table = post(server.url, ["p1"], post(server.url, [], post(server.url, ["p1"])))
    assert len({body["key"] for body in server.posts}) == 2
    assert sorted(table["open"]) == [False, True]


def test_a_busy_server_is_tried_again_with_the_same_key(server):
    server.replies += [503, 429]
    table = post(server.url, ["p1"])
    assert [body["key"] for body in server.posts] == table["id"].to_list() * 3
    assert table["posted_at"].count() == 1


def test_a_hanging_server_gets_three_attempts_in_all_and_the_rest_next_run(server, monkeypatch):
    server.replies += [None] * 3
    with monkeypatch.context() as patch:
        patch.setattr(alerts, "TIMEOUT_S", 0.3)
        table = post(server.url, ["p1", "p2"])
    assert (len(server.posts), table["posted_at"].count()) == (3, 0)
    assert "Timeout" in table["error"][0] and "secret" not in table["error"][0]
    assert post(server.url, ["p1", "p2"], table)["posted_at"].count() == 2


@pytest.mark.parametrize("status", [302, 400])
def test_a_refusal_or_redirect_is_not_success_and_holds_up_no_other_item(server, status):
    server.replies.append(status)
    assert post(server.url, ["p1", "p2"])["error"].to_list() == [f"The webhook answered HTTP {status}.", None]
    assert len(server.posts) == 2


def test_each_post_is_saved_before_the_next(server):
    saved = []
    post(server.url, ["p1", "p2"], save=lambda table: saved.append((len(server.posts), table["posted_at"].count())))
    assert saved == [(1, 1), (2, 2)]


def test_a_panels_name_is_no_chat_markup(server):
    post(server.url, ["<!channel>"], evidence="Panel <!channel> is dead.")
    assert server.posts[0]["text"] == "a: repair. Panel &lt;!channel&gt; is dead."


def test_a_failed_post_does_not_fail_the_run_and_the_next_run_delivers_it(server, tmp_path):
    home = make_home(tmp_path, "a", toml=f'[fleet]\nwebhook_url = "{server.url}"\n')
    drop(home, "a/good.csv", telemetry([0, 1, *range(8, 10)]))
    server.replies += [500] * 3
    assert cli(home, "run") == 0
    assert query(home, "SELECT problem, posted_at IS NULL FROM alerts") == [("gaps", True)]
    assert (cli(home, "run"), cli(home, "run")) == (0, 0)
    assert query(home, "SELECT problem, posted_at IS NULL FROM alerts") == [("gaps", False)]
    assert len(server.posts) == 4
