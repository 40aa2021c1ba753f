import random
from urllib.parse import quote

import pytest

from pvassets.config import parse_fleet
from pvassets.errors import ConfigError
from pvassets.variables import redact


def test_any_text_may_name_a_variable(monkeypatch):
    monkeypatch.setenv("ZONE", "Europe/Rome")
    monkeypatch.setenv("HOOK", "https://chat.example/abc")
    fleet = parse_fleet('[fleet]\nwebhook_url = "${HOOK}"\ncurrency = "$${ZONE}"\n[sites.a]\ntimezone = "${ZONE}"\n')
    assert (fleet.settings.webhook_url, fleet.settings.currency) == ("https://chat.example/abc", "${ZONE}")
    assert fleet.sites["a"].timezone == "Europe/Rome"


def test_a_missing_variable_is_named_and_stops_only_its_own_site():
    fleet = parse_fleet('[sites.a]\ntimezone = "${NOT_SET}"\n[sites.b]\ntimezone = "UTC"\n')
    assert (
        list(fleet.sites) == ["b"] and "sites.a.timezone names the environment variable NOT_SET" in fleet.problems["a"]
    )


def test_a_wrong_value_from_a_variable_is_not_repeated(monkeypatch):
    monkeypatch.setenv("OOPS", "hunter2")
    with pytest.raises(ConfigError, match=r"weather is '\$\{OOPS\}'"):
        parse_fleet('[fleet]\nweather = "${OOPS}"\n')


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('url = "a"\nasset = "b"', "only one"),
        ('database = "sqlite://"', "with a query"),
        ('database = "sqlite://"\nquery = "SELECT 1"', "lacks :since"),
        ('url = "a"\ncolumns = { P = "watts" }', "columns"),
    ],
)
def test_a_wrong_source_is_named_and_stops_no_other(table, message):
    fleet = parse_fleet(f'[sources.bad]\n{table}\n[sources.good]\nurl = "x"\n')
    assert list(fleet.sources) == ["good"] and message in fleet.source_problems["bad"]


def test_no_secret_survives_however_it_was_given_or_is_spelled(monkeypatch):
    rng = random.Random(0)
    for _ in range(200):
        secret = "Q" + "".join(rng.choices("abc123+=%!$*()\\", k=rng.randrange(4, 12))) + "Q"
        url = f"postgresql://me:{quote(secret, safe='')}@db/x"
        monkeypatch.setenv("WHOLE", url)
        monkeypatch.setenv("PART", secret)
        written = rng.choice([url, "${WHOLE}", "pg://me:${PART}@db", {"options": {"secret": secret}}])
        assert "Q" not in redact(f"cannot reach {url} with {secret} or {secret!r}", written)
