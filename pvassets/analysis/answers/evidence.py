"""The tables that the ledger rests on, and how they become arrays by day."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import polars as pl

from pvassets.analysis import climate
from pvassets.analysis.answers.drops import shared_capacity
from pvassets.analysis.answers.record import Record, known_or, kwh
from pvassets.analysis.robust import divide

_CARRY_SOILING_DAYS = 30
_RECOVERY = 0.03  # more than haze moves a clear day
_LEVEL_DAYS = 10  # clear days before the last refit, which give the clean level
_LEAST_SOILING_RATIO = 0.05
_MOST_UNLIT = 0.05  # of the samples with power, on a day that a pyranometer can speak for
_DIM, _BRIGHT = (0.15, 0.45), 0.6  # of the day's highest irradiance
_HELD = ("curtailment", "derating", "tracker")
_PANEL_CAUSES = {"panel_snow": "snow", "panel_shadow": "shadow", "panel_derating": "derating"}


@dataclass(frozen=True)
class Evidence:
    """One site's rows of each table. Only `daily_energy` is needed; `sensors` is what `sensor_days` returns."""

    daily_energy: pl.DataFrame
    power_matrix: pl.DataFrame = field(default_factory=pl.DataFrame)
    free_power: pl.DataFrame = field(default_factory=pl.DataFrame)
    limit_losses: pl.DataFrame = field(default_factory=pl.DataFrame)
    clear_sky_power: pl.DataFrame = field(default_factory=pl.DataFrame)
    clear_days: pl.DataFrame = field(default_factory=pl.DataFrame)
    soiling: pl.DataFrame = field(default_factory=pl.DataFrame)
    daily_performance: pl.DataFrame = field(default_factory=pl.DataFrame)
    sensors: pl.DataFrame = field(default_factory=pl.DataFrame)
    site_weather: pl.DataFrame = field(default_factory=pl.DataFrame)
    events: pl.DataFrame = field(default_factory=pl.DataFrame)
    unit_days: pl.DataFrame = field(default_factory=pl.DataFrame)
    panel_models: pl.DataFrame = field(default_factory=pl.DataFrame)
    panel_losses: pl.DataFrame = field(default_factory=pl.DataFrame)
    latitude: float | None = None
    undiagnosed: tuple[date, date] | None = None  # days on which the panels' diagnosis failed

    @property
    def by_panel(self) -> bool:
        """Whether its panels are diagnosed one by one."""
        return not self.panel_models.is_empty() and self.panel_models["panel"].count() > 0


def sensor_days(site_series: pl.LazyFrame) -> pl.DataFrame:
    """Each day's weather readings, by the pyranometer with more of them, and the panels behind its power."""
    power, lights = pl.col("measured_w"), site_series.select(pl.col("poa_wm2", "ghi_wm2").count()).collect()
    light = pl.col(max(lights.columns, key=lambda name: lights[name][0]))
    unlit = ((power > 0) & light.is_null()).sum() > _MOST_UNLIT * (power > 0).sum()
    insolation = (light * pl.col("step_s")).filter(power.is_not_null()).sum()
    share, gain = light / light.max(), power / light
    return (
        site_series.group_by("day")
        .agg(
            pl.col("snow_depth_cm", "panels").max(),
            pl.col("air_temp_c", "module_temp_c").mean(),
            insolation=pl.when(~unlit & (light.count() > 0)).then(insolation),
            bright_gain=gain.filter(share > _BRIGHT).median() / gain.filter(share.is_between(*_DIM)).median(),
        )
        .collect()
    )


def by_day(days: pl.DataFrame, table: pl.DataFrame, column: str) -> np.ndarray:
    if table.is_empty() or column not in table.columns:
        return np.full(days.height, np.nan)
    joined = days.select("day").join(table.select("day", column), on="day", how="left", maintain_order="left")
    return joined[column].cast(pl.Float64).to_numpy(writable=True)


def by_slot(days: pl.DataFrame, table: pl.DataFrame, column: str, slots: int) -> np.ndarray:
    matrix = np.full((days.height, slots), np.nan)
    if not table.is_empty():
        rows = days.select("day").with_row_index().join(table.filter(pl.col(column).list.len() == slots), on="day")
        if rows.height:
            matrix[rows["index"].to_numpy()] = rows[column].list.to_array(slots).to_numpy()
    return matrix


def _logged(days: pl.DataFrame, events: pl.DataFrame, kind: str) -> np.ndarray:
    """The days of the whole site's events of one kind."""
    logged = np.zeros(days.height, bool)
    if not events.is_empty():
        for first, last in events.filter(pl.col("panel").is_null(), kind=kind).select("first_day", "last_day").rows():
            logged |= days["day"].is_between(first, last or first).to_numpy()
    return logged


def _panel_losses(days: pl.DataFrame, evidence: Evidence) -> dict[str, np.ndarray]:
    """A single meter's own diagnoses are left out: the ledger holds it against its pyranometer itself."""

    def total(*conditions: pl.Expr) -> np.ndarray:
        if not evidence.by_panel:
            return np.full(days.height, np.nan)
        table = evidence.panel_losses
        if not table.is_empty():
            table = table.filter(*conditions).sort("day", "lost_kwh").group_by("day").agg(lost.clip(0).sum())
        lost_kwh = known_or(by_day(days, table, "lost_kwh"), 0)
        if evidence.undiagnosed:
            lost_kwh[days["day"].is_between(*evidence.undiagnosed).to_numpy()] = np.nan
        return lost_kwh

    named, cause, lost = pl.col("panel").is_not_null(), pl.col("cause"), pl.col("lost_kwh")
    return {
        **{name: total(named, cause == own) for name, own in _PANEL_CAUSES.items()},
        "panel_fault": total(named, ~cause.is_in(list(_PANEL_CAUSES.values()))),
        "site_snow": total(~named, cause == "snow"),
        "site_outage": total(~named, cause == "outage"),
    }


def _panel_shares(days: pl.DataFrame, evidence: Evidence, losses: dict[str, np.ndarray]) -> np.ndarray:
    """Days by panel: its energy over the site's. Where panels log no energy, the site with their losses put back."""
    measured, units = by_day(days, days, "energy_kwh"), evidence.unit_days
    if not units.is_empty():
        units = units.filter(pl.col("panel").is_not_null(), pl.col("valid") > 0, signal="power_w")
    if units.is_empty():
        made = [measured + losses["panel_fault"]]
    else:
        made = [by_day(days, unit, "energy_kwh") for unit in units.partition_by("panel")]
    return divide(np.column_stack(made), measured[:, None])


def _soiling_ratio(days: pl.DataFrame, evidence: Evidence) -> np.ndarray:
    """The fitted ratio, carried on past the last refit unless the days since then show a recovery."""
    soiling = by_day(days, evidence.soiling, "soiling_ratio")
    fitted = np.flatnonzero(np.isfinite(soiling))
    if len(fitted) and (last := fitted[-1]) < len(soiling) - 1:
        performance = by_day(days, evidence.daily_performance, "performance")
        performance[by_day(days, evidence.daily_performance, "grade") > 1] = np.nan
        before = (performance / soiling)[: last + 1]
        before = before[np.isfinite(before)][-_LEVEL_DAYS:]
        seen = performance / (np.median(before) if len(before) else np.nan)
        for day in range(last + 1, min(len(soiling), last + 1 + _CARRY_SOILING_DAYS)):
            soiling[day] = seen[day] if seen[day] > soiling[day - 1] + _RECOVERY else soiling[day - 1]
    return soiling.clip(_LEAST_SOILING_RATIO, 1)


def record_of(days: pl.DataFrame, evidence: Evidence, power: np.ndarray, clear_sky: np.ndarray) -> Record:
    """The record with this power, taken as one with no shape and no limits."""
    sensors, weather, dates = evidence.sensors, evidence.site_weather, days["day"].to_numpy()
    panels, capacity = by_day(days, sensors, "panels"), by_day(days, evidence.clear_sky_power, "capacity_ratio")
    losses = _panel_losses(days, evidence)
    shared = shared_capacity(capacity, _panel_shares(days, evidence, losses)) if evidence.by_panel else capacity
    return Record(
        days=dates,
        latitude=evidence.latitude,
        power=power,
        clear_sky=clear_sky,
        shaded=by_slot(days, evidence.clear_sky_power, "shaded_w", power.shape[1]),
        measured_kwh=by_day(days, days, "energy_kwh"),
        held=dict.fromkeys(_HELD, np.zeros(days.height)),
        shaped=np.zeros(days.height, bool),
        clear=by_day(days, evidence.clear_days, "clear") == 1,
        soiling_ratio=_soiling_ratio(days, evidence),
        ageing_ratio=by_day(days, evidence.clear_sky_power, "ageing_ratio"),
        capacity_ratio=capacity,
        # An array is seldom made smaller on purpose, so a drop is a fault.
        capacity_left=divide(shared, np.fmax.accumulate(shared)),
        reporting=np.nan_to_num(divide(panels, np.fmax.accumulate(panels)), nan=1),
        insolation=by_day(days, sensors, "insolation"),
        bright_gain=by_day(days, sensors, "bright_gain"),
        ghi_kwh_m2=by_day(days, weather, "ghi_kwh_m2"),
        snow_chance=climate.snow_chance(dates, evidence.latitude, sensors, weather),
        measured_snow_chance=climate.by_measurement(dates, sensors, weather),
        snowfall=by_day(days, weather, "snowfall_cm") >= climate.SNOWFALL_CM,
        snow_depth_cm=by_day(days, sensors, "snow_depth_cm"),
        planned=_logged(days, evidence.events, "planned_outage"),
        curtailed=_logged(days, evidence.events, "curtailed"),
        replaced=_logged(days, evidence.events, "replaced"),
        **losses,
    )


def curves_record(days: pl.DataFrame, evidence: Evidence, power: np.ndarray) -> Record:
    """The record of the days' curves, with what limits took put back.

    Energy that was counted late, or went through a battery, has no curve of its own and is given the clear sky's.
    """
    slots, free = power.shape[1], evidence.free_power
    record = record_of(days, evidence, power, by_slot(days, evidence.clear_sky_power, "clear_sky_w", slots))
    stored = by_day(days, free.select("day", on=pl.col("held_by") == "battery") if free.height else free, "on") == 1
    late_kwh = np.where(stored, record.measured_kwh, by_day(days, days, "spread_kwh"))
    shapeless = stored | (late_kwh > 0)
    curve = known_or(record.shaded, record.clear_sky)
    unknown = (np.isnan(power) & ~stored[:, None]) | (np.isfinite(power) & stored[:, None])
    unknown &= shapeless[:, None]
    power = np.where(unknown, curve * divide(late_kwh, kwh(curve * unknown), 0)[:, None], power)
    return replace(
        record,
        power=power + np.nan_to_num(by_slot(days, evidence.limit_losses, "lost_w", slots)),
        held={name: known_or(by_day(days, evidence.limit_losses, f"{name}_kwh"), 0) for name in _HELD},
        shaped=~shapeless,
        clear=record.clear & ~shapeless,
    )
