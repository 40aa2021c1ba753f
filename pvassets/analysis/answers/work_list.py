"""The fleet's work list: each site's own findings, what only the fleet shows, and the ranking."""

import re
from collections.abc import Iterator
from datetime import date, timedelta

import polars as pl

from pvassets.analysis.answers.items import Item, count, item_rows
from pvassets.analysis.answers.neighbour_findings import neighbour_items, not_overruled
from pvassets.config import Fleet

# A record that ended longer than this before the fleet's newest data is history, and no silent logger.
_HISTORY_DAYS = 90
# The other checks cover a site's whole past, which nobody can mend; its recent gaps are among its own findings.
_MENDABLE_CHECKS = ("dark_at_night", "power_matches_energy")
_NEXT_STEPS = {
    "stale": "Check that the logger is online, and that its exports still reach the inbox.",
    "refused_file": "Mend the file or the setting that the reason names; `pvassets inspect FILE` shows how it is read.",
    "refused_event": "Mend or delete that line of events.csv.",
    "config": "Mend that key in fleet.toml; until then the site is not analysed.",
    "failed_analysis": "Read the error in `pvassets status`, mend its cause and run again.",
    "failed_source": "Check its address and credentials in fleet.toml, and that it is up; each run tries it again.",
    "failed_check": "Hold one day of the file against the inverter's display: its zone, its unit and its column.",
}


def _check_data(site: str, problem: str, evidence: str, since: date | None = None) -> Item:
    return Item(site, "check_data", problem, evidence, since=since, next_step=_NEXT_STEPS[problem])


def _stale(fleet: Fleet, summary: pl.DataFrame) -> Iterator[Item]:
    newest = max(summary["last_day"], default=None)
    for site, last_day in summary.select("site", "last_day").iter_rows():
        behind = (newest - last_day).days
        if fleet.sites[site].stale_after_days < behind <= _HISTORY_DAYS + fleet.sites[site].stale_after_days:
            evidence = f"Its data ends on {last_day}, {count(behind, 'day')} before the fleet's newest."
            yield _check_data(site, "stale", evidence, since=last_day + timedelta(1))


def _one_sentence(text: str | None) -> str:
    text = " ".join((text or "no reason was given").split()).rstrip(".")
    return re.sub(r"\. ([A-Z])(?=[a-z])", lambda start: f"; {start[1].lower()}", text)


def _blocked(status: pl.DataFrame, checks: pl.DataFrame, files: pl.DataFrame) -> Iterator[Item]:
    for (site,), refused in files.filter(pl.col("status") == "refused").sort("file").group_by("site"):
        which = "A file was" if refused.height == 1 else f"{refused.height:,} files were"
        if site is not None:
            yield _check_data(site, "refused_file", f"{which} refused: {_one_sentence(refused['reason'][0])}.")
    failures, of_source = status.filter(status="failed").sort("analysis"), pl.col("analysis").str.starts_with("source ")
    for site, source, reason in (
        failures.filter(of_source).unique("site", keep="first")["site", "analysis", "reason"].rows()
    ):
        yield _check_data(site, "failed_source", f"The {source} failed: {_one_sentence(reason)}.")
    for (site,), failed in failures.filter(~of_source).group_by("site"):
        names, reason = failed["analysis"].to_list(), _one_sentence(failed["reason"][0])
        if names[0] == "configuration":
            yield _check_data(site, "config", f"{reason}.")
        else:
            yield _check_data(site, "failed_analysis", f"{', '.join(names)} failed: {reason}.")
    failing = checks.filter(~pl.col("passed"), pl.col("check_name").is_in(_MENDABLE_CHECKS))
    for site, message in failing.sort("check_name").unique("site", keep="first").select("site", "message").iter_rows():
        yield _check_data(site, "failed_check", f"{_one_sentence(message)}.")


def _unread_events(refused_events: pl.DataFrame) -> Iterator[Item]:
    for (site,), refused in refused_events.drop_nulls("site").group_by("site"):
        more = f" ({count(refused.height - 1, 'more line')} too)" if refused.height > 1 else ""
        yield _check_data(site, "refused_event", f"{_one_sentence(refused['reason'][0])}{more}.")


def rank_work(
    fleet: Fleet,
    site_findings: pl.DataFrame,
    site_summary: pl.DataFrame,
    soilage_clusters: pl.LazyFrame,
    analysis_status: pl.DataFrame,
    data_checks: pl.DataFrame,
    inbox_files: pl.DataFrame,
    refused_events: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """Every open item, ranked. For its rank alone, a site without a tariff takes the median of those given."""
    site_findings = not_overruled(site_findings, soilage_clusters)
    summary = site_summary.filter(pl.col("site").is_in(list(fleet.sites)))
    items = item_rows(
        [
            *neighbour_items(fleet, site_findings, summary, soilage_clusters),
            *_stale(fleet, summary),
            *_blocked(analysis_status, data_checks, inbox_files),
            *(() if refused_events is None else _unread_events(refused_events)),
        ]
    )
    tariffs = pl.DataFrame(
        [(site.id, site.tariff_per_kwh) for site in fleet.sites.values()],
        schema={"site": pl.String, "tariff": pl.Float64},
        orient="row",
    )
    usual, kwh = tariffs["tariff"].median(), pl.col("recoverable_kwh_per_year")
    worth = kwh * pl.col("tariff").fill_null(1.0 if usual is None else usual)
    return (
        pl.concat([site_findings.select(items.columns), items])
        .join(tariffs, on="site", how="left")
        .with_columns(kwh.round(1))
        .sort(-worth, -kwh, "site", "action", "problem", "panel")
        .with_row_index("rank", 1)
        .with_columns(recoverable_money_per_year=(kwh * pl.col("tariff")).round(2))
        .drop("tariff")
    )
