"""The readings that a site's panels are judged by: their power, else their current."""

import polars as pl

from pvassets.config import SiteConfig
from pvassets.errors import NotApplicable

POWER, CURRENT, VOLTAGE = "power_w", "current_a", "voltage_v"
NOMINAL_VOLTAGE_V = 600.0  # of a string, where nothing in the data gives one; only kWh depend on it
_SIGNAL, _OF_PANEL = pl.col("signal"), pl.col("panel").is_not_null()


def judged_signal(site: SiteConfig, unit_days: pl.DataFrame) -> str | None:
    """POWER or CURRENT of the panels, or None for the site's one meter.

    Currents go before the power of the inverters that they feed, if they are all that the strings log.
    """
    usable = unit_days.filter(pl.col("valid") > 0)
    powers, currents, voltages = (set(usable.filter(signal=name)["panel"]) for name in (POWER, CURRENT, VOLTAGE))
    inverters, strings = powers - {None}, currents - powers - {None}
    finer = len(strings) > len(inverters) and (site.panel_kind == "string" or not strings & voltages)
    if len(strings) > 1 and (len(inverters) < 2 or (finer and site.panel_kind != "inverter")):
        return CURRENT
    if len(inverters) < 2 and not (powers and (usable["signal"] == "poa_wm2").any()):
        raise NotApplicable(
            "needs sub-daily power or current from two or more panels, or power from one meter with a pyranometer"
        )
    return POWER if len(inverters) > 1 or None not in powers else None


def of_signal(clean_telemetry: pl.LazyFrame, signal: str | None) -> pl.LazyFrame:
    """day, ts, panel and value. Energy that came late and was spread over a silence has no measured shape."""
    rows = clean_telemetry.filter((signal or POWER) == _SIGNAL, _OF_PANEL if signal else ~_OF_PANEL)
    return rows.select("day", "ts", "panel", pl.when(pl.col("flag").ne_missing("spread")).then("value"))


def string_voltage(clean_telemetry: pl.LazyFrame, unit_days: pl.DataFrame) -> float | None:
    """The voltage at which the strings' currents make the site's energy; else the one logged; else None."""
    strings = clean_telemetry.filter(_SIGNAL == CURRENT, _OF_PANEL)
    charge = strings.group_by("day").agg(ah=(pl.col("value") * pl.col("step_s")).sum() / 3600).collect()
    energy = unit_days.group_by("day", "signal", _OF_PANEL).agg(pl.col("energy_kwh").sum())
    days = energy.group_by("day").agg(pl.col("energy_kwh").max()).join(charge, on="day")
    volts = days.filter(pl.col("ah") > 0, pl.col("energy_kwh") > 0).select(1000 * pl.col("energy_kwh") / pl.col("ah"))
    if volts.is_empty():
        volts = clean_telemetry.filter(_SIGNAL == VOLTAGE, pl.col("value") > 0).select("value").collect()
    return volts.select(pl.all().median().round(1)).item()


def panel_power(clean_telemetry: pl.LazyFrame, signal: str | None, string_voltage_v: float | None) -> pl.LazyFrame:
    """The judged readings in W. A current is multiplied by its own voltage, where that is logged."""
    rows = of_signal(clean_telemetry, signal)
    if signal != CURRENT:
        return rows
    key = ["day", "ts", "panel"]
    rows = rows.join(of_signal(clean_telemetry, VOLTAGE).rename({"value": "volts"}), on=key, how="left")
    return rows.select(*key, pl.col("value") * pl.col("volts").fill_null(string_voltage_v or NOMINAL_VOLTAGE_V))
