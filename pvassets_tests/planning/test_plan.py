from pvassets.planning.due import Work
from pvassets.planning.plan import MOST_SITES, plan
from pvassets_tests.fleets import day


def test_a_new_day_for_a_hundred_sites_takes_four_runs():
    order = [f"s{n}" for n in range(100)]
    works = [Work("ingest", (site,), (day(5), day(5)), tokens=(site,)) for site in order]
    assert [len(work.sites) for work in plan(works, order, 0, lambda _: False, 1)] == [MOST_SITES] * 4


def test_a_run_never_spans_a_site_that_is_busy_idle_or_has_failed():
    works = [Work("models", (site,), tokens=(site,), alone=site == "i") for site in "abdfghijk"]
    runs = plan(works, "abcdefghijk", 1, "g".__eq__, 1)
    assert ["".join(work.sites) for work in runs] == ["ab", "d", "f", "g", "h", "i", "jk"]
