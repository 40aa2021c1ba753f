"""Martin's method 2: within a weather region, each day's sites fall into a clean and a dirty cluster."""

import numpy as np
import polars as pl

from pvassets.analysis.fleet.dust import soiling_ratios
from pvassets.analysis.fleet.regions import MIN_SITES
from pvassets.analysis.fleet.screening import ALONE, NO_DATA, REASONS, USABLE

DIRTY_BELOW = 0.955
_LEAST_GAP = 0.02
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
    enough = counts >= (1 if paper else np.minimum(np.bincount(block), 3))
    return _labels(np.where(enough, means, np.nan), paper)[:, block]


def _over_best_day(energy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The paper's normalisation, and indices into `REASONS`."""
    best = np.fmax.reduce(energy, axis=1, keepdims=True)
    values = energy / np.where(best > 0, best, np.nan)
    alone = np.where(np.isfinite(values).sum(axis=0) < 2, ALONE, USABLE)
    reasons = np.where(np.isfinite(values), alone, NO_DATA)
    return np.where(reasons == USABLE, values, np.nan), reasons


def _region(rows: pl.DataFrame, paper: bool) -> pl.DataFrame:
    site = (rows["site"].rank("dense") - 1).to_numpy()
    dates = rows["day"].to_numpy()
    days, day = np.arange(dates.min(), dates.max() + 1), (dates - dates.min()).astype(int)
    energy = np.full((site.max() + 1, len(days)), np.nan)
    energy[site, day] = rows["energy_kwh"].to_numpy()
    latitude = float(np.median(rows["latitude"].to_numpy()))
    roofs = np.empty((len(energy), 2))
    roofs[site] = rows.select("tilt", "azimuth").to_numpy()
    values, reasons = _over_best_day(energy) if paper else soiling_ratios(energy, days, latitude, roofs)
    names = pl.Series(_LABELS)
    return rows.select(
        "site",
        "day",
        "region",
        label=names.gather(_labels(values, paper)[site, day]),
        label_14d=names.gather(_fortnight_labels(values, days, paper)[site, day]),
        relative_yield=pl.Series(values[site, day].round(2), nan_to_null=True),
        reason=pl.Series(REASONS).gather(reasons[site, day]),
    )


def soilage_clusters(daily_energy: pl.DataFrame, sites: pl.DataFrame, method: str = "auto") -> pl.DataFrame:
    """site, day, region, label, label_14d, relative_yield and reason, for each row of `daily_energy`.

    `daily_energy` has site, day, energy_kwh, coverage and flag; `sites` has site, region, latitude, and tilt and
    azimuth (null if unknown). The `paper` method clusters energy over the site's best day, and `auto` an estimate of
    the soiling ratio.
    """
    paper, region = method == "paper", pl.col("region")
    whole = (pl.col("flag") == "ok") & (pl.col("coverage") >= 0.95)
    rows = daily_energy.select("site", "day", pl.when(whole).then("energy_kwh"))
    rows = rows.join(sites.select("site", "region", "latitude", "tilt", "azimuth"), on="site")
    judged = region.is_not_null() & (pl.col("site").n_unique().over(region) >= (2 if paper else MIN_SITES))
    alone = rows.filter(~judged).select(
        "site",
        "day",
        "region",
        label=pl.lit("unknown"),
        label_14d=pl.lit("unknown"),
        relative_yield=pl.lit(None, pl.Float64),
        reason=pl.when(region.is_null()).then(pl.lit("no coordinates")).otherwise(pl.lit(REASONS[ALONE])),
    )
    regions = [_region(part, paper) for part in rows.filter(judged).partition_by("region")]
    return pl.concat([alone, *regions]).sort("site", "day")
