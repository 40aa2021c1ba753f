"""Did the work pay? The step in output at each wash and repair, times the energy made while it lasted."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from pvassets.analysis.answers.done_work import LEAST_RECOVERY, SAME_WORK_DAYS, Work
from pvassets.analysis.answers.items import count
from pvassets.analysis.answers.level_step import LEAST_DAYS, Step, level_step
from pvassets.config import SiteConfig

_WINDOW_DAYS = 40  # on each side of the work
_LONGEST_WASH_DAYS = 180  # where no rain is known, some is taken to have fallen by then
_WASHING_RAIN_MM = 5.0  # in a day: enough to have cleaned the array anyway
_DRIFT_PER_DAY = {"wash": 0.002, "repair": 0.0007}  # dirt gathers at up to 0.3% a day; seasons move less
_ROUGH_DRIFT_PER_DAY = 0.004  # plain daily energy follows the seasons
_SEASON_ERROR = 0.01  # of a step: weeks of haze or heat, which the scatter between days does not show
_MODEL_ERROR = 0.1  # share of a step that the site's model may have taken for the season
_SETTLED_DAYS = 21  # of data since the work; more would hardly narrow the step
_WEIGHT_OF_GRADE = {0: 1.0, 1: 0.5, 2: 0.3}  # of daily_performance: inverse variances against a whole clear day
_BRIGHT_DAYS = 0.6  # quantile of the daily energy above which a day stands for the array, and not the sky
_PICKED_DAYS_ERROR = 1.5  # days picked for their brightness scatter less than their level wanders
_WHOLE_DAY = 0.9  # coverage
_WAS_DEAD = 0.8  # a gain surely above this is that of a unit that gave next to nothing
_DEAD = 1e-3  # stands for an index of zero, which has no logarithm
_SURE = 1.645  # standard errors in a 90% range
_AT_LIMIT = 0.98  # of the inverters' limit

Row = dict[str, Any]


@dataclass(frozen=True)
class Record:
    """One site's rows of the tables that show what its work did."""

    loss_ledger: pl.DataFrame
    loss_evidence: pl.DataFrame
    daily_performance: pl.DataFrame
    soiling_recoveries: pl.DataFrame
    capacity_changes: pl.DataFrame
    incidents: pl.DataFrame
    unit_days: pl.DataFrame
    power_matrix: pl.LazyFrame
    site_weather: pl.DataFrame

    @cached_property
    def site_days(self) -> pl.DataFrame:
        """day, kwh, and two signs of the array's state: `index` with its `weight`, and `rough`, with cloud in it."""
        capacity = pl.col("capacity_ratio")
        modelled = self.daily_performance.select(
            "day",
            index=pl.col("performance") * capacity,
            weight=pl.col("grade").replace_strict(_WEIGHT_OF_GRADE, default=0.0, return_dtype=pl.Float64),
            rough=pl.col("brightness") * capacity,
        )
        days = self.loss_ledger.select("day", "coverage", kwh="measured_kwh")
        days = days.join(modelled, on="day", how="left", maintain_order="left")
        rough = "rough" if days["rough"].count() else "kwh"
        return days.with_columns(rough=pl.when(pl.col("coverage") >= _WHOLE_DAY).then(rough))

    @cached_property
    def panel_energy(self) -> pl.DataFrame:
        units = self.unit_days.drop_nulls(["panel", "energy_kwh"])
        return units.group_by("day", "panel").agg(kwh=pl.col("energy_kwh").max())


@dataclass(frozen=True)
class _Gain:
    """The share of the output since the work that is owed to it, and the ends of its range."""

    share: float
    low: float
    high: float


def _panel_days(work: Work, record: Record) -> pl.DataFrame | None:
    """As `site_days`, for the work's panel against its siblings; None where it has none."""
    day, panel, window = pl.col("day"), pl.col("panel"), timedelta(_WINDOW_DAYS)
    own = record.panel_energy.filter(panel == pl.lit(work.panel, pl.String)).select("day", "kwh")
    near = record.panel_energy.filter(day.is_between(work.began - window, work.day + window), pl.col("kwh") > 0)
    others = near.filter(panel != pl.lit(work.panel, pl.String)).group_by("day").agg(peers=pl.col("kwh").median())
    if own.is_empty() or others.is_empty():
        return None
    spans = record.incidents.filter(status="closed", panel=work.panel).select("start_day", "end_day").rows()
    faulty = pl.any_horizontal(pl.lit(False), *(day.is_between(*span) for span in spans))
    kwh, peers = pl.col("kwh").fill_null(pl.when(faulty).then(0.0)), pl.col("peers")  # a dead panel may send nothing
    days = others.join(own, on="day", how="full", coalesce=True).sort("day").with_columns(kwh=kwh)
    index = (pl.col("kwh") / peers).clip(_DEAD)
    return days.with_columns(index=index, weight=peers / peers.max(), rough=pl.lit(None, pl.Float64))


def _was_stopped(work: Work, record: Record) -> bool:
    """Whether it mended a stop of the whole site. One dead day some days earlier is chance; a late log entry is not."""
    if work.kind != "repair" or work.panel is not None:
        return False
    week = pl.col("day").is_between(work.began - timedelta(SAME_WORK_DAYS), work.began, "left")
    broken = pl.col("dead") & pl.col("stop").is_in(["outage", "probable_outage", "undecided"])
    stopped = record.loss_evidence.filter(week).select(broken.fill_null(False)).to_series()
    return stopped.sum() > 1 or bool(stopped.tail(1).any())


def _spell(work: Work, changes: list[date]) -> tuple[date, date]:
    """The days around the work that lie between other changes."""
    window, one = timedelta(_WINDOW_DAYS), timedelta(1)
    first = max([work.began - window, *(day + one for day in changes if day < work.began - one)])
    return first, min([work.day + window, *(day - one for day in changes if day > work.day)])


def _step(work: Work, days: pl.DataFrame, spell: tuple[date, date], rough: bool) -> Step | None:
    day, index = pl.col("day"), pl.col("index")
    near = days.filter(day.is_between(*spell), ~day.is_between(work.began, work.day))
    if rough:
        if work.source == "detected":  # cloud hides the true day
            near = near.filter(~day.is_between(work.began - timedelta(SAME_WORK_DAYS), work.day))
        near = near.with_columns(index="rough", weight=1.0).filter(index > 0)
        near = near.filter(index >= index.quantile(_BRIGHT_DAYS, "lower").over(day > work.day))
    near = near.filter(index > 0, pl.col("weight") > 0)
    offsets = near.select((day - pl.when(day > work.day).then(work.day).otherwise(work.began)).dt.total_days())
    drift = _ROUGH_DRIFT_PER_DAY if rough else _DRIFT_PER_DAY[work.kind]
    step = level_step(offsets.to_series().to_numpy(), near["index"].to_numpy(), near["weight"].to_numpy(), drift)
    return replace(step, error=_PICKED_DAYS_ERROR * step.error) if step and rough else step


def _gain(work: Work, others: list[date], record: Record, days: pl.DataFrame) -> _Gain | None:
    """From the best evidence that has enough days: clear moments between rains, then across them, then bright days."""
    if work.panel is None:
        changes = [*record.soiling_recoveries["day"], *record.capacity_changes["day"]]
    else:
        changes = record.incidents.filter(panel=work.panel)["start_day"].to_list()
    if work.kind == "wash":  # what rain had just taken off is not the wash's doing
        rained = record.soiling_recoveries.filter(pl.col("rain_mm") >= _WASHING_RAIN_MM, pl.col("day") < work.began)
        others = others + rained["day"].to_list()
    calm, wide = _spell(work, others + [day for day in changes if not work.is_near(day)]), _spell(work, others)
    step = _step(work, days, calm, False) or _step(work, days, wide, False)
    # Weeks without a clear moment, at a site that shows them, move the bright days by more than any wash.
    if work.kind == "repair" or not days["index"].count():
        step = step or _step(work, days, wide, True)
    if step is None:
        return None
    error = np.linalg.norm([step.error, _SEASON_ERROR, _MODEL_ERROR * step.size])
    return _Gain(*(float(1 - np.exp(margin * error - step.size)) for margin in (0, _SURE, -_SURE)))


def _lasting(work: Work, works: list[Work], record: Record, days: pl.Series) -> np.ndarray:
    """How much of the gain is left on each of the days after the work."""
    left = np.ones(len(days))
    ends = [other.day for other in works if other.kind == work.kind == "wash" and other.panel in (work.panel, None)]
    if work.kind == "wash":
        ends.append(work.day + timedelta(_LONGEST_WASH_DAYS + 1))
        for table in (record.daily_performance, record.site_weather):
            ends += table.filter(pl.col("rain_mm") >= _WASHING_RAIN_MM)["day"].to_list()
        # Rain that takes a share of the new dirt would have taken that share of the old.
        for day, before, after in record.soiling_recoveries.select("day", "ratio_before", "ratio_after").iter_rows():
            if day > work.day and not work.is_near(day) and after - before >= LEAST_RECOVERY:
                left[(days >= day).to_numpy()] *= np.clip((1 - after) / (1 - before), 0, 1)
    elif work.panel is not None:
        relapses = record.incidents.filter(pl.col("cause") != "snow", pl.col("days") >= LEAST_DAYS, panel=work.panel)
        ends += relapses["start_day"].to_list()
    else:
        ends += record.capacity_changes.filter(pl.col("ratio") < 1)["day"].to_list()
        ends += [other.began for other in works if _was_stopped(other, record)]
    return left * (days < min((end for end in ends if end > work.day), default=date.max)).to_numpy()


def _held_at_limit(work: Work, record: Record, days: pl.DataFrame) -> np.ndarray:
    """Each day's kWh at the inverters' limit, if the array reached it before the work too: those gain nothing."""
    limits = record.daily_performance.select("day", "limit_w").drop_nulls()
    if work.panel is not None or limits.is_empty():
        return np.zeros(days.height)
    span = pl.col("day").is_between(work.began - timedelta(2 * SAME_WORK_DAYS), days["day"].max())
    power, limit = pl.col("power_w"), pl.col("limit_w")
    slots = record.power_matrix.filter(span).collect().join(limits, on="day").explode("power_w")
    held = slots.group_by("day").agg(held=power.filter(power >= _AT_LIMIT * limit).sum() * 24 / pl.len() / 1000)
    most = held.select(pl.col("held").filter(pl.col("day") < work.began).max()).item() or 0.0
    return days.join(held, on="day", how="left", maintain_order="left")["held"].fill_null(0).clip(0, most).to_numpy()


def _on_mended_panels(work: Work, record: Record) -> list[Work]:
    """A repair logged for a whole site is that of the panels whose faults ended then, if any did."""
    closed = record.incidents.filter(pl.col("cause") != "snow", pl.col("panel").is_not_null()).drop_nulls("end_day")
    mended = {panel: end for panel, end in closed.select("panel", "end_day").iter_rows() if work.is_near(end)}
    if work.panel is not None:
        mended = {panel: end for panel, end in mended.items() if panel == work.panel}
    elif work.kind == "wash" or _was_stopped(work, record):
        return [work]
    return [replace(work, panel=panel, began=min(work.began, end + timedelta(1))) for panel, end in mended.items()] or [
        work
    ]


def _payoff(site: SiteConfig, work: Work, works: list[Work], record: Record) -> Row:
    cost = site.cleaning_cost if work.kind == "wash" and work.panel is None else None
    row: Row = {"day": work.day, "kind": work.kind, "panel": work.panel, "source": work.source, "cost": cost}
    own = None if work.panel is None else _panel_days(work, record)
    days = record.site_days if own is None else own
    others = [other.day for other in works if other.panel in (work.panel, None) and other.day != work.day]
    after = days.filter(pl.col("day") > work.day).drop_nulls("kwh")
    settled = after.height >= _SETTLED_DAYS or (after.height > 0 and after["day"][-1] > _spell(work, others)[1])
    stopped = _was_stopped(work, record) and after["kwh"].sum() > 0
    gain = _Gain(1, 1, 1) if stopped else _gain(work, others, record, days)
    if gain is None or (gain.low <= 0 and not settled):
        if settled or days.filter(pl.col("day") < work.began)["kwh"].count() < LEAST_DAYS:
            why = (
                f"It takes {LEAST_DAYS} bright days before the work and {LEAST_DAYS} after, with no other work between."
            )
            return row | {"verdict": "cannot tell", "evidence": why}
        why = f"With {count(after.height, 'day')} of data since, no gain stands out from the weather yet."
        return row | {"verdict": "too early to tell", "evidence": why}
    left = _lasting(work, works, record, after["day"])
    made = float((after["kwh"].to_numpy() - (0 if stopped else _held_at_limit(work, record, after))).clip(0) @ left)
    last_day = max(after["day"].filter(left > 0), default=None)
    row |= {"gain": gain.share, "last_day": last_day}
    for name, share in (("", gain.share), ("_low", gain.low), ("_high", gain.high)):
        row[f"regained_kwh{name}"] = kwh = max(share, 0) * made
        row[f"regained_money{name}"] = None if site.tariff_per_kwh is None else kwh * site.tariff_per_kwh
    if cost is not None and site.tariff_per_kwh is not None and gain.low > 0:
        row["paid"] = row["regained_money"] >= cost
    if gain.low <= 0:
        why = "No step up stands out from the weather"
        why += f", which could hide one of up to {gain.high:.0%}." if round(gain.high, 2) > 0 else "."
        return row | {"verdict": "no gain seen", "evidence": why}
    how = f"{gain.share:.0%} of the output since is owed to the work ({gain.low:.0%} to {gain.high:.0%})"
    if gain.low > _WAS_DEAD:
        how = "It gave next to nothing before, so its output since is owed to the work"
    until = "" if left[-1] > 0 else f", until rain, a wash or a new fault ended the gain after {last_day or work.day}"
    return row | {"verdict": "regained", "evidence": f"{how}{until}."}


def payoffs(site: SiteConfig, works: list[Work], record: Record) -> list[Row]:
    """The rows of work_payoffs, without their null columns."""
    works = list(dict.fromkeys(part for work in works for part in _on_mended_panels(work, record)))
    return [_payoff(site, work, works, record) for work in works]
