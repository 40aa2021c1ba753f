"""A site's power through each day, as one script a month that its page loads on demand.

A script, because a page opened from disk may not fetch data. A month is written again only when it has changed.
"""

import json
from collections import defaultdict
from datetime import date, timedelta

import numpy as np
import polars as pl

from pvassets.config import SiteConfig
from pvassets.report.folder import Folder
from pvassets.report.packing import packed
from pvassets.report.sources import SAMPLE_TABLES, Row, Source, code_digest, digest

_DAY_S = 86_400
_LONGEST_STEP_S = 6 * 3600  # a longer one draws no curve
_FINEST_STEP_S = 300
_CLEAR_SKY_STEP_S = 900  # the curve is smooth
_REFIT = 0.01  # every update moves the clear-sky model a little; a month is written again once it has moved this much
_USUAL_PANELS = 12  # a month holds the curves of its troubled panels, and others up to this number


def _grid(rows: pl.DataFrame, column: str, site: SiteConfig, first: date, step_s: int) -> Row | None:
    """A column as days by slots of the site's wall clock, less the slots that are dark all month."""
    rows = rows.drop_nulls(column)
    wall = rows["ts"].dt.convert_time_zone(site.timezone).dt.replace_time_zone(None).dt.epoch("s").to_numpy()
    seconds, values = wall - (first - date(1970, 1, 1)).days * _DAY_S, rows[column].to_numpy()
    slots, inside = _DAY_S // step_s, (seconds >= 0) & (seconds < 31 * _DAY_S)
    if not inside.any():
        return None
    seconds, values = seconds[inside], values[inside]
    cells = seconds // _DAY_S * slots + np.minimum(seconds % _DAY_S // step_s, slots - 1)
    counts = np.bincount(cells, minlength=31 * slots)
    means = (np.bincount(cells, values, 31 * slots) / np.where(counts, counts, np.nan)).reshape(31, slots)
    lit = np.flatnonzero((means > 0).any(axis=0))
    start, stop = (max(lit[0] - 1, 0), min(lit[-1] + 2, slots)) if len(lit) else (0, slots)
    middle_s = int(start * step_s + (seconds % step_s).min() + step_s // 2)
    return {"middle": middle_s, "step": step_s, "slots": int(stop - start), "watts": packed(means[:, start:stop])}


def _clear_sky(source: Source, site: SiteConfig, first: date, last: date) -> Row | None:
    curves = source.scan("clear_sky_power", first - timedelta(1), last + timedelta(1))
    days = curves.select("day", watts=pl.col("shaded_w").fill_null(pl.col("clear_sky_w"))).drop_nulls().collect()
    if days.is_empty():
        return None
    # The stored curves follow a lasting drop in capacity, which the chart must show as a loss.
    capacity = pl.col("capacity_ratio")
    whole = source["daily_performance"].select("day", mended=capacity.cum_max() / capacity)
    days = days.join(whole, on="day", how="left").with_columns(pl.col("watts") * pl.col("mended").fill_null(1))
    step_s = _DAY_S // len(days["watts"][0])
    starts = source.scan("power_matrix", first - timedelta(1), last + timedelta(1)).select("day", "start_ts")
    slots = days.join(starts.collect(), on="day").with_columns(slot=pl.int_ranges(pl.col("watts").list.len()))
    slots = slots.explode("watts", "slot").with_columns(
        ts=pl.col("start_ts") + pl.duration(seconds=pl.col("slot") * step_s)
    )
    return _grid(slots, "watts", site, first, max(step_s, _CLEAR_SKY_STEP_S))


def _troubled_panels(source: Source) -> dict[str, set[str]]:
    """By month: those that lost energy, and those whose evidence the work list shows then."""
    losses = source["panel_losses"].select(pl.col("day").dt.truncate("1mo"), "panel").drop_nulls().unique().rows()
    last_day = source.only_row("site_summary").get("last_day")
    listed = source["work_list"].drop_nulls("panel").select("since", "panel").rows() if last_day else []
    found = defaultdict(set)
    for day, panel in (*losses, *((day, panel) for since, panel in listed for day in (since or last_day, last_day))):
        found[f"{day:%Y-%m}"].add(panel)
    return found


def _shown_panels(panels: pl.Series, troubled: set[str]) -> list[str]:
    others = [panel for panel in panels.drop_nulls().unique().sort() if panel not in troubled]
    return sorted([*troubled, *others[: max(_USUAL_PANELS - len(troubled), 0)]])


def _script(source: Source, site: SiteConfig, month: str, troubled: set[str]) -> bytes:
    first = date.fromisoformat(f"{month}-01")
    last = (first + timedelta(31)).replace(day=1) - timedelta(1)
    stored = source.scan("site_series", first, last).select("ts", "step_s", "measured_w")
    series = stored.filter(pl.col("step_s") <= _LONGEST_STEP_S).collect()
    step_s = max(series.select(pl.col("step_s").max()).item() or 0, _FINEST_STEP_S)
    units = source.scan("expected_power", first, last).select("ts", "panel", "expected_w", "actual_w").collect()
    expected = units.drop_nulls("expected_w").group_by("ts").agg(pl.col("expected_w").sum()).sort("ts")
    whole = {
        "measured": _grid(series, "measured_w", site, first, step_s),
        "expected": _grid(expected, "expected_w", site, first, step_s),
        "clear": _clear_sky(source, site, first, last),
    }
    panels = []
    for panel in _shown_panels(units["panel"], troubled):
        own = units.filter(panel=panel)
        curves = {"measured": "actual_w", "expected": "expected_w"}
        panels.append([panel, {name: _grid(own, column, site, first, step_s) for name, column in curves.items()}])
    return f"pvassets.monthLoaded({json.dumps([month, whole, panels], separators=(',', ':'))});\n".encode()


def _levels(ledger: pl.DataFrame) -> dict[str, list[float]]:
    """Each month's clear-sky energy without and with shade, which follow the curves at no cost."""
    potential = pl.col("potential_kwh")
    months = ledger.filter(basis="clear_sky").group_by(pl.col("day").dt.truncate("1mo"))
    sums = months.agg(potential.sum(), shaded=potential.sum() - pl.col("shade_kwh").sum())
    return {f"{month:%Y-%m}": levels for month, *levels in sums.iter_rows()}


def _is_current(stamp: str | None, key: str, levels: list[float]) -> bool:
    stored, *drawn = (stamp or "").split(" ")
    return stored == key and np.allclose(np.array(drawn, float), levels, rtol=_REFIT)


def write_months(folder: Folder, source: Source, site: SiteConfig) -> dict[str, str]:
    """Bring the site's scripts up to date. Returns each month's address below the report's folder."""
    states = defaultdict(list)
    for month, *state in source.file_states(SAMPLE_TABLES):
        states[month].append(state)
    if (source.only_row("site_profile").get("step_s") or 0) > _LONGEST_STEP_S:
        states.clear()
    levels, troubled, names, addresses = _levels(source["loss_ledger"]), _troubled_panels(source), set(), {}
    for month in sorted(states):
        key = digest(code_digest(), site.timezone, states[month], sorted(troubled[month]))
        level = levels.get(month, [0.0, 0.0])
        name, stamp = folder.place(f"data/{site.id}/{month}.js")
        if not _is_current(stamp, key, level):
            stamp = " ".join([key, *(f"{kwh:.5g}" for kwh in level)])
            folder.write(name, stamp, _script(source, site, month, troubled[month]))
        names.add(name)
        addresses[month] = f"{name}?{digest(stamp)[:8]}"  # a browser must not keep the month's old script
    folder.tidy(f"data/{site.id}", names)
    return addresses
