"""Asset checks. Each sums up the whole fleet and lists who fails it, since checks per partition are a preview."""

from collections.abc import Iterator, Mapping

import dagster as dg
import polars as pl

from pvassets.analysis.quality import CHECK_NAMES
from pvassets.defs.io_manager import KEY
from pvassets.defs.session import Session
from pvassets.pipeline.freshness import last_data, silent_sites

_ABOUT = {
    "few_readings_flagged": "Few of a site's readings are sentinels, impossible, stuck or interpolated.",
    "daylight_covered": "Most of each site's daylight has data.",
    "dark_at_night": "No site produces at night, as one does whose stamps are in another zone than declared.",
    "power_matches_energy": "Where a file gives both power and energy, they agree.",
    "days_possible": "No day has more energy than its site can make.",
}
_SPECS = [
    *(dg.AssetCheckSpec(name, asset="clean_telemetry", description=_ABOUT.get(name)) for name in CHECK_NAMES),
    dg.AssetCheckSpec("files_read", asset="inbox_files", description="No file in the inbox was refused."),
    dg.AssetCheckSpec(
        "freshness", asset="raw_telemetry", description="Every site has reported within its stale_after_days."
    ),
    dg.AssetCheckSpec("none_failed", asset="analysis_status", description="No analysis ended in an error."),
]


def _failures(session: Session, name: str) -> Mapping[str, str]:
    warehouse, sites = session.warehouse, list(session.fleet.sites)
    if name == "freshness":
        return silent_sites(session.fleet, last_data(warehouse, sites))
    if name == "files_read":
        rows = warehouse.scan("inbox_files").filter(pl.col("reason").is_not_null()).select("file", "reason")
    elif name == "none_failed":
        rows = warehouse.scan("analysis_status").filter(status="failed")
        rows = rows.select(pl.concat_str("site", "analysis", separator=": "), "reason")
    else:
        rows = warehouse.scan("data_checks", sites).filter(check_name=name, passed=False).select("site", "message")
    return dict(rows.collect().iter_rows())


@dg.multi_asset_check(specs=_SPECS, can_subset=True, required_resource_keys={KEY})
def fleet_checks(context: dg.AssetCheckExecutionContext) -> Iterator[dg.AssetCheckResult]:
    for key in sorted(context.selected_asset_check_keys):
        failures = _failures(getattr(context.resources, KEY).session, key.name)
        yield dg.AssetCheckResult(
            asset_key=key.asset_key,
            check_name=key.name,
            passed=not failures,
            severity=dg.AssetCheckSeverity.WARN if key.name in CHECK_NAMES else dg.AssetCheckSeverity.ERROR,
            metadata={"failing": len(failures), "details": dg.MetadataValue.json(dict(list(failures.items())[:50]))},
        )
