"""What a site's shade calls for."""

from collections.abc import Iterator

import polars as pl

from pvassets.analysis.answers.items import Item
from pvassets.analysis.answers.summary import within
from pvassets.config import SiteConfig

TRIM_LOSS = 0.04
_SHADE_GONE = 0.3  # of the modelled shade, on the latest clear days


def _shade_is_gone(ledger: pl.DataFrame, clear_sky_power: pl.DataFrame, clear_days: pl.DataFrame) -> bool:
    """Whether the latest clear days on which the model expects shade have hardly any."""
    modelled = clear_sky_power.drop_nulls("shaded_w").select(
        "day", modelled=1 - pl.col("shaded_w").list.sum() / pl.col("clear_sky_w").list.sum()
    )
    latest = (
        ledger.filter(pl.col("coverage") > 0.9, pl.col("potential_kwh") > 0)
        .join(clear_days.filter("clear"), on="day", how="semi")
        .join(modelled.filter(pl.col("modelled") > 0.03), on="day")
        .sort("day")
        .tail(5)
    )
    share = latest["shade_kwh"] / latest["potential_kwh"] / latest["modelled"]
    return len(share) == 5 and (share < _SHADE_GONE).sum() >= 4


def shade_items(
    site: SiteConfig,
    loss_ledger: pl.DataFrame,
    summary: dict,
    shade_loss: pl.DataFrame,
    clear_sky_power: pl.DataFrame,
    clear_days: pl.DataFrame,
) -> Iterator[Item]:
    loss = shade_loss["loss_fraction"][0] if shade_loss.height else None
    if loss is None or loss < TRIM_LOSS or _shade_is_gone(loss_ledger, clear_sky_power, clear_days):
        return
    year = within(loss_ledger, summary["last_day"], 365).drop_nulls("shade_kwh")
    if year.is_empty():
        kwh, worst = summary["yearly_kwh"] * loss, ""
    else:
        kwh = year.select(pl.col("shade_kwh").sum() / pl.col("coverage").sum().clip(0.25) * 365.25).item()
        months = year.group_by(month=pl.col("day").dt.strftime("%B")).agg(pl.col("shade_kwh", "potential_kwh").sum())
        month = months.sort(pl.col("shade_kwh") / pl.col("potential_kwh").clip(1e-9), "month")["month"][-1]
        worst = f", most of all in {month}"
    yield Item(site.id, "trim", "shade", f"Shade takes {loss:.1%} of a clear-sky year's energy{worst}.", kwh)
