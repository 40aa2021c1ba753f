"""The report in a browser."""

import re
from datetime import date, datetime, timedelta

import polars as pl
import pytest

from pvassets.report import write_report
from pvassets.warehouse.frames import empty
from pvassets.warehouse.store import Warehouse
from pvassets_tests.fleets import make_home

MARKUP = '</script><img src=x onerror="document.title=1"><a href="x">%{x} {{7*7}} \'</a>'


def store(home, table, records, site=None):
    Warehouse(home).replace(table, pl.DataFrame(records, schema=empty(table).schema), site)


def drawn(figure):
    """Scroll to a chart, wait for it, and return its traces by name."""
    figure.scroll_into_view_if_needed()
    figure.locator(".main-svg").first.wait_for()
    return {trace.get("name"): trace for trace in figure.locator(".plot").evaluate("plot => plot.data")}


def column(page, section, header):
    return page.locator(f'#{section} td[data-label="{header}"]:visible').all_inner_texts()


@pytest.fixture
def fleet_page(demo_home, page):
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((demo_home.report / "index.html").as_uri())
    yield page
    assert not errors


def test_the_work_list_sorts_and_filters(fleet_page):
    page, header = fleet_page, fleet_page.locator("#work").get_by_role
    header("button", name="Where").click()
    assert column(page, "work", "Where") == sorted(column(page, "work", "Where"))
    for descending in (True, False):
        header("button", name="kWh a year").click()
        *energies, blank = column(page, "work", "kWh a year")
        numbers = [float(text.replace(",", "")) for text in energies]
        assert numbers == sorted(numbers, reverse=descending) and max(numbers) > 1000 > min(numbers) and blank == "–"
    page.get_by_label("Filter the work list").fill("REPAIR p07")
    assert column(page, "work", "Where") == ["school · p07"]


def test_each_row_of_the_work_list_leads_to_a_chart_of_its_evidence(demo_home, fleet_page):
    page, items = fleet_page, Warehouse(demo_home).read("work_list").to_dicts()
    links = page.locator("#work tbody a").evaluate_all("links => links.map(link => link.href)")
    assert len(links) == len(items) > 0
    page.get_by_role("link", name="school · p07").click()
    curves = drawn(page.locator(":target figure"))
    since = [at for at, stamp in enumerate(curves["Measured"]["x"]) if stamp >= "2025-08-27"]
    measured, expected = (max(curves[name]["y"][at] or 0 for at in since) for name in ("Measured", "Expected"))
    assert measured < 5 and expected > 200
    assert 0 <= page.locator(":target").bounding_box()["y"] < 1000
    for link, item in zip(links, items, strict=True):
        page.goto(link)
        assert item["evidence"].replace("`", "") in page.inner_text(":target")
        assert (item["next_step"] or "").replace("`", "") in page.inner_text(":target")
        assert drawn(page.locator(":target figure"))


def test_dragging_zooms_to_one_days_measured_and_expected_power(demo_home, fleet_page):
    page = fleet_page
    page.goto((demo_home.report / "sites" / "hilltop.html").as_uri())
    energy, power = page.locator('#power [data-chart="energy"]'), page.locator("#day")
    drawn(energy)
    area = energy.locator(".nsewdrag").bounding_box()
    middle = area["y"] + area["height"] / 2
    page.mouse.move(area["x"] + 0.70 * area["width"], middle)
    page.mouse.down()
    page.mouse.move(area["x"] + 0.74 * area["width"], middle, steps=3)
    page.mouse.up()
    page.wait_for_function("document.querySelector('#power .plot').data[0].x.length < 20")
    day = drawn(energy)["measured"]["x"][0][:10]
    page.mouse.move(area["x"] + 20, middle, steps=3)
    energy.locator(".hoverlayer").get_by_text(day).wait_for()
    page.mouse.click(area["x"] + 20, middle, delay=400)  # slow, lest it make a double click with the drag
    power.get_by_text(f"On {day} the site made").wait_for()
    page.wait_for_function(f"document.querySelector('#day .plot').data?.[0].x[0].startsWith('{day}')")

    curves, when = drawn(power), date.fromisoformat(day)
    series = Warehouse(demo_home).read("site_series", ["hilltop"], when, when)
    local = series["ts"].dt.convert_time_zone("Europe/Madrid").dt.replace_time_zone(None)
    stored = dict(zip(local + timedelta(seconds=series["step_s"][0] / 2), series["measured_w"] / 1000, strict=True))
    shown = {datetime.fromisoformat(x): y for x, y in zip(*map(curves["Measured"].get, "xy"), strict=True) if y}
    assert len(shown) > 30 and shown == pytest.approx({stamp: stored[stamp] for stamp in shown}, rel=1e-5)
    assert 0.8 < max(filter(None, curves["Expected under a clear sky"]["y"])) / max(shown.values()) < 3
    power.locator(".nsewdrag").hover()
    power.locator(".hoverlayer").get_by_text(re.compile(r"Measured.*\d kW")).wait_for()


def test_taps_reach_a_day_on_a_phone(demo_home, page):
    phone = page.context.browser.new_page(viewport={"width": 360, "height": 700}, has_touch=True, is_mobile=True)
    phone.goto((demo_home.report / "sites" / "school.html").as_uri())
    energy = phone.locator('[data-chart="energy"]')
    drawn(energy)
    energy.get_by_role("button", name="Zoom in").tap()
    phone.wait_for_function("document.querySelector('#power .plot').data[0].x.length == 20")
    for shows in (energy.locator(".hoverlayer").get_by_text("2025-08-26"), phone.get_by_text("On 2025-08-26 the site")):
        energy.locator(".nsewdrag").tap(position={"x": 5, "y": 100}, force=True)
        shows.wait_for()


def test_a_logged_wash_is_marked_and_priced_and_months_stand_beside_the_year_before(demo_home, fleet_page):
    page = fleet_page
    page.locator("#done tr", has_text="paid").get_by_role("link", name="quarry-road").click()
    assert "Brushed and rinsed" in page.inner_text("#done")
    soiling = page.locator('#soiling [data-chart="soiling"]')
    drawn(soiling)
    assert soiling.locator(".annotation-text").all_text_contents() == ["▼ cleaned"]
    kwh = dict(Warehouse(demo_home).read("site_kpis", ["quarry-road"])["month", "energy_kwh"].rows())
    august = page.locator('#months tr:has-text("2025-08") [data-label="Energy, kWh"]').inner_text()
    assert august.split() == [f"{kwh[date(2025, 8, 1)]:,.0f}", "was", f"{kwh[date(2024, 8, 1)]:,.0f}"]


def test_every_page_fits_a_phone_and_needs_no_network(demo_home, fleet_page):
    page, requests = fleet_page, []
    page.on("request", lambda request: requests.append(request.url))
    page.set_viewport_size({"width": 360, "height": 700})
    for path in Warehouse(demo_home).read("fleet_report")["path"]:
        page.goto((demo_home.path / path).as_uri())
        for figure in page.locator("figure").all() if re.search("index|school|oak", path) else ():
            drawn(figure)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
        assert not re.search(r"\b(None|nan|NaN|undefined)\b|could not be drawn", page.inner_text("body")), path
    assert all(url.startswith(("data:", demo_home.report.as_uri())) for url in requests)


def test_a_page_says_what_was_skipped_and_why(demo_home):
    skipped = (demo_home.report / "sites" / "school.html").read_text().partition('id="skipped"')[2]
    assert "shade loss" in skipped and "60 days" in skipped


def test_users_text_stays_text(tmp_path, page):
    home = make_home(tmp_path, "a")
    day, item = date(2024, 6, 1), {"site": "a", "panel": MARKUP, "action": "repair", "problem": "weak"}
    store(home, "work_list", [item | {"rank": 1, "evidence": MARKUP, "next_step": MARKUP}])
    store(home, "inbox_files", [{"site": "a", "file": MARKUP, "status": "refused", "reason": MARKUP}])
    store(home, "events", [item | {"kind": "repaired", "first_day": day, "last_day": day, "note": MARKUP}])
    store(home, "daily_energy", [{"day": day, "energy_kwh": 1.0}], "a")
    store(home, "panel_models", [{"panel": MARKUP, "relative_yield": 0.8, "weak": True}], "a")
    store(home, "incidents", [{"panel": MARKUP, "cause": "open_circuit", "start_day": day, "status": "open"}], "a")
    page.goto(write_report(home).as_uri())
    assert page.locator("#work tr a").inner_text() == f"a · {MARKUP}"
    assert page.locator("img").count() == 0
    page.locator("#work tr a").click()
    assert MARKUP in page.locator(":target h3").inner_text()
    for figure in page.locator("figure").all():
        drawn(figure)
    page.locator(":target .nsewdrag").hover()
    assert MARKUP in page.locator(":target .hovertext").text_content()
    assert page.locator("img, svg a").count() == 0 and page.title() == "a · pvassets"


def test_among_many_sites_one_can_be_found_by_name(tmp_path, page):
    home = make_home(tmp_path, "index", *(f"a-{number}" for number in range(14)))
    page.goto(write_report(home).as_uri())
    assert "No data has been analysed yet" in page.inner_text("#work")
    assert len(column(page, "sites", "Site")) == 12
    page.get_by_role("button", name="Show more of the 15 rows").click()
    assert len(column(page, "sites", "Site")) == 15
    page.get_by_label("Find a site").fill("IND")
    page.locator("#sites a:visible").click()
    assert page.inner_text("h1") == "index"
