"""Asset checks. Each sums up the whole fleet and lists who fails it, since checks per partition are a preview."""

from collections.abc import Iterator, Mapping
from functools import cache, partial

import dagster as dg
import polars as pl

from pvassets.analysis.quality import CHECK_NAMES
from pvassets.defs.compute import FAULTS
from pvassets.defs.names import Names
from pvassets.defs.registry import ASSETS
from pvassets.errors import NotApplicable
from pvassets.intake.sources.state import source_errors
from pvassets.planning.fingerprints import FleetState
from pvassets.planning.freshness import last_data, silent_sites
from pvassets.planning.outcomes import failures
from pvassets.warehouse.frames import conform, empty
from pvassets.warehouse.inputs import call_with_tables
from pvassets.warehouse.store import Warehouse

_OF_TELEMETRY = {
    "few_readings_flagged": "Few of a site's readings are sentinels, impossible, stuck or interpolated.",
    "daylight_covered": "Most of each site's daylight has data.",
    "dark_at_night": "No site produces at night, as one does whose stamps are in another zone than declared.",
    "power_matches_energy": "Where a file gives both power and energy, they agree.",
    "days_possible": "No day has more energy than its site can make.",
}
# By name, the table that each is of and what it holds.
_CHECKS = {
    **{name: ("clean_telemetry", _OF_TELEMETRY.get(name)) for name in CHECK_NAMES},
    "files_read": ("inbox_files", "No file in the inbox was refused."),
    "events_read": ("events", "No row of events.csv was refused."),
    "freshness": ("raw_telemetry", "Every site has reported within its stale_after_days."),
    "none_failed": ("analysis_status", "No analysis ended in an error."),
    "alerts_posted": ("alerts", "The webhook has accepted every open alert."),
}
_MOST_DETAILS = 50


def _data_checks(state: FleetState) -> pl.DataFrame:
    """The rows of data_checks for the telemetry as it is now: worked out here for the sites whose table is behind."""
    warehouse, asset = Warehouse(state.home), ASSETS[ASSETS.writer["data_checks"]]
    current, parts = [], []
    for site, config in state.fleet.sites.items():
        record = state.site(site).record(asset.name)
        if record.fingerprint == state.site(site).fingerprint(asset) and not record.failed:
            current.append(site)
            continue
        try:
            rows = call_with_tables(asset.compute, warehouse, [site], {"site": config})["data_checks"]
        except NotApplicable:
            rows = empty("data_checks")
        except FAULTS as error:
            rows = pl.DataFrame({"check_name": CHECK_NAMES, "passed": False, "message": f"not checked: {error}"})
        parts.append(conform("data_checks", rows, site))
    return pl.concat([warehouse.read("data_checks", current), *parts])


def _failing(state: FleetState, name: str) -> Mapping[str, str]:
    warehouse, sites = Warehouse(state.home), list(state.fleet.sites)
    if name == "freshness":
        return silent_sites(state.fleet, last_data(warehouse, sites))
    if name == "none_failed":
        named = (line.split(" failed: ", 1) for line in failures(state, sites))
        wrong = {f"{site}: configuration": why for site, why in state.fleet.problems.items()}
        return wrong | source_errors(state.home, state.fleet) | dict(named)
    if name == "files_read":
        rows = warehouse.scan("inbox_files").filter(pl.col("reason").is_not_null()).select("file", "reason")
    elif name == "events_read":
        rows = warehouse.scan("refused_events").select(pl.format("line {}", pl.col("line").fill_null(0)), "reason")
    else:
        rows = warehouse.scan("alerts").filter(
            pl.col("open"), pl.col("posted_at").is_null(), pl.lit(bool(state.fleet.settings.webhook_url))
        )
        rows = rows.select(pl.concat_str("site", "problem", "panel", separator=": ", ignore_nulls=True), "error")
    return dict(rows.collect().iter_rows())


def check_keys(names: Names) -> list[dg.AssetCheckKey]:
    return [dg.AssetCheckKey(names.key(table), name) for name, (table, _) in _CHECKS.items()]


def build_checks(names: Names, resource: str) -> dg.AssetChecksDefinition:
    after = ("analysis_status", "alerts")

    @dg.op(
        name=names("fleet_checks"),
        ins={table: dg.In(dg.Nothing) for table in after},
        out={name: dg.Out(dg.Nothing, is_required=False) for name in _CHECKS},
        required_resource_keys={resource},
    )
    def evaluate(context: dg.OpExecutionContext) -> Iterator[dg.AssetCheckResult]:
        home = getattr(context.resources, resource).fleet_home
        state = FleetState(ASSETS, home, home.fleet())
        data_checks = cache(partial(_data_checks, state))
        for key in sorted(context.selected_asset_check_keys):
            if key.name in CHECK_NAMES:
                failing = dict(data_checks().filter(check_name=key.name, passed=False).select("site", "message").rows())
            else:
                failing = dict(_failing(state, key.name))
            details = dg.MetadataValue.json(dict(list(failing.items())[:_MOST_DETAILS]))
            yield dg.AssetCheckResult(
                asset_key=key.asset_key,
                check_name=key.name,
                passed=not failing,
                severity=dg.AssetCheckSeverity.WARN if key.name in CHECK_NAMES else dg.AssetCheckSeverity.ERROR,
                metadata={"failing": len(failing), "details": details},
            )

    # Built by hand for the reason given in lineage.py: as inputs, the telemetry's partitions would all be listed.
    return dg.AssetChecksDefinition.create(
        node_def=evaluate,
        keys_by_input_name={table: names.key(table) for table in after},
        check_specs_by_output_name={
            name: dg.AssetCheckSpec(name, asset=names.key(table), description=about)
            for name, (table, about) in _CHECKS.items()
        },
        can_subset=True,
    )
