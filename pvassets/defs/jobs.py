"""A job per stage. A Dagster job has one kind of partition, so data crosses the stages in several runs."""

from collections.abc import Iterable, Sequence
from typing import Any

import dagster as dg

from pvassets.defs.checks import check_keys
from pvassets.defs.names import PLAIN, Names
from pvassets.defs.partitions import Calendar
from pvassets.defs.registry import ASSETS
from pvassets.defs.runs import FLEET_TAG, LAUNCHED, ONE_PROCESS, SITES_TAG, STAGE, TOKENS
from pvassets.planning.due import Work

_ABOUT = {
    "pull": ("pull_sources", "Takes what is new in the sources into the register of files."),
    "scan": ("scan_inbox", "Reads new and changed files, and the operator's events."),
    "ingest": ("ingest", "Stores and cleans sites' days."),
    "models": ("update_site_models", "Updates the cheap site models."),
    "refit": ("refit_site_models", "Fits every site model, the costly ones too."),
    "diagnoses": ("diagnose", "Finds anomalies, faults and washes in sites' days."),
    "answers": ("site_answers", "Joins a site's analyses into incidents, a loss ledger and findings."),
    "fleet": ("fleet_answers", "Compares the sites, ranks the work, writes the report and runs the checks."),
}


def job_name(stage: str, names: Names = PLAIN) -> str:
    return names(_ABOUT[stage][0])


def job_assets(stage: str) -> list[str]:
    """The functions that a run of the whole job calls."""
    if stage == "refit":
        return [asset.name for asset in ASSETS.stage("models")]
    return [asset.name for asset in ASSETS.stage(stage) if not asset.costly]


def console_log(level: str) -> dict[str, Any]:
    """Run config that keeps the terminal quiet. The UI shows every event whatever the level."""
    return {"loggers": {"console": {"config": {"log_level": level}}}}


def _keys(assets: Iterable[str], names: Names) -> list[dg.AssetKey]:
    return [names.key(table) for name in assets for table in ASSETS[name].tables]


def build_jobs(
    names: Names, executor: dg.ExecutorDefinition | None, sources: Sequence[dg.AssetKey], config: dict[str, Any] | None
) -> dict[str, Any]:
    """Without an executor, a run is one process: a process per step would cost more than most steps do."""
    tags = ({FLEET_TAG: names.fleet} if names.fleet else {}) | ({ONE_PROCESS: "false"} if executor else {})
    jobs = {}
    for stage, (_, description) in _ABOUT.items():
        if not (keys := sources if stage == "pull" else _keys(job_assets(stage), names)):
            continue
        selection = dg.AssetSelection.assets(*keys).without_checks()
        if stage == "fleet":
            selection |= dg.AssetSelection.checks(*check_keys(names))
        jobs[stage] = dg.define_asset_job(
            job_name(stage, names),
            selection,
            description=description,
            config=config,
            tags={STAGE: stage, **tags},
            executor_def=executor or dg.in_process_executor,
        )
    return jobs


def run_tags(work: Work, calendar: Calendar) -> dict[str, str]:
    tags = {STAGE: work.stage, LAUNCHED: "true", SITES_TAG: " ".join(work.sites), TOKENS: " ".join(work.tokens)}
    return {key: value for key, value in tags.items() if value} | calendar.range_tags(work)


def asset_selection(work: Work, names: Names = PLAIN) -> list[dg.AssetKey] | None:
    """The part of its job that a run needs; None for all of it."""
    if work.stage == "pull":
        return [names.source_key(name) for name in work.assets]
    if not work.assets or set(work.assets) == set(job_assets(work.stage)):
        return None
    return _keys(work.assets, names)
