from datetime import timedelta

from pvassets.analysis.answers.items import Item
from pvassets_tests.analysis.answers.cases import LAST, ranked


def test_rank_is_by_money_where_there_is_a_tariff_and_else_by_energy():
    items = [Item(site, "trim", "shade", "", kwh) for site, kwh in (("a", 100), ("b", 300), ("c", 170))]
    assert ranked("[sites.a]\n[sites.b]\n[sites.c]", items)["site"].to_list() == ["b", "c", "a"]
    priced = ranked("[sites.a]\ntariff_per_kwh = 0.5\n[sites.b]\ntariff_per_kwh = 0.1\n[sites.c]", items)
    assert priced["rank", "site", "recoverable_money_per_year"].rows() == [(1, "c", None), (2, "a", 50), (3, "b", 30)]


def test_a_site_that_fell_behind_is_stale_but_an_old_record_is_history():
    summary = [{"site": site, "last_day": LAST - timedelta(ago)} for site, ago in (("a", 0), ("b", 10), ("c", 900))]
    assert ranked("[sites.a]\n[sites.b]\n[sites.c]", summary=summary)["site", "problem"].rows() == [("b", "stale")]


def test_refused_files_and_wrong_settings_get_rows_and_skipped_analyses_do_not():
    status = [
        {"site": "a", "analysis": "shade_loss", "status": "skipped", "reason": "needs a year"},
        {"site": "b", "analysis": "configuration", "status": "failed", "reason": "tilt is 200. Write less."},
        {"site": "sources.lake", "analysis": "source lake", "status": "failed", "reason": "no route"},
    ]
    files = [{"site": "a", "file": "a/x.csv", "status": "refused", "reason": "x.csv has no time."}]
    assert ranked("[sites.a]", status=status, files=files)["site", "evidence"].rows() == [
        ("a", "A file was refused: x.csv has no time."),
        ("b", "tilt is 200; write less."),
        ("sources.lake", "The source lake failed: no route."),
    ]
