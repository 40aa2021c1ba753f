"""The tables incidents and panel_losses: the days' faults, with what only the run of days shows."""

from datetime import timedelta

import polars as pl

from pvassets.analysis import climate
from pvassets.analysis.panels import derating, logged, steps
from pvassets.analysis.panels.anomalies import ANOMALY_PR
from pvassets.analysis.panels.incidents import derating_incidents, join_incidents
from pvassets.analysis.panels.kinds import MODULE
from pvassets.analysis.panels.readings import CURRENT
from pvassets.analysis.panels.rivals import Snow
from pvassets.analysis.panels.service import find_service, serving
from pvassets.analysis.panels.stops import TELLING_RESOLUTIONS
from pvassets.analysis.panels.verdicts import Circumstances
from pvassets.config import SiteConfig

_KEY = ["day", "panel"]
_FAULT, _LOST = pl.col("fault"), pl.col("lost_kwh")
_SURE = 0.99  # the confidence of a step or a derating: each has passed a test over several days
_SNOW_BEYOND_STEP = 1.5  # a day that loses this much more than its step does lie under snow


def _before_the_refit(faults: pl.DataFrame, models: pl.DataFrame, events: pl.DataFrame) -> pl.DataFrame:
    """Without the occlusions of a replaced panel that its model has not met yet: it may just be weaker."""
    replaced = logged.work_days(events, ("replaced",)).join(models, on="panel")
    for panel, day in replaced.filter(pl.col("day") >= pl.col("last_day") - timedelta(1))["panel", "day"].rows():
        faults = faults.filter(~(pl.col("panel").eq_missing(panel) & (pl.col("day") >= day) & (_FAULT == "occlusion")))
    return faults


def _snow(faults: pl.DataFrame, levels: pl.DataFrame, known: Circumstances) -> Snow:
    days = levels["day"].unique().cast(pl.Int32).to_numpy()
    likely = days[climate.snow_chance(days, known.latitude, None, known.weather) == climate.LIKELY]
    return Snow(likely, faults.filter(fault="snow"))


def _step_faults(faults: pl.DataFrame, lasting: pl.DataFrame, levels: pl.DataFrame) -> pl.DataFrame:
    """A row for each day of a step that has no stop; `seen_kwh` and `seen` are the day's own verdict.

    A deep step that the classifier has called an occlusion keeps that name.
    """
    days = steps.step_days(lasting, levels).join(faults.filter(pl.col("panel").is_null()), on="day", how="anti")
    days = days.join(faults.select(*_KEY, seen="fault", seen_kwh="lost_kwh"), on=_KEY, how="left")
    seen = pl.col("seen")
    covered = (pl.col("share") <= ANOMALY_PR) & (seen == "occlusion").any().over("panel", "start_day")
    return days.filter(seen.ne_missing("open_circuit")).with_columns(
        fault=pl.when(covered).then(pl.lit("occlusion")).otherwise(pl.lit("step")),
        lost_kwh=pl.when(seen == "occlusion").then("seen_kwh").otherwise(_LOST),
        confidence=pl.lit(_SURE),
    )


def _losses(faults: pl.DataFrame, shadows: pl.DataFrame) -> pl.DataFrame:
    """A shadow on a faulty day may be that fault's own edge, or lie within the whole site's loss."""
    shadows = shadows.join(faults.filter(_FAULT.is_in(["step", "derating"])), on=_KEY, how="anti")
    shadows = shadows.join(faults.filter(pl.col("panel").is_null()), on="day", how="anti")
    shadows = shadows.sort("start_ts").group_by(*_KEY, "cause").agg(_LOST.sum())
    return pl.concat([faults.select(*_KEY, cause=_FAULT, lost_kwh=_LOST), shadows]).sort(*_KEY, "cause")


def review(
    site: SiteConfig,
    faults: pl.DataFrame,
    intervals: pl.DataFrame,
    levels: pl.DataFrame,
    models: pl.DataFrame,
    events: pl.DataFrame,
    known: Circumstances,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """incidents and panel_losses, from panel_faults, anomaly_intervals, panel_levels and panel_models."""
    # Wiring is looked at again, since an input may have moved after the last fit.
    counted = serving(find_service(site, levels, known.kind)) & ~logged.excused(events)
    faults, intervals, levels = (rows.filter(counted) for rows in (faults, intervals.drop_nulls("panel"), levels))
    faults = _before_the_refit(faults.select(*_KEY, "fault", "confidence", "lost_kwh"), models, events)

    stops = faults.filter(fault="open_circuit")
    derated = derating.derated_days(levels, intervals.clear() if known.kind == MODULE else intervals)
    derated = derated.join(stops, on=_KEY, how="anti").with_columns(fault=pl.lit("derating"), confidence=pl.lit(_SURE))
    plain = levels.join(derated, on=_KEY, how="anti")
    lasting = steps.find_steps(plain, models, events, _snow(faults, plain, known))
    if (models["signal"] == CURRENT).any() and not plain["voltage_level"].count():
        lasting = lasting.with_columns(lost_signal=pl.lit("current"))
    stepped = _step_faults(faults, lasting, plain)
    others = faults.join(derated, on=_KEY, how="anti").join(stepped, on=_KEY, how="anti")

    work = logged.work_days(events)
    # A dead string's meter may read its offset, and on a dark day no verdict is passed.
    telling = pl.col("peak_w") > TELLING_RESOLUTIONS * pl.col("resolution_w").fill_null(0)
    energy = plain.join(models.select("panel", "resolution_w"), on="panel").filter(telling).select(*_KEY, "energy_kwh")
    # A stop in the course of a step is an incident of its own, and does not end the step's.
    outside = energy.join(steps.step_days(lasting, plain), on=_KEY, how="anti")
    incidents = pl.concat(
        [
            join_incidents(others, energy, work),
            join_incidents(stepped, outside, work),
            derating_incidents(derated, levels.select(pl.col("day").max()).item(), work),
        ]
    )

    snow = (pl.col("seen") == "snow") & (pl.col("seen_kwh") > _SNOW_BEYOND_STEP * _LOST)
    stepped = stepped.with_columns(
        fault=pl.when(snow).then("seen").otherwise(_FAULT), lost_kwh=pl.when(snow).then("seen_kwh").otherwise(_LOST)
    )
    losses = _losses(pl.concat([others, stepped, derated], how="diagonal"), intervals.filter(cause="shadow"))
    return incidents.sort("panel", "start_day"), losses
