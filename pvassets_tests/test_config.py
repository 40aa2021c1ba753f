import pytest

from pvassets.config import Home, parse_fleet
from pvassets.errors import ConfigError


def site(lines):
    return parse_fleet(f'[sites.good]\ntimezone = "UTC"\n[sites.roof]\n{lines}')


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("", "sites.roof.timezone is missing"),
        ('timezone = "America/Denvr"', 'Did you mean "America/Denver"'),
        ('timezone = "UTC"\nlatitud = 3', 'sites.roof.latitud is not a known key. Did you mean "latitude"'),
        ('timezone = "UTC"\nlatitude = 91', "sites.roof.latitude is 91; write a number from -90 to 90"),
        ('timezone = "UTC"\ntilt = "30"', "sites.roof.tilt is '30'"),
        ('timezone = "UTC"\ntilt = true', "sites.roof.tilt is True"),
        ('timezone = "UTC"\ncapacity_kw = inf', "sites.roof.capacity_kw is inf"),
        ('timezone = "UTC"\nencoding = "rot13"', "sites.roof.encoding is 'rot13'"),
        ('timezone = "UTC"\ncolumns = { P = "power" }', "sites.roof.columns maps 'P' to 'power'"),
        ('timezone = "UTC"\nexpected_power_method = "reference_panel"', "sites.roof.reference_panel is missing"),
    ],
)
def test_a_wrong_key_is_named_and_spoils_only_its_site(lines, expected):
    fleet = site(lines)
    assert expected in fleet.problems["roof"]
    assert list(fleet.sites) == ["good"]


def test_ids_stay_text_and_cannot_leave_the_warehouse_or_differ_by_case():
    fleet = parse_fleet('[defaults]\ntimezone = "UTC"\n[sites.007]\n[sites."../x"]\n[sites.Roof]\n[sites.roof]\n')
    assert list(fleet.sites) == ["007"]
    assert "no valid site id" in fleet.problems["../x"]
    assert "by case alone" in fleet.problems["Roof"]


def test_a_site_overrides_the_defaults():
    fleet = parse_fleet('[defaults]\ntimezone = "UTC"\ntilt = 20\n[sites.a]\ntilt = 35\n[sites.b]\n')
    assert (fleet.sites["a"].tilt, fleet.sites["b"].tilt, fleet.sites["b"].clock_zone) == (35, 20, "UTC")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[sites.a]\ntimezone = UTC", "line 2"),
        ("[site.a]", 'Did you mean "sites"'),
        ("[fleet]\nregions = 0", "fleet.regions"),
    ],
)
def test_a_mistake_outside_the_sites_stops_the_run(text, expected):
    with pytest.raises(ConfigError, match=expected):
        parse_fleet(text)


def test_the_home_is_the_flag_then_the_environment_then_here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert Home.locate().path == tmp_path.resolve()
    monkeypatch.setenv("PVASSETS_HOME", "there")
    assert Home.locate().path.name == "there"
    assert Home.locate("flag").path.name == "flag"
