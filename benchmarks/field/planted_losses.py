"""Shade, dirt, drops and ageing planted in real records: how much of each comes back, and under what name."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pvlib

from benchmarks.field.runner import FIELD, as_read
from benchmarks.site_sketch import sawtooth
from pvassets.analysis.answers.shade_findings import TRIM_LOSS
from pvassets.analysis.quality import clean_telemetry, site_series
from pvassets.analysis.site.ageing import ageing_ratio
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
SKYLINE = {"level eastern skyline": (0, 180, 20, 0.85)}
DROPS = (0.08, 0.15, 0.4)
AGEING = 0.015  # a year
QUIET_RECORDS = ("australia_3", "china_5", "devon", "sydney", "vermont")
LONG_RECORDS = ("san_diego_1", "san_diego_2", "kelowna")
_WINDOW_DAYS, _WINDOW_STRIDE = 1000, 160


@dataclass(frozen=True)
class Record:
    """The coordinates only place the shadows; the analysis never sees them. Without any, its estimate is used."""

    name: str
    series: pl.DataFrame
    site: SiteConfig
    latitude: float | None = None
    longitude: float | None = None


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


def field_record(name: str) -> Record:
    rows = pl.read_parquet(FIELD / f"{name}.parquet")
    site = SiteConfig(name, rows["timestamp"].dtype.time_zone)
    series = site_series(clean_telemetry(as_read(rows, site), site), site)
    return Record(name, series.select("day", "ts", "step_s", "power_w"), site)


def _shadow(record: Record, before: SiteAnalysis, shape: tuple[float, ...]) -> tuple[np.ndarray, float]:
    """The factor on each reading, and the share of a clear-sky year that it adds to the loss.

    That share is taken from the record's own clear days, month by month, and not from any model.
    """
    by_day = before.clock_shifts.join(before.clear_days, on="day")
    rows = record.series.join(by_day, on="day", how="left", maintain_order="left")
    seconds = rows["ts"].dt.epoch("s") + rows["step_s"] // 2 - 60 * rows["shift_minutes"].fill_null(0)
    times = pd.to_datetime(seconds.to_numpy(), unit="s", utc=True)
    place = before.location if record.latitude is None else record
    sun = pvlib.solarposition.ephemeris(times, place.latitude, place.longitude)
    first, last, height, depth = shape
    # South of the equator the shadows are mirrored, to stay on the sun's path.
    azimuth = sun["azimuth"] if place.latitude > 0 else (180 - sun["azimuth"]) % 360
    factor = 1 - depth * (azimuth.between(first, last) & (sun["elevation"] < height)).to_numpy()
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


def _more_dirt(before: SiteAnalysis, after: SiteAnalysis) -> float:
    return float(np.nanmean(_dirt(before) - _dirt(after)))


def _teeth(dirt: str, days: int) -> np.ndarray:
    rate, spell = DIRT[dirt]
    return sawtooth(days, rate, np.random.default_rng(spell), spell)


def plant(
    record: Record, shadow: str | None, dirt: str | None, before: SiteAnalysis
) -> Iterator[tuple[str, float, float]]:
    """For shade and for soiling: the added loss and the rise in the estimate, as shares of the potential."""
    factor, shade_added = _shadow(record, before, SHADOWS[shadow]) if shadow else (1.0, 0.0)
    ratio = _teeth(dirt, len(before.matrix.days)) if dirt else np.ones(len(before.matrix.days))
    by_reading = ratio[(record.series["day"].to_numpy() - before.matrix.days[0]).astype(int)]
    after = analyse_site(record.series.with_columns(pl.col("power_w") * (factor * by_reading)), record.site)
    yield "shade", shade_added * (1 - _shade(before)), _shade(after) - _shade(before)
    yield "soiling", float(np.nanmean(_dirt(before) * (1 - ratio))), _more_dirt(before, after)


def _scaled(record: Record, by_day: np.ndarray) -> SiteAnalysis:
    at = (record.series["day"] - record.series["day"].min()).dt.total_days().to_numpy()
    return analyse_site(
        record.series.with_columns(pl.col("power_w") * by_day[at.clip(0, len(by_day) - 1)]), record.site
    )


def _shadows(record: Record, before: SiteAnalysis) -> Iterator[dict]:
    was = analyse_shade(before).total().row(0, named=True)
    for name, shape in (SHADOWS | SKYLINE).items():
        factor, added = _shadow(record, before, shape)
        after = analyse_site(record.series.with_columns(pl.col("power_w") * factor), record.site)
        now, added = analyse_shade(after).total().row(0, named=True), added * (1 - was["loss_fraction"])
        trim = now["obstacle_fraction"] >= TRIM_LOSS
        # An obstacle near the threshold may fall on either side of it.
        right = not trim if name in SKYLINE else trim if added > 1.5 * TRIM_LOSS else None
        found = now["loss_fraction"] - was["loss_fraction"]
        yield {"planted": name, "added": added, "found": found, "right": right, "dirt": _more_dirt(before, after)}


def _dirts(record: Record, before: SiteAnalysis) -> Iterator[dict]:
    for name in DIRT:
        ratio = _teeth(name, len(before.matrix.days))
        after, added = _scaled(record, ratio), float(np.nanmean(_dirt(before) * (1 - ratio)))
        unchanged = len(after.performance.capacity_changes()) == len(before.performance.capacity_changes())
        yield {"planted": f"dirt, {name}", "added": added, "found": _more_dirt(before, after), "right": unchanged}


def _drops(record: Record, before: SiteAnalysis) -> Iterator[dict]:
    days = before.matrix.days
    for drop in DROPS:
        first = days[int(0.45 * len(days))]
        after = _scaled(record, np.where(days >= first, 1 - drop, 1))
        near = after.performance.capacity_changes().filter((pl.col("day") - first).abs() <= timedelta(30))
        row = {"planted": f"a lasting drop of {drop:.0%}", "right": len(near) > 0, "dirt": _more_dirt(before, after)}
        yield row | {"added": drop, "found": 1 - near["ratio"].product() if len(near) else None}


def _ageings(record: Record, before: SiteAnalysis) -> Iterator[dict]:
    if before.degradation:
        after = _scaled(record, ageing_ratio(len(before.matrix.days), AGEING))
        row = {"planted": "ageing, a year", "added": AGEING, "dirt": _more_dirt(before, after)}
        if after.degradation:
            rate, low, high = after.degradation
            row |= {"found": rate - before.degradation[0], "right": low <= before.degradation[0] + AGEING <= high}
        yield row


def _print_planted(records: list[Record]) -> None:
    rows = []
    for record in records:
        before = analyse_site(record.series, record.site)
        for change in (_shadows, _dirts, _drops, _ageings):
            rows += [row | {"record": record.name} for row in change(record, before)]
    table = pl.DataFrame(rows, infer_schema_length=None).with_columns(pl.col("added", "found", "dirt") * 100)
    error, right = (pl.col("found") - pl.col("added")).abs(), pl.col("right")
    scores = table.group_by("planted", maintain_order=True).agg(
        pl.col("added", "found").mean(),
        mean_error=error.mean(),
        worst_error=error.max(),
        worst_on=pl.col("record").sort_by(error.fill_null(0)).last(),
        right=pl.format("{} of {}", right.sum(), right.count()),
        most_false_dirt=pl.col("dirt").max(),
    )
    print(f"In points of loss, on {', '.join(record.name for record in records)}. Right is: a trim row for an obstacle")
    print("and none for a skyline; no capacity change for dirt; a drop found within 30 days; ageing in its interval.")
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200, float_precision=1, tbl_formatting="MARKDOWN"):
        print(scores)


def _print_ageing_coverage() -> None:
    """No real record's ageing is known. That of the whole record stands in for it, with a planted rate on top."""
    inside, margins, silent = [], [], 0
    for record in map(field_record, LONG_RECORDS):
        whole, day = analyse_site(record.series, record.site), pl.col("day")
        for turn, start in enumerate(range(0, len(whole.matrix.days) - _WINDOW_DAYS + 1, _WINDOW_STRIDE)):
            first, added = whole.matrix.days[start], AGEING * (turn % 2)
            part = replace(record, series=record.series.filter(day >= first, day < first + _WINDOW_DAYS))
            found = _scaled(part, ageing_ratio(_WINDOW_DAYS, added)).degradation
            silent += found is None
            if found and whole.degradation:
                inside.append(found[1] <= whole.degradation[0] + added <= found[2])
                margins.append((found[2] - found[1]) / 2)
    print(
        f"\nAgeing in spans of {_WINDOW_DAYS} days of {', '.join(LONG_RECORDS)}: the 95% interval holds the whole "
        f"record's rate, plus any planted, in {sum(inside)} of {len(inside)}; it is ±{np.median(margins):.1%} a year "
        f"at the median. {silent} more spans cannot say."
    )


def main() -> None:
    if not SHARED_DATA.is_dir():
        return _print_planted([golden()])
    _print_planted([golden(), inverter_2016(), *map(field_record, QUIET_RECORDS)])
    return _print_ageing_coverage()


if __name__ == "__main__":
    main()
