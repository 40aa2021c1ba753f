"""A job per stage. A Dagster job has one kind of partition, so data crosses the stages in several runs."""

from typing import Any

import dagster as dg

from pvassets.defs.partitions import Calendar
from pvassets.defs.registry import stage_assets
from pvassets.defs.runs import MARKS, SITES_TAG, STAGE
from pvassets.planning.plan import Work

_ABOUT = {
    "scan": ("scan_inbox", "Reads new and changed files, and notes the days that they touch."),
    "ingest": ("ingest", "Stores and cleans sites' days."),
    "models": ("update_site_models", "Updates the cheap site models."),
    "refit": ("refit_site_models", "Fits every site model, the costly ones too."),
    "diagnoses": ("diagnose", "Finds anomalies, faults and cleanings in sites' days."),
    "answers": ("site_answers", "Joins a site's analyses into incidents, a loss ledger and findings."),
    "fleet": ("fleet_answers", "Compares the sites, ranks the work, writes the report and runs the checks."),
}


def job_name(stage: str) -> str:
    return _ABOUT[stage][0]


def console_log(level: str) -> dict[str, Any]:
    """Run config that keeps the terminal quiet. The UI shows every event whatever the level."""
    return {"loggers": {"console": {"config": {"log_level": level}}}}


def _job(stage: str) -> Any:  # Dagster does not export the type
    selection = dg.AssetSelection.assets(*stage_assets(stage)).without_checks()
    if stage == "fleet":
        selection |= dg.AssetSelection.all_asset_checks()
    return dg.define_asset_job(
        job_name(stage), selection, description=_ABOUT[stage][1], config=console_log("ERROR"), tags={STAGE: stage}
    )


JOBS = {stage: _job(stage) for stage in _ABOUT}


def run_tags(work: Work, calendar: Calendar) -> dict[str, str]:
    tags = {STAGE: work.stage, SITES_TAG: " ".join(work.sites), MARKS: " ".join(work.tokens)}
    return {key: value for key, value in tags.items() if value} | calendar.range_tags(work)


def asset_selection(work: Work) -> list[dg.AssetKey] | None:
    """The part of its job that a run needs; None for all of it."""
    if not work.assets or set(work.assets) == set(stage_assets(work.stage)):
        return None
    return [dg.AssetKey(name) for name in work.assets]
