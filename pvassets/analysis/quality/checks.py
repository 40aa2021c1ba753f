"""Checks on a site's data, in words for its owner."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from pvassets.analysis.quality.samples import DAY_S, HOUR_S
from pvassets.config import SiteConfig, site_key

CHECK_NAMES = ("few_readings_flagged", "daylight_covered", "dark_at_night", "power_matches_energy", "days_possible")
MOST_FLAGGED = 0.05
LEAST_COVERAGE = 0.8
MOST_AT_NIGHT = 0.01
MOST_MISMATCH = 0.1
MOST_FROM_BATTERY = 0.2  # of the energy at night; a load that runs evenly has a quarter from 22:00 to 04:00
DEAD_OF_NIGHT_H = (23, 0, 1)

Verdict = tuple[bool, str, dict[str, Any]]


class Finding(NamedTuple):
    name: str
    passed: bool
    message: str
    figures: dict[str, Any]


def _flagged(unit_days: pl.DataFrame) -> Verdict:
    by_signal = unit_days.group_by("signal").agg(pl.col("samples", "flagged").sum()).filter(pl.col("samples") > 0)
    if by_signal.is_empty():
        return False, "There are no usable readings.", {}
    worst = (
        by_signal.with_columns(share=pl.col("flagged") / pl.col("samples")).sort("share", "signal").row(-1, named=True)
    )
    figures = {"flagged": int(by_signal["flagged"].sum()), "worst_share": round(worst["share"], 4)}
    if not worst["flagged"]:
        return True, "No reading is unusable.", figures
    message = f"{worst['share']:.1%} of the {worst['signal']} readings are unusable; clean_telemetry.flag says why."
    if "dropped_kwh" in unit_days.columns and (kwh := unit_days["dropped_kwh"].sum()):
        message += f" The unusable readings of production state {kwh:,.1f} kWh, which is left out."
    return worst["share"] <= MOST_FLAGGED, message, figures


def _covered(daily: pl.DataFrame) -> Verdict:
    if daily.is_empty():
        return False, "There is no usable power or energy.", {}
    coverage, empty = float(daily["coverage"].to_numpy().mean()), daily["energy_kwh"].null_count()
    message = f"{coverage:.0%} of the daylight has data; {empty:,} of {daily.height:,} days have none."
    return coverage >= LEAST_COVERAGE, message, {"coverage": round(coverage, 4), "days_without_data": empty}


def _sun_height(seconds: np.ndarray, latitude: float, longitude: float) -> np.ndarray:
    """The sine of the sun's elevation, to about 4 degrees: the equation of time is left out."""
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (seconds / DAY_S + 10) / 365.2422)
    hour_angle = 2 * np.pi * (seconds % DAY_S / DAY_S - 0.5) + np.radians(longitude)
    north = np.radians(latitude)
    return np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour_angle)


def _dark(series: pl.DataFrame, site: SiteConfig) -> Verdict:
    lit = series.select("ts", "step_s", "power_w").filter(pl.col("power_w") > 0, pl.col("step_s") <= HOUR_S)
    if lit.is_empty():
        return True, "There is no production within the day to judge by.", {}
    lit = lit.gather_every(1 + lit.height // 100_000)
    middle = lit["ts"].dt.epoch("s").to_numpy() + lit["step_s"].to_numpy() // 2
    local = lit["ts"].dt.convert_time_zone(site.timezone).dt.time().cast(pl.Int64).to_numpy() / 1e9
    hour = (local + lit["step_s"].to_numpy() / 2) / HOUR_S
    energy = lit["power_w"].to_numpy() * lit["step_s"].to_numpy()
    if site.latitude is not None and site.longitude is not None:
        night = _sun_height(middle, site.latitude, site.longitude) < np.sin(np.radians(-6))
    else:
        night = (hour >= 22) | (hour < 4)
    share = float(energy[night].sum() / energy.sum())
    centre = float(np.angle((energy * np.exp(2j * np.pi * hour / 24)).sum()) * 12 / np.pi % 24)
    figures = {"share_at_night": round(share, 4), "centre_hour": round(centre, 2)}
    several_days = middle.max() - middle.min() > 2 * DAY_S
    clock = f"{int(centre):02}:{int(centre % 1 * 60):02}"
    message = f"{share:.1%} of the energy is made at night, and production centres on {clock}"
    if share <= MOST_AT_NIGHT and (8.75 <= centre <= 16.25 or not several_days):
        return True, f"{message}.", figures
    # A wrong clock moves the whole curve, but a battery gives out a thin share all through the night.
    hours_lit = np.unique(hour[night].astype(int) % 24)
    if 8.75 <= centre <= 16.25 and np.isin(DEAD_OF_NIGHT_H, hours_lit).all():
        cause = "A battery behind the meter does this, and so does a column that is not production"
        return share <= MOST_FROM_BATTERY, f"{message}. {cause}.", figures
    fix = (
        f'If the stamps are in UTC, pass --clock UTC, or write clock = "UTC" under [{site_key(site.id)}] in fleet.toml'
        if site.clock is None
        else f"Check timezone and clock under [{site_key(site.id)}] in fleet.toml"
    )
    return False, f"The sun seems to shine at the wrong hours: {message} in {site.timezone}. {fix}.", figures


def _matches(unit_days: pl.DataFrame) -> Verdict:
    power, meter = pl.col("energy_kwh"), pl.col("metered_kwh")
    both = unit_days.filter(power.is_not_null(), meter.is_not_null(), pl.max_horizontal(power, meter) > 0)
    if both.is_empty():
        return True, "No day has both power and energy.", {}
    # Dull days differ by the counter's rounding alone.
    margin = MOST_MISMATCH * pl.max_horizontal(power, meter, power.median().over("panel"))
    apart = both.filter((power - meter).abs() > margin)
    figures = {"days_compared": both.height, "days_apart": apart.height}
    if apart.height <= 0.1 * both.height:
        return True, f"Power and energy agree on {both.height - apart.height:,} of {both.height:,} days.", figures
    day, kwh, metered = apart.sort((power - meter).abs(), "day").select("day", power, meter).row(-1)
    message = (
        f"Power and energy differ by more than {MOST_MISMATCH:.0%} on {apart.height:,} of {both.height:,} days: "
        f"on {day} the power sums to {kwh:,.1f} kWh and the energy column to {metered:,.1f} kWh. "
        "The power is used. Check both units, or map the wrong column to ignore."
    )
    return False, message, figures


def _possible(daily: pl.DataFrame) -> Verdict:
    left_out = daily.filter(pl.col("flag").is_in(["impossible", "stuck"]))
    days, kwh = left_out["day"], round(float(left_out["dropped_kwh"].sum()), 3)
    if days.is_empty():
        return True, "Every day's energy is possible.", {"days": 0}
    listed = ", ".join(map(str, days.head(5))) + (f" and {len(days) - 5:,} more" if len(days) > 5 else "")
    return (
        False,
        f"The energy of {listed} is impossible or stuck, and is left out: {kwh:,} kWh.",
        {"days": len(days), "kwh": kwh},
    )


def quality_findings(
    site_series: pl.DataFrame, unit_days: pl.DataFrame, daily_energy: pl.DataFrame, site: SiteConfig
) -> list[Finding]:
    """One finding for each of `CHECK_NAMES`, over a site's whole history."""
    verdicts = (
        _flagged(unit_days),
        _covered(daily_energy),
        _dark(site_series, site),
        _matches(unit_days),
        _possible(daily_energy),
    )
    return [Finding(name, *verdict) for name, verdict in zip(CHECK_NAMES, verdicts, strict=True)]
