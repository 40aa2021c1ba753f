"""Martin's method 2: within a weather region, each day's sites fall into a clean and a dirty cluster."""

import numpy as np
import polars as pl

from pvassets.analysis.fleet.faults import CAUSES, METER_SPLIT, NONE
from pvassets.analysis.fleet.region import Region, region_of
from pvassets.analysis.fleet.regions import MIN_SITES
from pvassets.analysis.fleet.screening import ALONE, NO_DATA, REASONS, USABLE
from pvassets.analysis.fleet.verdicts import Verdicts, judge

DIRTY_BELOW = 0.955  # soiling ratio: midway between plainly clean (0.975) and plainly dirty (0.93)
_LEAST_GAP = 0.02  # between the two centres; closer ones are one cluster
_WHOLE_DAY = 0.95  # the share of the daylight, and of the energy, that must be measured on the day itself
_FORTNIGHT_DAYS = 3  # the fewest that speak for a fortnight
_WEATHER = {"site": pl.String, "day": pl.Date, **dict.fromkeys(("rain_mm", "air_temp_c", "snowfall_cm"), pl.Float64)}
_EVENTS = {**dict.fromkeys(("site", "kind", "panel"), pl.String), "first_day": pl.Date, "last_day": pl.Date}
_LABELS = ("clean", "dirty", "unknown")
_FIRST_MONDAY = np.datetime64("1970-01-05")


def two_means(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper centre of the best split of each column; NaN is skipped, and fewer than two values give NaN.

    In one dimension the best split is a cut of the sorted values, so all cuts are tried.
    """
    ranked, count = np.sort(values, axis=0), np.isfinite(values).sum(axis=0)
    below, sums = np.arange(1, len(values) + 1)[:, None], np.nancumsum(ranked, axis=0)
    low, high = sums / below, (sums[-1] - sums) / np.maximum(count - below, 1)
    cut = np.where(below < count, below * (count - below) * (high - low) ** 2, -1).argmax(axis=0), np.arange(len(count))
    return np.where(count > 1, low[cut], np.nan), np.where(count > 1, high[cut], np.nan)


def _labels(values: np.ndarray, paper: bool) -> np.ndarray:
    """Indices into `_LABELS`."""
    low, high = two_means(values)
    # A few very dirty roofs would pull the paper's boundary so low that plainly dirty ones count as clean.
    dirty = values < (low + high) / 2 if paper else (values < DIRTY_BELOW) & (high - low >= _LEAST_GAP)
    return np.where(np.isfinite(values) & np.isfinite(low), dirty, 2)


def _fortnight_labels(values: np.ndarray, days: np.ndarray, paper: bool) -> np.ndarray:
    """Fortnights are fixed in the calendar and start on a Monday, so that older data does not move them."""
    _, starts, block = np.unique((days - _FIRST_MONDAY).astype(int) // 14, return_index=True, return_inverse=True)
    counts = np.add.reduceat(np.isfinite(values), starts, axis=1, dtype=int)
    means = np.add.reduceat(np.nan_to_num(values), starts, axis=1) / np.maximum(counts, 1)
    enough = counts >= (1 if paper else np.minimum(np.bincount(block), _FORTNIGHT_DAYS))
    return _labels(np.where(enough, means, np.nan), paper)[:, block]


def _over_best_day(energy: np.ndarray) -> Verdicts:
    """The paper's normalisation, which knows of no loss but dirt."""
    best = np.fmax.reduce(energy, axis=1, keepdims=True)
    values = energy / np.where(best > 0, best, np.nan)
    alone = np.where(np.isfinite(values).sum(axis=0) < 2, ALONE, USABLE)
    reasons, none = np.where(np.isfinite(values), alone, NO_DATA), np.zeros(energy.shape, int)
    return Verdicts(np.where(reasons == USABLE, values, np.nan), reasons, none * 0.0, none, none, none[:, 0])


def _labelled(rows: pl.DataFrame, region: Region, paper: bool) -> pl.DataFrame:
    found, names = _over_best_day(region.energy) if paper else judge(region), pl.Series(_LABELS)
    cells = region.cells(rows)
    causes = pl.Series(found.causes[cells])
    return rows.select(
        "site",
        "day",
        "region",
        label=names.gather(_labels(found.ratio, paper)[cells]),
        label_14d=names.gather(_fortnight_labels(found.ratio, region.days, paper)[cells]),
        relative_yield=pl.Series(found.ratio[cells].round(2), nan_to_null=True),
        reason=pl.Series(REASONS).gather(found.reasons[cells]),
        lasting_loss=pl.when(causes != NONE).then(pl.Series(found.lasting[cells].round(2))),
        lasting_cause=pl.Series(CAUSES).gather(causes),
        lasting_since=pl.when(causes != NONE).then(pl.Series(region.days[found.since[cells]])),
        split_to=pl.when(causes == METER_SPLIT).then(region.names.gather(found.split_to[cells[0]])),
    )


def soilage_clusters(
    daily_energy: pl.DataFrame,
    sites: pl.DataFrame,
    method: str = "auto",
    weather: pl.DataFrame | None = None,
    events: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """A row of the table soilage_clusters for each row of `daily_energy`.

    `daily_energy` has site, day, energy_kwh, coverage and flag; `sites` has site, region, latitude, longitude, and tilt
    and azimuth (null if unknown). The `paper` method clusters energy over the site's best day, and `auto` an estimate
    of the soiling ratio, for which the tables site_weather and events are evidence.
    """
    paper, region = method == "paper", pl.col("region")
    whole = (pl.col("flag") == "ok") & (pl.col("coverage") >= _WHOLE_DAY)
    if "spread_kwh" in daily_energy.columns:
        whole &= pl.col("spread_kwh").fill_null(0) <= (1 - _WHOLE_DAY) * pl.col("energy_kwh").abs()
    rows = daily_energy.select("site", "day", pl.when(whole).then("energy_kwh"))
    rows = rows.join(sites.select("site", "region"), on="site")
    judged = region.is_not_null() & (pl.col("site").n_unique().over(region) >= (2 if paper else MIN_SITES))
    alone = rows.filter(~judged).select(
        "site",
        "day",
        "region",
        label=pl.lit("unknown"),
        label_14d=pl.lit("unknown"),
        relative_yield=pl.lit(None, pl.Float64),
        reason=pl.when(region.is_null()).then(pl.lit("no coordinates")).otherwise(pl.lit(REASONS[ALONE])),
        lasting_loss=pl.lit(None, pl.Float64),
        lasting_cause=pl.lit(None, pl.String),
        lasting_since=pl.lit(None, pl.Date),
        split_to=pl.lit(None, pl.String),
    )
    rows = rows.filter(judged)
    members = rows.select("site", "region").unique()
    known = [
        sites.drop("region"),
        pl.DataFrame(schema=_WEATHER) if weather is None else weather,
        pl.DataFrame(schema=_EVENTS) if events is None else events,
    ]
    by_region = [(table.join(members, on="site").partition_by("region", as_dict=True), table[:0]) for table in known]
    regions = [
        _labelled(part, region_of(part, *(parts.get(key, none) for parts, none in by_region)), paper)
        for key, part in rows.partition_by("region", as_dict=True).items()
    ]
    return pl.concat([alone, *regions]).sort("site", "day")
