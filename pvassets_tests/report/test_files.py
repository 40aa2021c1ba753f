"""Which files the report writes, keeps and removes."""

import shutil
import subprocess
import sys
from datetime import date

import polars as pl
import pytest

from pvassets.report import first_page, site_page, write_report
from pvassets.warehouse.store import Warehouse
from pvassets_tests.fleets import make_home
from pvassets_tests.report.test_pages import store

_HEAD = '\n<html lang="en">\n<head>\n<meta charset="utf-8">\n<title>{} · pvassets</title>\n'
EARLIER_INDEX = f"<!doctype html>\n{_HEAD.format('Fleet')}<footer>Written by pvassets from the tables of"


def earlier_page(site):
    return f"<!doctype html>\n<!-- pvassets site page {'0' * 64} -->{_HEAD.format(site)}"


def put(home, files):
    for name, text in files.items():
        (home.report / name).parent.mkdir(parents=True, exist_ok=True)
        (home.report / name).write_text(text)


def written(home):
    files = (path for path in home.report.rglob("*") if path.is_file())
    return {path.relative_to(home.report).as_posix(): path.stat().st_mtime_ns for path in files}


def changed_by_report(home):
    before = written(home)
    write_report(home)
    return sorted(name for name, time in written(home).items() if before.get(name) != time)


@pytest.fixture
def two_sites(demo_home, tmp_path):
    shutil.copytree(demo_home.warehouse, tmp_path / "warehouse")
    return make_home(tmp_path, "school", "town-washed")


def test_a_users_own_files_are_never_replaced_or_removed(two_sites):
    names = "index.html", "sites/school.html", "sites/notes.html", "scripts/report.js", "data/school/2025-08.js"
    own = dict.fromkeys((*names, "data/old/notes.txt", "data/readme.txt"), "mine")
    put(two_sites, own)
    index = write_report(two_sites)
    assert index == first_page(two_sites) == two_sites.report / "index~2.html"
    assert 'href="sites/school~2.html' in index.read_text()
    page = (two_sites.report / "sites/school~2.html").read_text()
    assert all(link in page for link in ("../index~2.html", "scripts/report~2.js", "data/school/2025-08~2.js"))

    own |= {"may.html": index.read_text(), "sites/school-in-may.html": page}
    put(two_sites, own)
    (two_sites.report / "index.html").unlink()
    del own["index.html"]
    write_report(make_home(two_sites.path))
    assert set(written(two_sites)) == {*own, "index.html", "scripts/report~2.js", "scripts/plotly.min.js"}
    assert {name: (two_sites.report / name).read_text() for name in own} == own


def test_the_pages_of_the_first_release_are_replaced_or_removed_but_not_a_copy_of_one(tmp_path):
    home = make_home(tmp_path, "a")
    pages = {"index.html": EARLIER_INDEX, "sites/a.html": earlier_page("a"), "sites/gone.html": earlier_page("gone")}
    put(home, pages | {"sites/a-copy.html": earlier_page("a"), "copy.html": EARLIER_INDEX})
    assert [name for name in changed_by_report(home) if name.endswith("html")] == ["index.html", "sites/a.html"]
    assert set(written(home)) >= {"sites/a-copy.html", "copy.html"} and "sites/gone.html" not in written(home)


def test_only_what_has_changed_is_written_again(two_sites):
    write_report(two_sites)
    assert changed_by_report(two_sites) == []
    store(two_sites, "data_checks", [{"check_name": "x", "passed": False, "message": "Look here."}], "town-washed")
    assert changed_by_report(two_sites) == ["index.html", "sites/town-washed.html"]

    warehouse, day = Warehouse(two_sites), date(2025, 8, 3)
    halved = warehouse.read("site_series", ["school"], day, day).with_columns(pl.col("measured_w") / 2)
    warehouse.replace("site_series", halved, "school", (day, day))
    assert changed_by_report(two_sites) == ["data/school/2025-08.js", "sites/school.html"]
    (two_sites.report / "data/school/2025-07.js").unlink()
    assert changed_by_report(two_sites) == ["data/school/2025-07.js"]


@pytest.mark.parametrize(("refit", "months"), [(1.002, 0), (1.05, 3)])
def test_months_follow_the_clear_sky_model_only_when_it_has_really_moved(two_sites, refit, months):
    write_report(two_sites)
    warehouse = Warehouse(two_sites)
    ledger = warehouse.read("loss_ledger", ["school"])
    warehouse.replace("loss_ledger", ledger.with_columns(pl.col("potential_kwh") * refit), "school")
    assert sum(name.startswith("data/") for name in changed_by_report(two_sites)) == months


def test_a_page_that_fails_is_an_error_and_stops_no_other(tmp_path, monkeypatch):
    home, render = make_home(tmp_path, "a", "b"), site_page.render_site
    monkeypatch.setattr(site_page, "render_site", lambda site, *more: render(site, *more) if site.id == "b" else 1 / 0)
    with pytest.raises(ZeroDivisionError, match="the site a"):
        write_report(home)
    assert {"index.html", "sites/b.html"} < set(written(home))


def test_no_plotting_library_is_imported(two_sites):
    code = (
        "import sys, pvassets.cli; pvassets.cli.main(sys.argv[1:]); print({'plotly', 'matplotlib'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, "report", "--home", two_sites.path], capture_output=True, text=True
    )
    assert done.stdout.splitlines() == [f"Report: {two_sites.report / 'index.html'}", "set()"], done.stderr
