"""The loss ledger of one site, from the tables of the other analyses."""

from dataclasses import replace

import numpy as np
import polars as pl

from pvassets.analysis import climate
from pvassets.analysis.answers import daily_drops
from pvassets.analysis.answers.attribution import BOOKED_UNDER, CAUSES, Split, attribute
from pvassets.analysis.answers.evidence import Evidence, by_day, by_slot, curves_record, record_of
from pvassets.analysis.answers.light import brightness

_LEAST_DAYS_FOR_BEST = 21
_WHOLE_COVERAGE = 0.9
_BEST_SHARE, _BEST_DAYS, _SMOOTHING_DAYS = 0.92, 31, 11  # the third best day of a month, smoothed
_SUNNY_BRIGHTNESS = 0.6  # by weather data; duller days cannot show a drop


def _best_days(whole_kwh: np.ndarray) -> np.ndarray:
    whole = pl.Series(whole_kwh, nan_to_null=True)
    if whole.count() < _LEAST_DAYS_FOR_BEST:
        return np.full(len(whole), np.nan)
    top = whole.rolling_quantile(_BEST_SHARE, "higher", window_size=_BEST_DAYS, min_samples=5, center=True)
    top = top.rolling_mean(_SMOOTHING_DAYS, min_samples=1, center=True).interpolate()
    return top.fill_null(strategy="forward").fill_null(strategy="backward").to_numpy()


def _against_best_days(days: pl.DataFrame, evidence: Evidence) -> Split:
    """Without a clear-sky model, each day is one sample, and its potential is that of the season's best days."""
    measured, coverage = by_day(days, days, "energy_kwh"), by_day(days, days, "coverage")
    watts, unknown, ones = 1000 / 24, np.full(days.height, np.nan), np.ones(days.height)
    record = record_of(days, evidence, measured[:, None] * watts, unknown[:, None])
    usable = (coverage >= _WHOLE_COVERAGE) & (measured > 0) & ~record.planned & ~record.curtailed
    whole_kwh = np.where(usable, measured + record.panel_kwh, np.nan)
    blind = (record.snow_chance == climate.LIKELY) | (brightness(record.ghi_kwh_m2) < _SUNNY_BRIGHTNESS)
    left = ones
    if not evidence.by_panel:
        left = daily_drops.capacity_left(record.days, np.where(blind, np.nan, whole_kwh), record.latitude)
    best = _best_days(whole_kwh / left) * left
    split = attribute(
        replace(
            record,
            clear_sky=(best * coverage)[:, None] * watts,
            soiling_ratio=unknown,
            ageing_ratio=unknown,
            capacity_ratio=left,
            capacity_left=left,
            reporting=ones,
            clear=ones == 0,
        )
    )
    return Split({name: np.where(np.isnan(best), np.nan, lost) for name, lost in split.kwh.items()}, split.notes)


def _split(days: pl.DataFrame, evidence: Evidence) -> tuple[Split, np.ndarray]:
    """Each day's split, and whether the clear-sky model made it."""
    slots = 1 if evidence.power_matrix.is_empty() else evidence.power_matrix["power_w"].list.len()[0]
    record = curves_record(days, evidence, by_slot(days, evidence.power_matrix, "power_w", slots))
    measured = np.isfinite(record.measured_kwh)
    modelled = measured & (np.isfinite(record.power) & np.isfinite(record.clear_sky)).any(axis=1)
    parts = []
    if modelled.any():
        parts.append(attribute(replace(record, power=np.where(modelled[:, None], record.power, np.nan))))
    if not parts or (measured & ~modelled).any():
        parts.append(_against_best_days(days, evidence))
    first, last = parts[0], parts[-1]
    lost = {name: np.where(measured, np.where(modelled, first.kwh[name], last.kwh[name]), np.nan) for name in last.kwh}
    return Split(lost, {name: np.where(modelled, first.notes[name], last.notes[name]) for name in last.notes}), modelled


def ledger_tables(evidence: Evidence) -> dict[str, pl.DataFrame]:
    """loss_ledger, loss_causes and loss_evidence.

    On each day potential = measured + the causes + unexplained, counting nulls as nothing. Only the hours with data
    count, so a day without any has only nulls.
    """
    days = evidence.daily_energy.sort("day")
    split, modelled = _split(days, evidence)
    fine = days.select("day", "coverage", measured="energy_kwh").hstack(pl.DataFrame(split.kwh, nan_to_null=True))
    judged = pl.col("potential").is_not_null()

    def column(name: str) -> pl.Expr:
        finer = pl.sum_horizontal(0.0, *(cause for cause, under in BOOKED_UNDER.items() if under == name))
        return pl.when(finer > 0).then(pl.col(name).fill_null(0) + finer).otherwise(name).alias(f"{name}_kwh")

    basis = pl.when(pl.Series(modelled)).then(pl.lit("clear_sky")).otherwise(pl.lit("best_days"))
    totals = map(column, ("measured", "potential", *CAUSES, "unexplained"))
    causes = fine.unpivot([*CAUSES, *BOOKED_UNDER, "unexplained"], index="day", variable_name="cause", value_name="kwh")
    notes = days.select("day").hstack(pl.DataFrame(split.notes, nan_to_null=True))
    return {
        "loss_ledger": fine.select("day", "coverage", *totals, basis=pl.when(judged).then(basis)),
        # Every judged day keeps its remainder, even of nothing, so that none is without a row.
        "loss_causes": causes.drop_nulls().filter((pl.col("kwh") != 0) | (pl.col("cause") == "unexplained")),
        "loss_evidence": notes.with_columns(pl.col("stop").replace("", None)).filter(fine.select(judged).to_series()),
    }
