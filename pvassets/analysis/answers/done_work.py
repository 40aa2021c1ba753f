"""The washes and repairs that were logged, and those that only the data shows."""

from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

SAME_WORK_DAYS = 7  # a log's date may be this far from the day on which the data shows the work
_LEAST_FAULT_DAYS = 3  # a shorter fault more likely went by itself
_DRY_MM = 0.2  # one tip of a rain gauge
LEAST_RECOVERY = 0.03  # of the output; a smaller one may be wind or dew
_LEAST_RISE = 1.05  # a smaller step in capacity may be a wash
_LEAST_DAILY_STEP = 1.25  # in daily totals, a smaller one may be a spell of weather
_STEADY_DAYS = 15  # and so may one that holds for under half of these


@dataclass(frozen=True)
class Work:
    """`kind` is `wash` or `repair`; `source` is `logged` or `detected`. It ran from `began` to `day`."""

    kind: str
    source: str
    began: date
    day: date
    panel: str | None = None

    def is_near(self, day: date) -> bool:
        margin = timedelta(SAME_WORK_DAYS)
        return self.began - margin <= day <= self.day + margin


def steps_in_daily_totals(loss_evidence: pl.DataFrame) -> pl.DataFrame:
    """As capacity_changes, for the lasting drops that the ledger finds where there is no clear-sky model."""
    days = loss_evidence.filter(sky_from="best_days").drop_nulls("drop_share")
    left = (1 - pl.col("drop_share")).rolling_median(_STEADY_DAYS, min_samples=1, center=True)
    ratio = pl.col("capacity_ratio") / pl.col("capacity_ratio").shift()
    steps = days.select("day", capacity_ratio=left).with_columns(ratio=ratio)
    return steps.filter(~pl.col("ratio").is_between(1 / _LEAST_DAILY_STEP, _LEAST_DAILY_STEP))


def _mended_faults(incidents: pl.DataFrame) -> pl.DataFrame:
    """Closed incidents of single panels that would not have gone by themselves."""
    return incidents.filter(
        pl.col("status") == "closed",
        pl.col("panel").is_not_null(),
        ~pl.col("cause").is_in(["snow", "outage", "derating", "curtailment"]),
        pl.col("days") >= _LEAST_FAULT_DAYS,
    )


def _detected(
    cleaning_events: pl.DataFrame, recoveries: pl.DataFrame, incidents: pl.DataFrame, capacity_changes: pl.DataFrame
) -> list[Work]:
    dry = recoveries.filter(
        pl.col("rain_mm") < _DRY_MM, pl.col("ratio_after") - pl.col("ratio_before") >= LEAST_RECOVERY
    )
    # A rise with no fall before it is an extension.
    before = pl.col("capacity_ratio") / pl.col("ratio")
    restored = capacity_changes.filter(pl.col("ratio") >= _LEAST_RISE, before * _LEAST_RISE <= before.cum_max())
    return [
        *(Work("wash", "detected", day, day) for day in (*cleaning_events["day"], *dry["day"])),
        *(
            Work("repair", "detected", end + timedelta(1), end + timedelta(1), panel)
            for panel, end in _mended_faults(incidents).select("panel", "end_day").iter_rows()
        ),
        *(Work("repair", "detected", day, day) for day in restored["day"]),
    ]


def done_work(
    events: pl.DataFrame,
    cleaning_events: pl.DataFrame,
    soiling_recoveries: pl.DataFrame,
    incidents: pl.DataFrame,
    capacity_changes: pl.DataFrame,
) -> list[Work]:
    """In order of day. What was both logged and detected counts once, as logged."""
    logged = events.filter(pl.col("kind").is_in(["cleaned", "repaired", "replaced"]))
    works = list(
        dict.fromkeys(
            Work("wash" if kind == "cleaned" else "repair", "logged", first, last, panel)
            for kind, first, last, panel in logged.select("kind", "first_day", "last_day", "panel").iter_rows()
        )
    )
    planned = events.filter(pl.col("kind").is_in(["planned_outage", "curtailed"]))
    excused = [Work("repair", "logged", end, end, panel) for end, panel in planned["last_day", "panel"].rows()]
    for seen in _detected(cleaning_events, soiling_recoveries, incidents, capacity_changes):
        if not any(_accounts_for(work, seen) for work in (*works, *excused)):
            works.append(seen)
    return sorted(works, key=lambda work: (work.day, work.kind, work.panel or ""))


def _accounts_for(work: Work, seen: Work) -> bool:
    same_place = work.panel == seen.panel or None in (work.panel, seen.panel)
    return work.is_near(seen.day) and same_place and (work.source == "logged" or work.kind == seen.kind)
