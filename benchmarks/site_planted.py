"""Known shadows and dirt planted in real records: how much of the added loss comes back."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl
import pvlib

from benchmarks.site_sketch import sawtooth
from pvassets.analysis.site.chain import SiteAnalysis, analyse_shade, analyse_site
from pvassets.config import SiteConfig
from pvassets_tests.shared_data import SHARED_DATA, system_50

# Azimuth from, azimuth to, height, and the share of the output that goes.
SHADOWS = {
    "morning tree": (70, 135, 40, 0.7),
    "winter noon wall": (150, 215, 42, 0.5),
    "evening ridge": (205, 300, 45, 0.8),
    "slight chimney": (190, 215, 60, 0.35),
}
DIRT = {"0.1% a day": (0.001, (40, 120)), "0.2% a day": (0.002, (30, 80)), "0.3% a day": (0.003, (20, 60))}


@dataclass(frozen=True)
class Record:
    """The coordinates only place the shadows; the analysis never sees them."""

    name: str
    series: pl.DataFrame
    site: SiteConfig
    latitude: float
    longitude: float


def _series(ts: pl.Series, power_w: pl.Series, timezone: str, step_s: int) -> pl.DataFrame:
    frame = pl.DataFrame({"ts": ts.dt.convert_time_zone("UTC"), "power_w": power_w.cast(pl.Float64)})
    return frame.filter(pl.col("power_w") > -1000).select(
        day=pl.col("ts").dt.convert_time_zone(timezone).dt.date(),
        ts="ts",
        step_s=pl.lit(step_s),
        power_w=pl.col("power_w").clip(0),
    )


def golden() -> Record:
    """NREL PVDAQ system 50, whose logger kept daylight saving under stamps that say -07:00."""
    rows, zone = pl.read_parquet(system_50()), "America/Denver"
    series = _series(rows["measured_on"], rows["ac_power_2"], zone, 900)
    return Record("system 50", series, SiteConfig("golden", zone), 39.74, -105.18)


def inverter_2016() -> Record:
    """A dusty roof from Solar Data Tools' examples. Its coordinates are our estimate."""
    rows, zone = pl.read_csv(SHARED_DATA / "site/inverter_2016.csv", infer_schema_length=None), "Etc/GMT+8"
    ts = rows["measured_on"].str.to_datetime("%m/%d/%y %H:%M").dt.replace_time_zone(zone)
    return Record("inverter_2016", _series(ts, rows[:, 1] * 1000, zone, 300), SiteConfig("west", zone), 33.5, -118.0)


def _shadow(record: Record, before: SiteAnalysis, shape: tuple[float, ...]) -> tuple[np.ndarray, float]:
    """The factor on each reading, and the share of a clear-sky year that it adds to the loss.

    That share is taken from the record's own clear days, month by month, and not from any model.
    """
    rows = record.series.join(before.clock_shifts, on="day").join(before.clear_days, on="day").sort("ts")
    seconds = rows["ts"].dt.epoch("s") + rows["step_s"] // 2 - 60 * rows["shift_minutes"]
    times = pd.to_datetime(seconds.to_numpy(), unit="s", utc=True)
    sun = pvlib.solarposition.ephemeris(times, record.latitude, record.longitude)
    first, last, height, depth = shape
    factor = 1 - depth * (sun["azimuth"].between(first, last) & (sun["elevation"] < height)).to_numpy()
    power, days = pl.col("power_w"), pl.col("day").n_unique()
    months = (
        rows.with_columns(factor=factor)
        .filter("clear")
        .group_by(pl.col("day").dt.month())
        .agg(whole=power.sum() / days, left=(power * pl.col("factor")).sum() / days)
    )
    return factor, 1 - months["left"].sum() / months["whole"].sum()


def _shade(analysis: SiteAnalysis) -> float:
    return analyse_shade(analysis).total()["loss_fraction"][0]


def _dirt(analysis: SiteAnalysis) -> np.ndarray:
    assert analysis.soiling is not None
    return analysis.soiling.ratio


def plant(
    record: Record, shadow: str | None, dirt: str | None, before: SiteAnalysis
) -> Iterator[tuple[str, float, float]]:
    """For shade and for soiling: the added loss and the rise in the estimate, as shares of the potential."""
    factor, shade_added = _shadow(record, before, SHADOWS[shadow]) if shadow else (1.0, 0.0)
    ratio = np.ones(len(before.matrix.days))
    if dirt:
        rate, spell = DIRT[dirt]
        ratio = sawtooth(len(ratio), rate, np.random.default_rng(spell), spell)
    by_reading = ratio[(record.series["day"].to_numpy() - before.matrix.days[0]).astype(int)]
    after = analyse_site(record.series.with_columns(pl.col("power_w") * (factor * by_reading)), record.site)
    yield "shade", shade_added * (1 - _shade(before)), _shade(after) - _shade(before)
    yield "soiling", float(np.nanmean(_dirt(before) * (1 - ratio))), float(np.nanmean(_dirt(before) - _dirt(after)))


def print_table() -> None:
    print("| Record | Shadow | Dirt | Shade added | found | Soiling added | found |\n|---|---|---|---|---|---|---|")
    plans = [(shadow, None) for shadow in SHADOWS] + [(None, dirt) for dirt in DIRT]
    plans += zip(SHADOWS, DIRT, strict=False)
    worst = 0.0
    for record in [golden(), inverter_2016()] if SHARED_DATA.is_dir() else [golden()]:
        before = analyse_site(record.series, record.site)
        for shadow, dirt in plans:
            losses = 100 * np.array([pair for _, *pair in plant(record, shadow, dirt, before)])
            worst = max(worst, np.abs(np.diff(losses)).max())
            figures = " | ".join(f"{loss:.1f}" for loss in losses.ravel())
            print(f"| {record.name} | {shadow or ''} | {dirt or ''} | {figures} |")
    print(f"\nIn points of loss. Worst error: {worst:.1f}.")
