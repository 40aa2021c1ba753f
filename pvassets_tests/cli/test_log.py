import pytest

from pvassets_tests.fleets import cli, day, drop, make_home, query, telemetry
from pvassets_tests.report.test_alerts import server  # noqa: F401  (a fixture)


def test_an_event_is_written_once_and_a_formula_stays_text(tmp_path, capsys):
    home = make_home(tmp_path, "a")
    for _ in range(2):
        assert cli(home, "log", "washed", "--site", "a", "--day", "3 May 2024", "--panel", "p9", "--note", "=1+1") == 0
    assert (
        home.events.read_text() == "site,kind,first_day,last_day,panel,problem,note\na,cleaned,2024-05-03,,p9,,'=1+1\n"
    )
    assert "a has no data of a panel named p9" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (("cleaned", "--site", "b"), "is not in fleet.toml"),
        (("painted", "--site", "a"), "Write one of cleaned"),
        (("cleaned", "--site", "a", "--day", "03/05/2024"), "may be 2024-03-05 or 2024-05-03"),
    ],
)
def test_a_wrong_event_is_refused_with_its_fix(tmp_path, capsys, arguments, says):
    home = make_home(tmp_path, "a")
    assert cli(home, "log", *arguments) == 1
    assert says in capsys.readouterr().err and not home.events.exists()


def test_a_dismissal_flows_to_the_list_the_alerts_the_history_and_the_report(tmp_path, server):  # noqa: F811
    home = make_home(tmp_path, "a", toml=f'[fleet]\nwebhook_url = "{server.url}"\n')
    drop(home, "a/power.csv", telemetry([0, 1, 8, 9]))
    assert cli(home, "run") == 0
    assert query(home, "SELECT problem, status FROM work_history") == [("gaps", "open")]

    assert cli(home, "log", "dismissed", "--site", "a", "--problem", "gaps", "--note", "The logger was away.") == 0
    home.events.write_text(home.events.read_text() + "a,cleaned,some day\n")
    for flags in ((), ("--rebuild",)):
        assert cli(home, "run", *flags) == 0
        assert query(home, "SELECT problem, status, opened, closed FROM work_history ORDER BY problem") == [
            ("gaps", "dismissed", day(9), day(9)),
            ("refused_event", "open", day(9), None),
        ]
    assert query(home, "SELECT problem FROM work_list") == query(home, "SELECT problem FROM alerts WHERE open")
    assert [post["problem"] for post in server.posts] == ["gaps", "refused_event"]
    page = (home.report / "index.html").read_text()
    assert "The logger was away." in page and "events.csv, line 3" in page and "secret-token" not in page
