"""Where files overlap, the later one wins."""

import numpy as np
import polars as pl

from pvassets.analysis.quality.grid import own_steps, spans
from pvassets.analysis.quality.samples import HOUR_S, Samples, changes, ranges

PRODUCTION = ("power_w", "energy_wh", "energy_total_wh")
_QUANTITY = pl.when(pl.col("signal").is_in(PRODUCTION)).then(pl.lit("production")).otherwise("signal")
# Power summed over time and a meter's energy differ by this share at most, where both measure one thing.
_AGREEMENT = 0.03


def _with_spans(rows: pl.DataFrame) -> pl.DataFrame:
    """Add each reading's span, going by its own file. A lone reading has none, and covers an instant."""
    series = ["day", "signal", "panel", "rank"]
    rows = rows.with_columns(number=pl.int_range(pl.len())).with_columns(pl.col("number").first().over(series))
    rows = rows.sort("number", "ts")
    nothing = np.zeros(rows.height, dtype=np.int64)
    day, time = rows["day"].cast(pl.Int32).to_numpy(), rows["ts"].dt.epoch("s").to_numpy()
    unit = np.cumsum(changes(rows["number"].to_numpy())) % 2  # enough to tell each series from the next
    samples = Samples(day, unit, time, nothing, nothing, nothing)
    span = spans(samples, *own_steps(samples))
    alone = (samples.count(samples.to_next > 0) == 0)[samples.series]
    return rows.drop("number").with_columns(span_s=pl.Series(np.where(alone, 0, span)).replace(0, None).cast(pl.Int32))


def _unbeaten(rows: pl.DataFrame, quantity: pl.Expr) -> pl.DataFrame:
    group = ["day", "quantity", "panel"]
    rows = (
        rows.with_columns(quantity=quantity)
        .filter(pl.col("rank") == pl.col("rank").max().over(*group, "ts"))
        .sort(*group, "ts")
    )
    number = rows.select(pl.struct(group).rle_id()).to_series().to_numpy().astype(np.int64)
    begin = (number << 34) + rows["ts"].dt.epoch("s").to_numpy()
    rank = rows["rank"].to_numpy()
    stop = np.searchsorted(begin, begin + rows["span_s"].fill_null(1).to_numpy())
    reading, inside = ranges(np.arange(len(begin)), stop)
    beaten = np.zeros(len(begin), dtype=bool)
    beaten[inside[rank[inside] < rank[reading]]] = True
    # An amount cannot be cut short, so it goes when a later reading falls anywhere in its span.
    is_amount = rows["signal"].is_in(["energy_wh", "rain_mm"]).to_numpy()
    beaten[reading[is_amount[reading] & (rank[inside] > rank[reading])]] = True
    return rows.filter(~beaten).drop("quantity")


def _agreeing(rows: pl.DataFrame) -> pl.DataFrame:
    """The days and panels whose several signals of production give one energy, over the time that they share."""
    series, unit = ["day", "panel", "signal"], ["day", "panel"]
    signal, value, begin, end = pl.col("signal"), pl.col("value"), pl.col("begin"), pl.col("end")
    is_counter = signal == "energy_total_wh"
    seconds = pl.when(is_counter).then(-begin.diff(-1).over(series)).otherwise("span_s")
    amount = pl.when(is_counter).then((-value.diff(-1).over(series)).clip(0)).otherwise(value)
    watts = pl.when(signal == "power_w").then(value).otherwise(amount * HOUR_S / seconds)
    opens, closes = begin.min().over(series).max().over(unit), end.max().over(series).min().over(unit)
    shared_s = (pl.min_horizontal(end, closes) - pl.max_horizontal(begin, opens)).clip(0)
    energy = pl.col("energy")
    return (
        rows.filter(signal.is_in(PRODUCTION))
        .sort("ts")
        .with_columns(begin=pl.col("ts").dt.epoch("s"))
        .with_columns(end=begin + seconds, watts=watts)
        .drop_nulls("end")
        .with_columns(energy=pl.col("watts") * shared_s)
        .group_by(series)
        .agg(energy.sum())
        .group_by(unit)
        .agg(agree=(pl.len() > 1) & (energy.max() > 0) & (energy.min() >= (1 - _AGREEMENT) * energy.max()))
        .filter("agree")
    )


def _standing(rows: pl.DataFrame) -> pl.DataFrame:
    """Power, energy and counters correct each other, unless they agree: then each adds what the others lack."""
    as_one = _unbeaten(rows, _QUANTITY)
    if as_one.height == rows.height or len(set(rows["signal"].unique()) & set(PRODUCTION)) < 2:
        return as_one
    apart = _unbeaten(rows, pl.col("signal"))
    agreeing, unit = _agreeing(apart), ["day", "panel"]
    return pl.concat(
        [
            as_one.join(agreeing, on=unit, how="anti", nulls_equal=True, maintain_order="left"),
            apart.join(agreeing, on=unit, how="semi", nulls_equal=True, maintain_order="left"),
        ]
    )


def resolve_overlaps(rows: pl.DataFrame) -> pl.DataFrame:
    """Keep, for each interval of a panel's signal, the readings of the file with the highest `rank`.

    `rows` has day, ts, panel, signal, value and rank; other columns pass through. Power, energy and counters are one
    quantity where they disagree, but a day's total never displaces finer readings. Older readings fill holes.
    On days that several files share, `span_s` records how long each reading lasts, as their steps may differ.
    """
    rows = rows.with_columns(span_s=pl.lit(None, pl.Int32))
    ranks = rows.group_by("day").agg(shared=pl.col("rank").min() != pl.col("rank").max())
    shared = pl.col("day").is_in(ranks.filter("shared")["day"].implode())
    if not ranks["shared"].any():
        return rows
    kept = _standing(_with_spans(rows.filter(shared)))
    mixed = pl.col("rank").n_unique().over("day", "panel", pl.col("signal").replace(PRODUCTION, ["power_w"])) > 1
    return pl.concat([rows.filter(~shared), kept.with_columns(span_s=pl.when(mixed).then("span_s"))])


def without_repeats(rows: pl.DataFrame) -> pl.DataFrame:
    """Drop each file's days that only repeat the file before it, as most days of a rolling export do."""
    reading = pl.struct("ts", "panel", "signal", "value").hash()
    days = rows.group_by("day", "rank").agg(digest=reading.sum(), count=pl.len()).sort("day", "rank")
    same = pl.all_horizontal(pl.col(name) == pl.col(name).shift() for name in ("day", "digest", "count"))
    repeats = days.filter(same)
    return rows.join(repeats, on=["day", "rank"], how="anti", maintain_order="left") if repeats.height else rows


def replacements(rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """What `resolve_overlaps` keeps, and what gave way, for each day and pair of files that disagree on it.

    The second frame has day, the ranks `later` and `earlier`, the number of `readings` that gave way, how many of those
    `differ` from what stands in their place, and how many of these are of `production`.
    """
    rows = rows.with_row_index("row")
    kept = resolve_overlaps(rows)
    if kept.height == rows.height:
        return kept.drop("row"), pl.DataFrame()
    series, signal = ["day", "quantity", "panel"], pl.col("signal")
    standing = kept.with_columns(quantity=_QUANTITY)
    at_its_instant = standing.group_by(*series, "ts").agg(later=pl.col("rank").max())
    on_its_day = standing.group_by(series).agg(latest=pl.col("rank").max())
    equal = standing.select("ts", "panel", "signal", "value", repeated=True).unique()
    differs = pl.col("repeated").is_null()
    counts = (
        rows.join(kept, on="row", how="anti")
        .with_columns(quantity=_QUANTITY)
        .join(at_its_instant, on=[*series, "ts"], how="left", nulls_equal=True)
        .join(on_its_day, on=series, how="left", nulls_equal=True)
        .join(equal, on=["ts", "panel", "signal", "value"], how="left", nulls_equal=True)
        .group_by("day", later=pl.coalesce("later", "latest"), earlier="rank")
        .agg(
            readings=pl.len(),
            differ=differs.sum(),
            production=(differs & signal.is_in([*PRODUCTION, "energy_day_wh"])).sum(),
        )
    )
    return kept.drop("row"), counts.filter(pl.col("differ") > 0).sort("day", "later", "earlier")
