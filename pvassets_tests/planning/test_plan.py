import random

from pvassets.planning.progress import FLEET, Progress

from pvassets import spans
from pvassets.planning import handover
from pvassets.planning.plan import MOST_SITES, plan
from pvassets_tests.fleets import day


def due(stage, *ranges):
    progress = Progress()
    for first, last in ranges:
        progress.mark(stage, (day(first), day(last)))
    return progress


def runs(progress, busy=(), failed=(), lanes=1):
    order = [site for site in progress if site != FLEET]
    return plan({FLEET: Progress(), **progress}, order, set(busy), lambda _: True, lambda t: t in failed, lanes)


def test_marks_hold_exactly_the_days_marked_and_not_yet_cleared():
    rng, progress, model = random.Random(3), Progress(), set()
    for _ in range(300):
        first = rng.randrange(60)
        span = (day(first), day(first + rng.randrange(8)))
        if rng.random() < 0.5:
            progress.mark("ingest", span)
            model |= set(spans.days_of(span))
        else:
            progress.clear(progress.marks, span)
            model -= set(spans.days_of(span))
        assert {when for mark in progress.marks for when in spans.days_of(mark.days)} == model


def test_work_marked_during_a_run_survives_that_run():
    progress = due("ingest", (0, 3))
    seen = list(progress.marks)
    progress.mark("ingest", (day(2), day(2)))
    progress.clear(seen, (day(0), day(3)))
    assert any(spans.overlap(mark.days, (day(2), day(2))) for mark in progress.marks)


def test_a_new_day_for_a_hundred_sites_takes_four_runs():
    works = runs({f"s{n}": due("ingest", (5, 5)) for n in range(100)})
    assert [len(work.sites) for work in works] == [MOST_SITES] * 4


def test_a_run_never_spans_a_site_that_is_busy_idle_or_has_failed():
    progress = {site: due("models", (5, 5)) for site in "abcdefgh"} | {"c": Progress()}
    works = runs(progress, busy=["e"], failed=[progress["g"].marks[0].token])
    assert ["".join(work.sites) for work in works] == ["ab", "d", "f", "g", "h"]


def test_a_few_stretches_run_exactly_and_many_are_joined():
    assert runs({"a": due("ingest", (0, 1), (9, 9))})[0].days == (day(0), day(1))
    assert runs({"a": due("ingest", *[(n, n) for n in range(0, 30, 3)], (400, 400))})[0].days == (day(0), day(27))


def test_the_fleet_stage_waits_for_the_sites():
    fleet = due("fleet", (0, 0))
    assert [work.stage for work in runs({FLEET: fleet, "a": due("answers", (0, 0))})] == ["answers"]
    assert runs({FLEET: fleet, "a": Progress()}, busy=["a"]) == []
    assert [work.stage for work in runs({FLEET: fleet, "a": Progress()})] == ["fleet"]


def test_costly_models_wait_for_a_week_of_days_and_much_history_diagnoses_all_again():
    def after(first, last, reached=()):
        progress = Progress(span=(day(0), day(400)), fitted=(day(0), day(first - 1)))
        handover.after_ingest(progress, [(day(first), day(last))], list(reached))
        return [(mark.stage, mark.days) for mark in progress.marks]

    assert after(395, 400) == [("models", (day(395), day(400)))]
    assert after(400, 400, [(day(393), day(407))]) == [("models", (day(393), day(400)))]
    assert after(394, 400) == [("refit", (day(394), day(400)))]
    assert after(300, 400) == [("refit", (day(0), day(400)))]
