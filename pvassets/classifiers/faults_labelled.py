"""Fitting the fault classifier to a user's own labels, and scoring it on days that it has not seen."""

import csv
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from pvassets.analysis.forest import Forest
from pvassets.analysis.panels import anomalies, faults
from pvassets.analysis.panels.diagnose import Classifier, performances, shadow_chance
from pvassets.analysis.panels.faults import FAULTS, NORMAL, name_faults
from pvassets.analysis.panels.model import stored_latitude
from pvassets.analysis.panels.verdicts import Circumstances
from pvassets.classifiers.faults import KIND, load_classifier
from pvassets.classifiers.faults_simulated import grow_forest
from pvassets.classifiers.store import load_arrays, shipped_path
from pvassets.config import Fleet, SiteConfig
from pvassets.errors import PvassetsError
from pvassets.warehouse.store import Warehouse

_SPELLINGS = {name: name for name in FAULTS} | dict.fromkeys((NORMAL, "healthy", "none", "ok", "shadow"), NORMAL)
_LONGEST_DAYS = 3660
_FOLDS = 5
_LABEL_SCHEMA = {"site": pl.String, "day": pl.Date, "panel": pl.String, "label": pl.String, "line": pl.Int64}


@dataclass(frozen=True)
class Fitted:
    """`outcomes` has a row per labelled panel-day with data: label, and the verdicts `shipped` and `held_out`."""

    classifier: Classifier
    outcomes: pl.DataFrame
    unmatched_lines: list[int]


def _day(text: str, place: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise PvassetsError(f"{place}: {text!r} is no date. Write it as 2024-01-31.") from None


def _label_rows(path: Path, sites: Collection[str], site: str | None) -> Iterator[tuple]:
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except UnicodeDecodeError as error:
        raise PvassetsError(f"{path}: byte {error.start} is not UTF-8. Save the labels as a UTF-8 CSV file.") from None
    reader = csv.reader(lines, delimiter=max(",;\t", key="".join(lines[:1]).count))
    header = [name.strip().lower() for name in next(reader, [])]
    needed = ["day", "panel", "fault", *(["site"] if site is None and len(sites) != 1 else [])]
    if missing := [name for name in needed if name not in header]:
        raise PvassetsError(
            f"{path}, line 1: there is no column {missing[0]}. Start the file with: site,day,panel,fault"
        )
    for cells in reader:
        row, place = dict(zip(header, map(str.strip, cells), strict=False)), f"{path}, line {reader.line_num}"
        if not any(row.values()):
            continue
        named = row.get("site") or site or (next(iter(sites)) if len(sites) == 1 else "")
        if named not in sites:
            raise PvassetsError(
                f"{place}: site {named!r} is not in fleet.toml. Use one of {', '.join(list(sites)[:8])}."
            )
        label = _SPELLINGS.get(row.get("fault", "").lower().replace(" ", "_").replace("-", "_"))
        if label is None:
            choices = ", ".join((*FAULTS, NORMAL))
            raise PvassetsError(f"{place}: fault {row.get('fault', '')!r} is unknown. Write one of {choices}.")
        first = _day(row.get("day", ""), place)
        last = _day(row["last_day"], place) if row.get("last_day") else first
        if not 0 <= (last - first).days < _LONGEST_DAYS:
            raise PvassetsError(f"{place}: last_day must be from day to ten years after it. Check both dates.")
        if site in (None, named):
            for offset in range((last - first).days + 1):
                yield named, first + timedelta(offset), row.get("panel") or None, label, reader.line_num


def read_labels(path: Path, sites: Collection[str], site: str | None = None) -> pl.DataFrame:
    """site, day, panel (null: all panels), label and line, from a CSV file; with `site`, that site's rows only."""
    try:
        labels = pl.DataFrame(list(_label_rows(path, sites, site)), schema=_LABEL_SCHEMA, orient="row")
    except csv.Error as error:
        raise PvassetsError(f"{path} is no CSV file ({error}). Save the labels as CSV.") from None
    if labels.is_empty():
        raise PvassetsError(f"{path} has no labels{f' for site {site}' if site else ''}. Add a line per panel-day.")
    clashes = labels.filter(pl.col("label").n_unique().over("site", "day", "panel") > 1).sort("site", "day", "panel")
    if len(clashes):
        first = clashes.row(0, named=True)
        other = clashes.filter(pl.col("label") != first["label"])["line"][0]
        raise PvassetsError(
            f"{path}, lines {first['line']} and {other}: two labels for one panel on {first['day']}. Keep one."
        )
    return labels


def _panel_days(
    warehouse: Warehouse, site: SiteConfig, first: date, last: date, cause: Forest
) -> Iterator[pl.DataFrame]:
    """day, panel and features (null without an anomaly) of each panel-day with readings."""
    span = first - timedelta(anomalies.CONTEXT_DAYS), last
    expected = warehouse.read("expected_power", [site.id], *span)
    if expected.is_empty():
        return
    latitude = stored_latitude(warehouse.scan("panel_model_data", [site.id]))
    known = Circumstances.of(warehouse.read("panel_models", [site.id]), latitude)
    for performance in performances(expected, site.timezone, known.resolution_w):
        intervals, axes = anomalies.find_intervals(performance), performance.axes
        shadow = shadow_chance(cause, performance, intervals)
        sensors = warehouse.read("site_series", [site.id], *span)
        found = faults.candidates(performance, intervals, shadow, sensors, latitude)
        odd = pl.DataFrame(
            {"day": axes.dates(found.day), "panel": axes.names(found.panel), "features": found.features.to_struct()}
        )
        day, panel = np.nonzero(performance.due.any(-1))
        seen = pl.DataFrame({"day": axes.dates(day), "panel": axes.names(panel)}).filter(pl.col("day") >= first)
        yield seen.join(odd, on=["day", "panel"], how="left", nulls_equal=True)


def _examples(warehouse: Warehouse, fleet: Fleet, labels: pl.DataFrame, cause: Forest) -> pl.DataFrame:
    """The labels with their features. A panel's own label overrides one for the whole site."""
    found = []
    for (site, _), rows in labels.group_by("site", pl.col("day").dt.truncate("1mo").alias("month")):
        for days in _panel_days(warehouse, fleet.sites[site], min(rows["day"]), max(rows["day"]), cause):
            own = days.join(rows.drop_nulls("panel"), on=["day", "panel"])
            shared = days.join(rows.filter(pl.col("panel").is_null()).drop("panel"), on="day")
            found.append(pl.concat([own, shared]).unique(["day", "panel"], keep="first", maintain_order=True))
    if not sum(map(len, found)):
        raise PvassetsError(
            "No label matches a day and panel with expected power. Run `pvassets run` first, and check the names: "
            '`pvassets sql "SELECT site, panel, first_day, last_day FROM panel_models"`.'
        )
    return pl.concat(found).sort("site", "day", "panel")


def fit_to_labels(warehouse: Warehouse, fleet: Fleet, labels: pl.DataFrame) -> Fitted:
    """A fault forest from the labels and the shipped simulated examples, which keep the classes that labels lack.

    Folds are blocks of whole days, so that the panels and most days of one incident fall on one side.
    """
    shipped, arrays = load_classifier(), load_arrays(shipped_path(KIND))
    examples = _examples(warehouse, fleet, labels, shipped.cause)
    day_rank = examples.select(pl.struct("site", "day").rle_id()).to_series().to_numpy()
    odd = examples["features"].is_not_null().to_numpy()
    if len(np.unique(day_rank[odd])) < 2:
        raise PvassetsError(
            "Fewer than two of the labelled days show a loss of power, so there is nothing to learn and hold out. "
            "Label more faulty days."
        )
    features, truth = examples["features"].drop_nulls().struct.unnest(), examples["label"].to_numpy().astype(str)[odd]
    simulated = arrays["example_features"].astype(np.float32), arrays["example_labels"]

    def grown(rows: np.ndarray) -> Forest:
        weight = np.clip(len(simulated[1]) / rows.sum(), 1, 20)
        weights = np.concatenate([np.ones(len(simulated[1])), np.full(rows.sum(), weight)])
        return grow_forest(
            np.vstack([simulated[0], features.to_numpy()[rows]]), np.append(simulated[1], truth[rows]), weights
        )

    verdicts = np.full((2, len(examples)), NORMAL, object)
    verdicts[0, odd] = name_faults(shipped.fault, features)[0]
    days = np.unique(day_rank[odd])
    for block in np.array_split(days, min(_FOLDS, len(days))):
        held = np.isin(day_rank[odd], block)
        verdicts[1, np.flatnonzero(odd)[held]] = name_faults(grown(~held), features.filter(held))[0]
    outcomes = examples.select("label").with_columns(
        pl.Series(name, row.astype(str)) for name, row in zip(("shipped", "held_out"), verdicts, strict=True)
    )
    unmatched = sorted(set(labels["line"]) - set(examples["line"]))
    return Fitted(replace(shipped, fault=grown(np.ones(len(truth), bool))), outcomes, unmatched)
