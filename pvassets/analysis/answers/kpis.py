"""A site's monthly figures. Yield and the performance ratios are those of IEC 61724-1."""

from collections import defaultdict
from typing import Any

import polars as pl

from pvassets.analysis.answers.plane_of_array import tilted_irradiation
from pvassets.config import SiteConfig

POWER_PER_DEGREE = -0.004  # usual for crystalline silicon; data sheets give -0.003 to -0.0045
_WARMING_C_PER_WM2 = 0.03  # a module over the air, on an open rack in a light wind
_BLIND = 0.05  # of the nameplate: with more power than this, a sensor that reads no light is broken
_LEAST_SENSED = 0.5  # of a month's energy: with irradiance for less, its ratio comes from the level irradiation
_WHOLE_DAY = 0.95  # coverage at which a day's energy can be held against the whole day's light
MOST_CREDIBLE_RATIO = 1.05
TOO_HIGH = "too high to be true, so check the nameplate and the sensor's plane"
_FROM_AIR = 0.05  # share of the light with a modelled module temperature, above which that is said

_RATIOS = ("performance_ratio", "performance_ratio_25c")
_PER_KWP = ("specific_yield_kwh_per_kwp", *_RATIOS)
_MONTH = pl.col("day").dt.truncate("1mo").alias("month")

Row = dict[str, Any]


def _sensor_days(site_series: pl.DataFrame, nameplate_kw: float | None) -> pl.DataFrame:
    """Each day's energy and light, over the intervals that have both."""
    power, light, level, module = (pl.col(name) for name in ("power_w", "poa_wm2", "ghi_wm2", "module_temp_c"))
    kilo_hours = pl.col("step_s") / 3.6e6
    blind = (light <= 0) & (power.filter(light <= 0).max() > _BLIND * 1000 * (nameplate_kw or float("inf")))
    paired = (power.is_not_null() & light.is_not_null() & ~blind).fill_null(False)
    warmth = module.fill_null(pl.col("air_temp_c") + _WARMING_C_PER_WM2 * light)
    warm = paired & warmth.is_not_null()
    kwh, sun = power * kilo_hours, light.clip(0) * kilo_hours
    level_throughout = (level > 0).fill_null(False).filter(power > 0).mean() >= _WHOLE_DAY
    by_day = (power > 0) | ((light > 0) & power.is_not_null())
    sensed_days = site_series.filter(light.is_not_null() | level.is_not_null())["day"].unique().implode()
    return (
        site_series.filter(pl.col("day").is_in(sensed_days))
        .group_by("day")
        .agg(
            lit_kwh=kwh.filter(paired).sum(),
            sun=sun.filter(paired).sum(),
            lit_share=paired.filter(by_day).mean(),
            warm_kwh=kwh.filter(warm).sum(),
            warm_sun=(sun * (1 + POWER_PER_DEGREE * (warmth - 25))).filter(warm).sum(),
            warm_share=warm.filter(by_day).mean(),
            sun_by_air=sun.filter(warm & module.is_null()).sum(),
            own_ghi=pl.when(level_throughout).then((level.clip(0) * kilo_hours).sum()),
        )
    )


def _plane(site: SiteConfig, site_profile: pl.DataFrame) -> tuple[float, float, float] | None:
    profile = next(site_profile.iter_rows(named=True), {})
    angles = [
        profile.get(name) if getattr(site, name) is None else getattr(site, name)
        for name in ("latitude", "tilt", "azimuth")
    ]
    if None in angles or profile.get("mount") in ("tracker", "two_planes"):
        return None
    latitude, tilt, azimuth = angles
    return latitude, tilt, azimuth  # type: ignore[return-value]


def _with_modelled_sun(days: pl.DataFrame, plane: tuple[float, float, float] | None) -> pl.DataFrame:
    whole = pl.col("energy_kwh").is_not_null() & (pl.col("coverage") >= _WHOLE_DAY)
    days = days.with_columns(ghi=pl.when(whole).then(pl.coalesce("own_ghi", "ghi_kwh_m2")))
    if plane is None or not days["ghi"].count():
        return days.with_columns(modelled_sun=pl.lit(None, pl.Float64))
    sun = tilted_irradiation(days["day"].to_numpy(), days["ghi"].to_numpy(), *plane)
    return days.with_columns(modelled_sun=pl.Series(sun, nan_to_null=True))


def _excused(events: pl.DataFrame) -> pl.Expr:
    """Days whose stops are not the plant's doing."""
    planned = events.filter(pl.col("kind").is_in(["planned_outage", "curtailed"]), pl.col("panel").is_null())
    logged = [pl.col("day").is_between(*span) for span in planned.select("first_day", "last_day").iter_rows()]
    return pl.any_horizontal(pl.col("snow_kwh").fill_null(0) > 0, *logged)


def _share(part: float | None, whole: float | None) -> float | None:
    return part / whole if part is not None and whole else None


def _ratios(sums: Row, row: Row, missing: dict[str, str], estimated: dict[str, list[str]]) -> None:
    """The performance ratios for 1 kWp."""
    sensed = sums["sun"] > 0 and (sums["lit_share"] >= _LEAST_SENSED * sums["coverage"] or not sums["modelled_sun"])
    if sensed:
        row.update(performance_ratio=sums["lit_kwh"] / sums["sun"], irradiation_kwh_m2=sums["sun"])
        row["performance_ratio_coverage"] = sums["lit_share"] / sums["days"]
    elif sums["modelled_sun"]:
        row.update(performance_ratio=sums["modelled_kwh"] / sums["modelled_sun"])
        row.update(irradiation_kwh_m2=sums["modelled_sun"])
        row["performance_ratio_coverage"] = sums["modelled_days"] / sums["days"]
        estimated["performance_ratio"].append("the light in the array's plane is modelled from that on the level")
    elif sums["ghi"]:
        missing["performance_ratio"] = "needs poa_wm2, or the latitude, tilt and azimuth of one fixed plane"
    else:
        missing["performance_ratio"] = "needs irradiance, from a sensor or from `weather` in fleet.toml"
    if sums["warm_sun"] > 0:
        row["performance_ratio_25c"] = sums["warm_kwh"] / sums["warm_sun"]
        row["performance_ratio_25c_coverage"] = sums["warm_share"] / sums["days"]
        estimated["performance_ratio_25c"].append(f"assumes {POWER_PER_DEGREE:.1%} of power per °C")
        if sums["sun_by_air"] > _FROM_AIR * sums["sun"]:
            estimated["performance_ratio_25c"].append("the modules' temperature is modelled from the air's")
    else:
        missing["performance_ratio_25c"] = "needs poa_wm2 with a module or air temperature"


def _month(site: SiteConfig, sums: Row, behind_battery: bool) -> Row:
    missing: dict[str, str] = {}
    estimated: dict[str, list[str]] = defaultdict(list)
    row = {"month": sums["month"], "coverage": sums["coverage"] / sums["days"]}
    if not sums["energy_days"]:
        return row | {"missing": "energy_kwh: the month has no usable data"}
    row |= dict.fromkeys(("energy_kwh", "specific_yield_kwh_per_kwp"), sums["energy_kwh"])
    _ratios(sums, row, missing, estimated)
    row["nameplate_kwp"] = nameplate = site.dc_capacity_kw or site.capacity_kw
    for name in (name for name in _PER_KWP if name in row):
        row[name] = _share(row[name], nameplate)
        if nameplate is None:
            missing[name] = "needs dc_capacity_kw in fleet.toml"
            estimated.pop(name, None)
        elif site.dc_capacity_kw is None:
            estimated[name].append("capacity_kw stands in for dc_capacity_kw")
    if (row.get("performance_ratio") or 0) > MOST_CREDIBLE_RATIO:
        estimated["performance_ratio"].append(TOO_HIGH)
    if behind_battery:
        missing["availability"] = "a meter behind a battery does not show when the array produced"
    elif sums["daylight_h"]:
        row["availability"] = 1 - sums["down_h"] / sums["daylight_h"]
        row["technical_availability"] = _share(sums["own_up_h"], sums["own_daylight_h"])
        if sums["whole_days"] > sums["energy_days"] / 2:
            estimated["availability"].append("counted in whole days, for want of power through the day")
    else:
        missing["availability"] = "needs data in daylight"
    if sums["clipped_days"]:
        row["clipped_kwh"] = sums["clipped_kwh"]
        if sums["clipped_kwh"]:
            estimated["clipped_kwh"].append("modelled, since no meter sees it")
    else:
        missing["clipped_kwh"] = "needs power through the day, and a clear-sky model"
    row["missing"] = "; ".join(f"{name}: {why}" for name, why in missing.items()) or None
    row["estimated"] = "; ".join(f"{name}: {', and '.join(why)}" for name, why in estimated.items()) or None
    return row


def monthly_kpis(
    site: SiteConfig,
    daily_energy: pl.DataFrame,
    site_series: pl.DataFrame,
    daylight_hours: pl.DataFrame,
    site_profile: pl.DataFrame,
    limit_losses: pl.DataFrame,
    loss_ledger: pl.DataFrame,
    site_weather: pl.DataFrame,
    events: pl.DataFrame,
) -> list[Row]:
    """The rows of site_kpis, without their null columns. Time without data counts for nothing, good or bad."""
    days = daily_energy.select("day", "energy_kwh", "coverage")
    for more in (
        _sensor_days(site_series, site.dc_capacity_kw or site.capacity_kw),
        daylight_hours,
        limit_losses.select("day", "clipped_kwh"),
        loss_ledger.select("day", "snow_kwh"),
        site_weather.select("day", "ghi_kwh_m2"),
    ):
        days = days.join(more, on="day", how="left", maintain_order="left")
    days = _with_modelled_sun(days, _plane(site, site_profile))
    days = days.with_columns(pl.col("lit_share", "warm_share") * pl.col("coverage"))
    own, modelled = ~_excused(events), pl.col("modelled_sun").is_not_null()
    months = days.group_by(_MONTH, maintain_order=True).agg(
        pl.col(pl.Float64).sum(),
        days=pl.col("day").first().dt.month_end().dt.day(),
        energy_days=pl.col("energy_kwh").count(),
        clipped_days=pl.col("clipped_kwh").count(),
        whole_days=pl.col("whole_day").sum(),
        modelled_days=modelled.sum(),
        modelled_kwh=pl.col("energy_kwh").filter(modelled).sum(),
        own_daylight_h=pl.col("daylight_h").filter(own).sum(),
        own_up_h=(pl.col("daylight_h") - pl.col("down_h")).filter(own).sum(),
    )
    behind_battery = "battery" in site_profile.columns and bool(site_profile["battery"].any())
    return [_month(site, sums, behind_battery) for sums in months.iter_rows(named=True)]
