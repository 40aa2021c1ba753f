from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvassets.config import Home, parse_fleet
from pvassets.intake.events import read_events
from pvassets.intake.events_file import append_event, rename_site_events
from pvassets.warehouse.frames import empty

FLEET = parse_fleet('[defaults]\ntimezone = "UTC"\n[sites.roof]\n[sites.barn]\n[sites.roof2]\ndate_order = "mdy"')
HEADER = "site,kind,first_day,last_day,panel,problem,note\n"
MAY_3 = date(2024, 5, 3)


def read(folder, content=None, previous=None):
    if content is not None:
        (folder / "events.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    tables = read_events(Home(folder), FLEET, empty("events") if previous is None else previous)
    return tables["events"], tables["refused_events"]


@pytest.mark.parametrize(
    "content",
    [
        HEADER + "roof,cleaned,2024-05-03,,,,Süd, twice",
        "sep=;\r\nSite;Kind;First day;Note\r\nRoof;Cleaned;03.05.2024;Süd, twice\r\n;;;\r\n".encode("cp1252"),
        "Our log\nnote\tdate\tby\tevent\tsite\nSüd, twice\t3 May 2024\tme\twashed\troof\n".encode("utf-16"),
        "\ufeff" + HEADER + '# a remark\n\nroof , cleaned ,2024/5/3 00:00:00,,,,"Süd, twice"\n' * 2,
    ],
)
def test_a_spreadsheets_dialects_give_the_same_event(tmp_path, content):
    events, refused = read(tmp_path, content)
    assert events.rows() == [("roof", "cleaned", MAY_3, MAY_3, None, None, "Süd, twice")]
    assert refused.is_empty()


def test_an_empty_last_day_is_one_day_but_a_dismissal_holds_for_good(tmp_path):
    events, _ = read(tmp_path, HEADER + "roof,Planned outage,2024-05-03\nroof,dismissed,2024-05-03,,007,Open circuit\n")
    assert events["kind", "last_day", "panel", "problem"].rows() == [
        ("planned_outage", MAY_3, None, None),
        ("dismissed", None, "007", "open_circuit"),
    ]


@pytest.mark.parametrize(
    ("row", "says"),
    [
        ("rof,cleaned,2024-05-01", 'Did you mean "roof"?'),
        ("roof,painted,2024-05-01", "Write one of cleaned"),
        ("roof,cleaned,2024-02-30", "is no date"),
        ("roof,cleaned,03/05/2024", "may be 2024-03-05 or 2024-05-03"),
        ("roof,cleaned,", "first_day is empty"),
        ("roof,curtailed,2024-05-02,2024-05-01", "is before first_day"),
        ('roof,"cleaned,2024-05-01', "is not known"),
    ],
)
def test_a_bad_row_is_named_and_stops_no_other(tmp_path, row, says):
    events, refused = read(tmp_path, f"{HEADER}barn,cleaned,2024-05-03\n{row}\nbarn,repaired,2024-05-04\n")
    assert events["kind"].to_list() == ["cleaned", "repaired"]
    assert refused["line"].to_list() == [3]
    assert refused["reason"][0].startswith("events.csv, line 3: ") and says in refused["reason"][0]


def test_the_order_of_a_date_comes_from_proof_in_the_file_or_from_the_setting(tmp_path):
    assert read(tmp_path, HEADER + "roof,cleaned,03/05/24\nroof,cleaned,25/05/24")[0]["first_day"][0] == MAY_3
    assert read(tmp_path, HEADER + "roof2,cleaned,05/03/2024")[0]["first_day"][0] == MAY_3
    mixed = HEADER + "roof,cleaned,03/05/2024\nroof,cleaned,25/05/2024\nroof,cleaned,05/26/2024"
    assert read(tmp_path, mixed)[1]["line"].to_list() == [2]


@pytest.mark.parametrize(
    "content", [b"PK\x03\x04\x00\x01", b"%PDF-1.4", b"roof,cleaned,2024-05-09\n", bytes(range(32))]
)
def test_an_unreadable_file_loses_no_earlier_event(tmp_path, content):
    before, _ = read(tmp_path, HEADER + "roof,cleaned,2024-05-03")
    events, refused = read(tmp_path, content, before)
    assert events.equals(before) and refused["reason"][0].startswith("events.csv")
    (tmp_path / "events.csv").unlink()
    assert read(tmp_path, previous=before)[0].is_empty()


def test_a_row_is_added_in_the_files_own_dialect(tmp_path):
    (tmp_path / "events.csv").write_bytes("Date;Site;Kind;Cost\r\n03.05.2024;roof;cleaned;3 €".encode("cp1252"))
    append_event(Home(tmp_path), {"site": "barn", "kind": "repaired", "first_day": "2024-06-01", "note": "=1+1"})
    assert (tmp_path / "events.csv").read_bytes().decode("cp1252") == (
        "Date;Site;Kind;Cost;note\r\n03.05.2024;roof;cleaned;3 €\r\n2024-06-01;barn;repaired;;'=1+1\r\n"
    )


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.text("ab ,;\t|\"'=+-@é日<", min_size=1, max_size=12).map(str.strip).filter(bool))
def test_any_note_and_panel_come_back_as_written(tmp_path_factory, text):
    folder = tmp_path_factory.mktemp("home")
    for day in ("2024-05-03", "2024-05-04"):
        append_event(Home(folder), {"site": "roof", "kind": "cleaned", "first_day": day, "panel": text, "note": text})
    assert read(folder)[0]["panel", "note"].rows() == [(text, text)] * 2


def test_a_renamed_site_keeps_its_events_and_nothing_else_changes(tmp_path):
    rows = 'note,site,kind,day\n"roof,roof",{},cleaned,2024-05-03\nroof,roof2,cleaned,2024-05-03\n,"{}",oops,\n'
    (tmp_path / "events.csv").write_text(rows.format("roof", "Roof"))
    assert rename_site_events(Home(tmp_path), "roof", "barn") == 2
    assert (tmp_path / "events.csv").read_text() == rows.format("barn", "barn")
