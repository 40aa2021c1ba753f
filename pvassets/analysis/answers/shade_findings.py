"""What a site's shade calls for."""

from collections.abc import Iterator

import polars as pl

from pvassets.analysis.answers.items import Item
from pvassets.analysis.answers.summary import within
from pvassets.config import SiteConfig

TRIM_LOSS = 0.04
_SHADE_GONE = 0.3  # of the modelled shade, on the latest clear days
_SHADED_DAY, _LATEST_DAYS = 0.03, 5  # the modelled loss of a day that can tell, and how many such are heard
_WORTH_SAYING = 0.01
_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def _shade_is_gone(ledger: pl.DataFrame, clear_sky_power: pl.DataFrame, clear_days: pl.DataFrame) -> bool:
    """Whether the latest clear days on which the model expects shade have hardly any."""
    modelled = clear_sky_power.drop_nulls("shaded_w").select(
        "day", modelled=1 - pl.col("shaded_w").list.sum() / pl.col("clear_sky_w").list.sum()
    )
    latest = (
        ledger.filter(pl.col("coverage") > 0.9, pl.col("potential_kwh") > 0)
        .join(clear_days.filter("clear"), on="day", how="semi")
        .join(modelled.filter(pl.col("modelled") > _SHADED_DAY), on="day")
        .sort("day")
        .tail(_LATEST_DAYS)
    )
    share = latest["shade_kwh"] / latest["potential_kwh"] / latest["modelled"]
    return len(share) == _LATEST_DAYS and (share < _SHADE_GONE).sum() >= _LATEST_DAYS - 1


def shade_items(
    site: SiteConfig,
    loss_ledger: pl.DataFrame,
    summary: dict,
    shade_loss: pl.DataFrame,
    clear_sky_power: pl.DataFrame,
    clear_days: pl.DataFrame,
) -> Iterator[Item]:
    """A row for obstacles alone. Nobody can trim a skyline, or the next row of panels."""
    found = shade_loss.filter(pl.col("obstacle_fraction") >= TRIM_LOSS)
    if found.is_empty() or _shade_is_gone(loss_ledger, clear_sky_power, clear_days):
        return
    whole, loss, azimuth, top = found.select(
        "loss_fraction", "obstacle_fraction", "obstacle_azimuth", "obstacle_elevation"
    ).row(0)
    year = within(loss_ledger, summary["last_day"], 365).drop_nulls("shade_kwh")
    if year.is_empty():
        kwh, worst = summary["yearly_kwh"] * loss, ""
    else:
        kwh = (
            loss / whole * year.select(pl.col("shade_kwh").sum() / pl.col("coverage").sum().clip(0.25) * 365.25).item()
        )
        months = year.group_by(month=pl.col("day").dt.strftime("%B")).agg(pl.col("shade_kwh", "potential_kwh").sum())
        month = months.sort(pl.col("shade_kwh") / pl.col("potential_kwh").clip(1e-9), "month")["month"][-1]
        worst = f", most of all in {month}"
    rest = f"; a skyline or the next row takes {whole - loss:.1%} more" * (whole - loss >= _WORTH_SAYING)
    next_step = (
        f"From the array, look {_COMPASS[round(azimuth / 45) % 8]} (azimuth {azimuth:.0f}°) for something that reaches "
        f"{top:.0f}° above the horizon. If it cannot be trimmed or moved, dismiss this row."
    )
    evidence = f"Shade takes {loss:.1%} of a clear-sky year's energy{worst}{rest}."
    yield Item(site.id, "trim", "shade", evidence, kwh, next_step=next_step)
