"""The measures of per-panel diagnosis, from the stored tables and the planted truth."""

from collections import Counter
from dataclasses import dataclass

import polars as pl

FAULTS = ("snow", "occlusion", "open_circuit", "outage")
# A panel-day is faulty if faults took this share of its energy, and healthy if they took nothing.
FAULTY_LOSS = 0.05
# A shadow or cover is scored if it took 10% of the power for an hour, in more than a tenth of the panel's best power.
EVENT_S = 3600


@dataclass(frozen=True)
class Tables:
    expected_power: pl.DataFrame
    anomaly_intervals: pl.DataFrame
    panel_faults: pl.DataFrame


def panel_days(truth: pl.DataFrame, panel_faults: pl.DataFrame) -> pl.DataFrame:
    """day, panel, planted (a fault, healthy, or slight) and found. A site-wide row speaks for every panel.

    `truth` has a row per logged sample: day, ts, panel, healthy_w, and the W lost to shadow and to each of FAULTS.
    """
    lost = pl.sum_horizontal(FAULTS)
    days = truth.group_by("day", "panel").agg(pl.col("healthy_w", *FAULTS).sum()).filter(pl.col("healthy_w") > 0)
    worst = pl.concat_list(FAULTS).list.arg_max().replace_strict(dict(enumerate(FAULTS)))
    planted = (
        pl.when(lost >= FAULTY_LOSS * pl.col("healthy_w")).then(worst)
        .when(lost > 0).then(pl.lit("slight")).otherwise(pl.lit("healthy"))
    )  # fmt: skip
    site = panel_faults.filter(pl.col("panel").is_null()).select("day", site_fault="fault")
    days = days.join(panel_faults.select("day", "panel", "fault"), on=["day", "panel"], how="left")
    found = pl.coalesce("fault", "site_fault", pl.lit("healthy"))
    return days.join(site, on="day", how="left").select("day", "panel", planted=planted, found=found)


def events(truth: pl.DataFrame, intervals: pl.DataFrame, step_s: int) -> pl.DataFrame:
    """day, panel, planted (shadow or cover) and found: the cause of the intervals that overlap it most, or missed."""
    covered, healthy = pl.col("snow") + pl.col("occlusion"), pl.col("healthy_w")
    alone = (pl.col("open_circuit") + pl.col("outage")).sum().over("day", "panel") == 0
    single = (covered.sum().over("day", "panel") == 0) | (pl.col("shadow").sum().over("day", "panel") == 0)
    low = truth.filter(
        alone, single, healthy > 0.1 * healthy.max().over("panel"), covered + pl.col("shadow") > 0.1 * healthy
    )
    low = low.filter(pl.len().over("day", "panel") * step_s >= EVENT_S)
    low = low.select(
        "day", "panel", "ts", planted=pl.when(covered > 0).then(pl.lit("cover")).otherwise(pl.lit("shadow"))
    )
    inside = low.join(intervals, on=["day", "panel"]).filter(pl.col("ts").is_between("start_ts", "end_ts", "left"))
    found = inside.group_by("day", "panel").agg(found=pl.col("cause").mode().min())
    planted = low.select("day", "panel", "planted").unique()
    return planted.join(found, on=["day", "panel"], how="left").with_columns(pl.col("found").fill_null("missed"))


def errors(truth: pl.DataFrame, expected_power: pl.DataFrame) -> pl.DataFrame:
    """Per day: the summed absolute error and healthy power, and whether every panel was faulty at some moment.

    A sample without an expectation counts as an expectation of 0.
    """
    rows = truth.join(expected_power.select("ts", "panel", "expected_w"), on=["ts", "panel"], how="left")
    rows = rows.filter(pl.col("healthy_w") > 0)
    return rows.group_by("day").agg(
        error=(pl.col("expected_w").fill_null(0) - pl.col("healthy_w")).abs().sum(),
        healthy=pl.col("healthy_w").sum(),
        site_wide=(pl.sum_horizontal(FAULTS) > 0).all().over("ts").any(),
    )


def tally(truth: pl.DataFrame, tables: Tables, step_s: int) -> Counter:
    """Counts that add up over arrays."""
    counts: Counter = Counter()
    counts.update(("day", *row) for row in panel_days(truth, tables.panel_faults).select("planted", "found").rows())
    found = events(truth, tables.anomaly_intervals, step_s)
    counts.update(("event", *row) for row in found.select("planted", "found").rows())
    for _, error, healthy, site_wide in errors(truth, tables.expected_power).rows():
        counts["error", site_wide] += error
        counts["healthy", site_wide] += healthy
    return counts


def share(counts: Counter, table: str, planted: tuple[str, ...], right: bool = True) -> str:
    rows = {key: count for key, count in counts.items() if key[0] == table and key[1] in planted}
    total, hits = sum(rows.values()), sum(count for key, count in rows.items() if (key[1] == key[2]) == right)
    return f"{hits / total:.{1 if right else 2}%} of {total:,}" if total else "none planted"


def mape(counts: Counter, site_wide: tuple[bool, ...] = (False,)) -> str:
    healthy = sum(counts["healthy", wide] for wide in site_wide)
    return f"{sum(counts['error', wide] for wide in site_wide) / healthy:.2%}" if healthy else "none planted"


def measures(counts: Counter) -> dict[str, str]:
    return {
        "Expected power, MAPE, days with panel faults included": mape(counts),
        "The same, with days of site-wide snow and outage": mape(counts, (False, True)),
        "Faulty panel-days found and rightly named": share(counts, "day", FAULTS),
        **{f"of which {fault}": share(counts, "day", (fault,)) for fault in FAULTS},
        "Healthy panel-days flagged": share(counts, "day", ("healthy",), right=False),
        "Shadows found and named": share(counts, "event", ("shadow",)),
        "Covers found and named": share(counts, "event", ("cover",)),
    }
