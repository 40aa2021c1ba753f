"""Asset checks. Each sums up the whole fleet and lists who fails it, since checks per partition are a preview."""

from collections.abc import Iterator, Mapping

import dagster as dg
import polars as pl

from pvassets.analysis.quality import CHECK_NAMES
from pvassets.defs.io_manager import KEY
from pvassets.defs.session import Session
from pvassets.planning.freshness import last_data, silent_sites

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


@dg.op(
    name="fleet_checks",
    ins={"analysis_status": dg.In(dg.Nothing)},
    out={spec.name: dg.Out(dg.Nothing, is_required=False) for spec in _SPECS},
    required_resource_keys={KEY},
)
def _evaluate(context: dg.OpExecutionContext) -> Iterator[dg.AssetCheckResult]:
    for key in sorted(context.selected_asset_check_keys):
        failures = _failures(getattr(context.resources, KEY).session, key.name)
        yield dg.AssetCheckResult(
            asset_key=key.asset_key,
            check_name=key.name,
            passed=not failures,
            severity=dg.AssetCheckSeverity.WARN if key.name in CHECK_NAMES else dg.AssetCheckSeverity.ERROR,
            metadata={"failing": len(failures), "details": dg.MetadataValue.json(dict(list(failures.items())[:50]))},
        )


# Built by hand for the reason given in lineage.py: as inputs, the telemetry's partitions would all be listed.
fleet_checks = dg.AssetChecksDefinition.create(
    node_def=_evaluate,
    keys_by_input_name={"analysis_status": dg.AssetKey("analysis_status")},
    check_specs_by_output_name={spec.name: spec for spec in _SPECS},
    can_subset=True,
)
