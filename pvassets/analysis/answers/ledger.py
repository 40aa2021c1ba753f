"""The loss ledger of one site, from the tables of the other analyses."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import polars as pl

from pvassets.analysis.answers.attribution import Record, attribute
from pvassets.analysis.answers.day_curves import ratio

_LEAST_DAYS_FOR_BEST = 21
_CARRY_SOILING_DAYS = 30
_RECOVERY = 0.03  # more than haze moves a clear day
_SNOW_LATITUDE = 32
_SNOW_TEMP_C = 3.0


@dataclass(frozen=True)
class Evidence:
    """One site's rows of each table. Only `daily_energy` is needed; `sensors` is what `sensor_days` returns."""

    daily_energy: pl.DataFrame
    power_matrix: pl.DataFrame = field(default_factory=pl.DataFrame)
    clear_sky_power: pl.DataFrame = field(default_factory=pl.DataFrame)
    clear_days: pl.DataFrame = field(default_factory=pl.DataFrame)
    soiling: pl.DataFrame = field(default_factory=pl.DataFrame)
    daily_performance: pl.DataFrame = field(default_factory=pl.DataFrame)
    sensors: pl.DataFrame = field(default_factory=pl.DataFrame)
    panel_models: pl.DataFrame = field(default_factory=pl.DataFrame)
    panel_faults: pl.DataFrame = field(default_factory=pl.DataFrame)
    anomaly_intervals: pl.DataFrame = field(default_factory=pl.DataFrame)
    latitude: float | None = None
    undiagnosed: tuple[date, date] | None = None  # days on which the panels' diagnosis failed

    @property
    def by_panel(self) -> bool:
        return not self.panel_models.is_empty() and self.panel_models["panel"].count() > 0


def sensor_days(site_series: pl.LazyFrame) -> pl.DataFrame:
    """Each day's weather readings, and how many panels are behind its power."""
    power, light = pl.col("power_w"), pl.col("poa_wm2")
    unlit = ((power > 0) & light.is_null()).sum() > 0.05 * (power > 0).sum()
    insolation = (light * pl.col("step_s")).filter(power.is_not_null()).sum()
    return (
        site_series.group_by("day")
        .agg(
            pl.col("snow_depth_cm", "panels").max(),
            air_temp_c=pl.col("air_temp_c").mean(),
            insolation=pl.when(~unlit & (light.count() > 0)).then(insolation),
        )
        .collect()
    )


def _by_day(days: pl.DataFrame, table: pl.DataFrame, column: str) -> np.ndarray:
    if table.is_empty():
        return np.full(days.height, np.nan)
    joined = days.select("day").join(table.select("day", column), on="day", how="left", maintain_order="left")
    return joined[column].cast(pl.Float64).to_numpy(writable=True)


def _matrix(days: pl.DataFrame, table: pl.DataFrame, column: str, slots: int) -> np.ndarray:
    matrix = np.full((days.height, slots), np.nan)
    if not table.is_empty():
        rows = days.select("day").with_row_index().join(table.filter(pl.col(column).list.len() == slots), on="day")
        if rows.height:
            matrix[rows["index"].to_numpy()] = rows[column].list.to_array(slots).to_numpy()
    return matrix


def _cold(days: pl.DataFrame, evidence: Evidence) -> np.ndarray:
    """1 where snow may lie, 0 where not: by the last ten days' air temperature, else by latitude and season."""
    cold = np.full(days.height, np.nan)
    if (latitude := evidence.latitude) is not None:
        midwinter = 20 if latitude > 0 else 202
        apart = np.abs((days["day"].dt.ordinal_day().to_numpy() - midwinter + 182) % 365 - 182)
        cold[:] = (apart <= 105) & (abs(latitude) >= _SNOW_LATITUDE)
    daily_c = pl.Series(_by_day(days, evidence.sensors, "air_temp_c"), nan_to_null=True)
    coldest = daily_c.rolling_min(10, min_samples=1).to_numpy()
    return np.where(np.isnan(coldest), cold, coldest < _SNOW_TEMP_C)


def _panel_losses(days: pl.DataFrame, evidence: Evidence) -> dict[str, np.ndarray]:
    def total(table: pl.DataFrame, *conditions: pl.Expr) -> np.ndarray:
        if not table.is_empty():
            table = table.filter(*conditions).drop_nulls("lost_kwh").sort("day", "lost_kwh")
            table = table.group_by("day").agg(pl.col("lost_kwh").clip(0).sum())
        return _by_day(days, table, "lost_kwh")

    faults, intervals, models = evidence.panel_faults, evidence.anomaly_intervals, evidence.panel_models
    if not intervals.is_empty() and not faults.is_empty():
        # A fault's lost energy includes that of its intervals.
        intervals = intervals.join(faults, on=["day", "panel"], how="anti", nulls_equal=True)
        whole_site = faults.filter(pl.col("panel").is_null())
        intervals = intervals.join(whole_site, on="day", how="anti")
    named, fault, cause = pl.col("panel").is_not_null(), pl.col("fault"), pl.col("cause")
    losses = {
        "panel_fault": np.nansum([total(faults, named, fault != "snow"), total(intervals, named, cause == "cover")], 0),
        "panel_snow": total(faults, named, fault == "snow"),
        "panel_shadow": total(intervals, named, cause == "shadow"),
        "site_snow": total(faults, ~named, fault == "snow"),
        "site_outage": total(faults, ~named, fault == "outage"),
        "meter_cover": np.nansum(
            [total(faults, ~named, ~fault.is_in(["snow", "outage"])), total(intervals, ~named, cause == "cover")], 0
        ),
        "meter_shadow": total(intervals, ~named, cause == "shadow"),
    }
    if not evidence.by_panel:
        losses["panel_fault"][:] = np.nan
    if evidence.by_panel or models.is_empty():
        losses["meter_cover"][:] = np.nan
    if evidence.undiagnosed:
        for kwh in losses.values():
            kwh[days["day"].is_between(*evidence.undiagnosed).to_numpy()] = np.nan
    return losses


def _capacity_left(days: pl.DataFrame, evidence: Evidence) -> np.ndarray:
    """Capacity over the highest so far. An array is seldom made smaller on purpose, so a drop is a fault."""
    capacity = _by_day(days, evidence.clear_sky_power, "capacity_ratio")
    return ratio(capacity, np.fmax.accumulate(capacity))


def _soiling_ratio(days: pl.DataFrame, evidence: Evidence) -> np.ndarray:
    """The fitted ratio, carried on past the last refit unless the days since then show a recovery."""
    soiling = _by_day(days, evidence.soiling, "soiling_ratio")
    fitted = np.flatnonzero(np.isfinite(soiling))
    if len(fitted) and (last := fitted[-1]) < len(soiling) - 1:
        performance = _by_day(days, evidence.daily_performance, "performance")
        performance[_by_day(days, evidence.daily_performance, "grade") > 1] = np.nan
        before = (performance / soiling)[: last + 1]
        before = before[np.isfinite(before)][-10:]
        seen = performance / (np.median(before) if len(before) else np.nan)
        for day in range(last + 1, min(len(soiling), last + 1 + _CARRY_SOILING_DAYS)):
            soiling[day] = seen[day] if seen[day] > soiling[day - 1] + _RECOVERY else soiling[day - 1]
    return soiling.clip(0.05, 1)


def _record(days: pl.DataFrame, evidence: Evidence, power: np.ndarray, clear_sky: np.ndarray) -> Record:
    panels = _by_day(days, evidence.sensors, "panels")
    return Record(
        power=power,
        clear_sky=clear_sky,
        shaded=_matrix(days, evidence.clear_sky_power, "shaded_w", power.shape[1]),
        measured_kwh=_by_day(days, days, "energy_kwh"),
        clear=_by_day(days, evidence.clear_days, "clear") == 1,
        soiling_ratio=_soiling_ratio(days, evidence),
        ageing_ratio=_by_day(days, evidence.clear_sky_power, "ageing_ratio"),
        capacity_left=np.ones(days.height) if evidence.by_panel else _capacity_left(days, evidence),
        reporting=np.nan_to_num(ratio(panels, np.fmax.accumulate(panels)), nan=1),
        insolation=_by_day(days, evidence.sensors, "insolation"),
        cold=_cold(days, evidence),
        snow_depth_cm=_by_day(days, evidence.sensors, "snow_depth_cm"),
        **_panel_losses(days, evidence),
    )


def _against_best_days(days: pl.DataFrame, evidence: Evidence) -> dict[str, np.ndarray]:
    """Without a clear-sky model, each day is one sample, and its potential is that of the season's best days."""
    measured, coverage = _by_day(days, days, "energy_kwh"), _by_day(days, days, "coverage")
    whole = pl.Series(np.where((coverage >= 0.9) & (measured > 0), measured, np.nan), nan_to_null=True)
    top = whole.rolling_quantile(0.92, "higher", window_size=31, min_samples=5, center=True)
    top = top.rolling_mean(11, min_samples=1, center=True).interpolate()
    best = top.fill_null(strategy="forward").fill_null(strategy="backward").to_numpy()
    if whole.count() < _LEAST_DAYS_FOR_BEST:
        best = np.full(days.height, np.nan)
    watts, unknown = 1000 / 24, np.full(days.height, np.nan)
    record = _record(days, evidence, measured[:, None] * watts, (best * coverage)[:, None] * watts)
    unmodelled = {"soiling_ratio": unknown, "ageing_ratio": unknown, "capacity_left": unknown, "clear": unknown > 0}
    split = attribute(replace(record, reporting=np.ones(days.height), **unmodelled))
    return {name: np.where(np.isnan(best), np.nan, kwh) for name, kwh in split.items()}


def loss_ledger(evidence: Evidence) -> pl.DataFrame:
    """One row a day, in which potential = measured + the causes + unexplained, counting nulls as nothing.

    Only the hours with data count, so a day without any has only nulls.
    """
    days = evidence.daily_energy.sort("day")
    slots = 1 if evidence.power_matrix.is_empty() else evidence.power_matrix["power_w"].list.len()[0]
    power = _matrix(days, evidence.power_matrix, "power_w", slots)
    clear_sky = _matrix(days, evidence.clear_sky_power, "clear_sky_w", slots)
    measured = _by_day(days, days, "energy_kwh")
    modelled = np.isfinite(measured) & (np.isfinite(power) & np.isfinite(clear_sky)).any(axis=1)
    parts = []
    if modelled.any():
        parts.append(attribute(_record(days, evidence, np.where(modelled[:, None], power, np.nan), clear_sky)))
    if not parts or (np.isfinite(measured) & ~modelled).any():
        parts.append(_against_best_days(days, evidence))
    columns = {
        f"{name}_kwh": np.where(np.isnan(measured), np.nan, np.where(modelled, parts[0][name], parts[-1][name]))
        for name in parts[0]
    }
    basis = pl.when(pl.Series(modelled)).then(pl.lit("clear_sky")).otherwise(pl.lit("best_days"))
    return (
        days.select("day", "coverage", measured_kwh="energy_kwh")
        .hstack(pl.DataFrame(columns, nan_to_null=True))
        .with_columns(basis=pl.when(pl.col("potential_kwh").is_not_null()).then(basis))
    )
