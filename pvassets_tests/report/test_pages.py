import re
import shutil
from datetime import date

import polars as pl
import pytest

from pvassets.config import Home
from pvassets.report import ledger_plots, write_report
from pvassets.warehouse.store import Warehouse, empty
from pvassets_tests.fleets import make_home

MARKUP = '<img src=x onerror="document.title=1">$\\frac{$ {{7*7}}'


def store(home, table, records, site=None):
    Warehouse(home).replace(table, pl.DataFrame(records, schema=empty(table).schema), site)


@pytest.fixture
def copy_of_demo(demo_home, tmp_path):
    """The demo's tables, with two of its sites configured."""
    shutil.copytree(demo_home.warehouse, tmp_path / "warehouse")
    return make_home(tmp_path, "town-washed", "town-unwashed")


def test_every_work_list_link_leads_to_a_picture_of_its_evidence(demo_home, page):
    index = (demo_home.report / "index.html").as_uri()
    page.goto(index)
    links = page.locator("#work tr a").count()
    assert links == Warehouse(demo_home).read("work_list").height > 0
    for number in range(links):
        page.goto(index)
        page.locator("#work tr a").nth(number).click()
        page.wait_for_load_state()
        assert page.locator(":target img").first.evaluate("image => image.naturalWidth") > 500
    page.goto(index)
    page.get_by_role("link", name="school · p07").click()
    assert page.locator(":target h3").inner_text() == "p07: open circuit since 2025-08-27"
    assert 0 <= page.locator(":target").bounding_box()["y"] < 1000


def test_every_page_fits_a_phone_and_needs_no_network(demo_home, page):
    requests, pages = [], Warehouse(demo_home).read("fleet_report")["path"]
    page.on("request", lambda request: requests.append(request.url))
    page.set_viewport_size({"width": 360, "height": 700})
    for path in pages:
        page.goto((demo_home.path / path).as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
        assert not re.search(r"\b(None|nan)\b|could not be drawn", page.inner_text("body")), path
    plot = page.locator(".plot img").first
    assert plot.bounding_box()["width"] < 360
    plot.click()
    assert plot.bounding_box()["width"] >= 800
    assert len(pages) == len([url for url in requests if not url.startswith("data:")]) == 9


def test_a_page_says_what_was_skipped_and_why(demo_home):
    skipped = (demo_home.report / "sites" / "school.html").read_text().partition('id="skipped"')[2]
    assert "shade loss" in skipped and "60 days" in skipped


def test_names_from_users_files_stay_text(tmp_path, page):
    home = make_home(tmp_path, "a")
    day, item = date(2024, 6, 1), {"site": "a", "panel": MARKUP, "action": "repair", "problem": "open_circuit"}
    store(home, "work_list", [{**item, "rank": 1, "since": day, "evidence": MARKUP, "recoverable_kwh_per_year": 1}])
    store(home, "inbox_files", [{"site": "a", "file": MARKUP, "status": "refused", "reason": MARKUP}])
    store(home, "panel_models", [{"panel": MARKUP, "relative_yield": 1.0, "weak": False}], "a")
    store(home, "incidents", [{"panel": MARKUP, "cause": "open_circuit", "start_day": day, "status": "open"}], "a")
    page.goto(write_report(home).as_uri())
    assert page.locator("#work tr a").inner_text() == f"a · {MARKUP}"
    assert page.locator("img[src=x]").count() == 0
    page.locator("#work tr a").click()
    assert page.locator(":target h3").inner_text().startswith(MARKUP)
    assert page.locator("img[src=x]").count() == 0
    assert "could not be drawn" not in page.inner_text("body")


def test_among_many_sites_one_can_be_found_by_name(tmp_path, page):
    home = make_home(tmp_path, "index", *(f"roof-{number}" for number in range(20)))
    page.goto(write_report(home).as_uri())
    assert "No data has been analysed yet" in page.inner_text("#work")
    page.get_by_label("Find a site").fill("IND")
    page.locator("#sites a:visible").click()
    assert page.inner_text("h1") == "index"


def test_only_the_page_of_a_changed_site_is_written_again(copy_of_demo, monkeypatch):
    from pvassets.report import site_page

    write_report(copy_of_demo)
    rendered, render = [], site_page.render_site
    monkeypatch.setattr(site_page, "render_site", lambda *args: rendered.append(args[1].id) or render(*args))
    store(copy_of_demo, "data_checks", [{"check_name": "x", "passed": False, "message": "Look here."}], "town-washed")
    assert "Look here." in write_report(copy_of_demo).read_text()
    assert rendered == ["town-washed"]


def test_a_removed_sites_page_goes_and_a_users_own_file_stays(tmp_path):
    write_report(make_home(tmp_path, "a", "b"))
    (tmp_path / "report" / "sites" / "notes.html").write_text("mine")
    write_report(make_home(tmp_path, "a"))
    assert sorted(path.name for path in (Home(tmp_path).report / "sites").iterdir()) == ["a.html", "notes.html"]


def test_a_plot_that_fails_spoils_nothing_else(copy_of_demo, monkeypatch):
    monkeypatch.setattr(ledger_plots, "against_neighbours", lambda rows: 1 / 0)
    write_report(copy_of_demo)
    text = (copy_of_demo.report / "sites" / "town-unwashed.html").read_text()
    assert "could not be drawn: ZeroDivisionError" in text and "data:image/png" in text
