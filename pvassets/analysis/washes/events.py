"""From stored telemetry to cleaning events."""

from collections.abc import Callable, Iterator
from datetime import date

import numpy as np
import polars as pl

from pvassets.analysis.washes.detector import COARSEST_STEP_S, Detector, choose_preset, preset_of
from pvassets.analysis.washes.signals import FINEST_STEP_S, Daylight, daylight
from pvassets.errors import NotApplicable

SIGNALS = ("voltage_v", "current_a", "module_temp_c")

Readings = tuple[np.ndarray, np.ndarray]


def check_signals(unit_days: pl.DataFrame) -> None:
    """Raise NotApplicable unless voltage and current were logged, often enough to show a cleaning."""
    steps_s = {}
    for signal in SIGNALS[:2]:
        steps = unit_days.filter((pl.col("signal") == signal) & (pl.col("valid") > 0))["step_s"].drop_nulls()
        if steps.is_empty():
            raise NotApplicable(f"needs the array's voltage and current, has no {signal}")
        steps_s[signal] = steps.sort()[0]
    if (step_s := max(steps_s.values())) > COARSEST_STEP_S:
        raise NotApplicable(f"needs voltage and current every {COARSEST_STEP_S} s or finer, has them every {step_s} s")


def _step_s(readings: Readings) -> float:
    return float(np.median(np.diff(readings[0]))) if len(readings[0]) > 1 else np.inf


def _at(readings: Readings, seconds: np.ndarray) -> np.ndarray:
    """The nearest reading to each time; NaN if none is within a step."""
    times, values = readings
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, seconds)
    return np.where(np.abs(times[nearest] - seconds) <= _step_s(readings), values[nearest], np.nan)


def _aligned(voltage: Readings, current: Readings, temp: Readings | None) -> Daylight | None:
    """The signals on the clock of the slowest."""
    signals = [voltage, current]
    if temp is not None and _step_s(temp) <= COARSEST_STEP_S:
        signals.append(temp)
    slowest = max(signals, key=_step_s)
    if _step_s(slowest) > COARSEST_STEP_S:
        return None
    step_s = _step_s(slowest) if _step_s(slowest) > FINEST_STEP_S else _step_s(voltage)
    seconds = np.arange(voltage[0][0], voltage[0][-1] + step_s / 2, step_s)
    volts, amps, *temps = (_at(signal, seconds) for signal in signals)
    return daylight(seconds, volts, amps, *temps[:1])  # type: ignore[arg-type]


def array_days(telemetry: pl.DataFrame) -> Iterator[tuple[date, list[Daylight]]]:
    """Each day's prepared signals, one set for each unit with a current, on a clock of epoch seconds.

    `telemetry` has day, ts, panel, signal and value. A unit without its own voltage or temperature takes the site's.
    """
    rows = telemetry.filter(pl.col("signal").is_in(SIGNALS) & pl.col("value").is_not_null())
    rows = rows.select("day", "panel", "signal", "value", seconds=pl.col("ts").dt.epoch("ms") / 1000)
    for (day,), today in sorted(rows.partition_by("day", as_dict=True).items()):
        parts = today.sort("panel", "seconds").partition_by("panel", "signal", as_dict=True)
        readings = {key: (part["seconds"].to_numpy(), part["value"].to_numpy()) for key, part in parts.items()}
        units = []
        for (panel, signal), current in readings.items():
            voltage, temp = (readings.get((panel, name)) or readings.get((None, name)) for name in SIGNALS[::2])
            if signal == "current_a" and voltage and (prepared := _aligned(voltage, current, temp)):
                units.append(prepared)
        yield day, units


def cleaning_events(
    telemetry: pl.DataFrame, shipped: Callable[[str], Detector], own: Detector | None = None, preset: str = "auto"
) -> pl.DataFrame:
    """day, start_ts, end_ts, probability, preset and trained_on. Each day is judged on its own readings alone.

    `shipped` gives a preset's detector; the site's `own` replaces it on days that have what it was trained on.
    Events of several strings that overlap are one event.
    """
    found = []
    for day, units in array_days(telemetry):
        for unit in units:
            if own and choose_preset(unit, name := preset_of(own.recipe)) == name:
                detector, source = own, "log"
            else:
                name = choose_preset(unit, preset)
                detector, source = shipped(name), "simulation"
            found += [(day, e.start_s, e.end_s, round(e.probability, 4), name, source) for e in detector.events(unit)]
    numbers = dict.fromkeys(("start_ts", "end_ts", "probability"), pl.Float64)
    events = pl.DataFrame(
        found, {"day": pl.Date, **numbers, "preset": pl.String, "trained_on": pl.String}, orient="row"
    )
    apart = (pl.col("start_ts") > pl.col("end_ts").cum_max().shift()).fill_null(True)
    return (
        events.sort(events.columns)
        .group_by("day", apart.cum_sum().alias("event"), maintain_order=True)
        .agg(
            pl.col("start_ts").min(),
            pl.col("end_ts", "probability").max(),
            pl.col("preset", "trained_on").get(pl.col("probability").arg_max()),
        )
        .drop("event")
        .with_columns((pl.col("start_ts", "end_ts") * 1e6).cast(pl.Int64).cast(pl.Datetime("us", "UTC")))
    )
