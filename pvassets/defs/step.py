"""Computing one declared asset for one run's partitions."""

import base64
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import date
from typing import Any

import dagster as dg
import polars as pl

from pvassets import spans
from pvassets.config import Fleet, SiteConfig
from pvassets.defs.ahead import Ahead, safe_in_threads
from pvassets.defs.attempt import ANALYSIS_FAULTS, MACHINE_FAULTS, Replacement, attempt, conformed
from pvassets.defs.declare import BY_SITE, Declared
from pvassets.defs.io_manager import KEY
from pvassets.defs.partitions import EARLIER_DAYS, site_day_key, split_keys
from pvassets.defs.registry import DECLARED
from pvassets.defs.runs import ONLY_SITE, STAGE
from pvassets.defs.session import Session
from pvassets.defs.storage import set_partition_metadata
from pvassets.errors import ConfigError, NotApplicable
from pvassets.intake.stored_rows import table_chunks
from pvassets.planning.progress import FLEET, Outcome
from pvassets.report.plot_cache import cached_plot
from pvassets.spans import Span
from pvassets.warehouse.inputs import call_with_tables
from pvassets.warehouse.store import empty


class Step:
    def __init__(self, declared: Declared, context: dg.OpExecutionContext) -> None:
        self.declared, self.context = declared, context
        self.session: Session = getattr(context.resources, KEY).session
        self.keys = list(context.partition_keys) if context.assets_def.partitions_def else []
        self.selected = frozenset(key.path[-1] for key in context.job_def.asset_layer.executable_asset_keys)
        # A picture per site and day would swell Dagster's database, so the daily update draws none.
        self.with_plots = context.run.tags.get(STAGE) != "models"
        self.metadata: dict[str | None, dict[str, Any]] = {}
        self.sites: list[str] = []
        self.days: Span | None = None
        if declared.stage in ("ingest", "diagnoses"):
            self.sites, self.days = split_keys(self.keys)
        elif declared.stage in BY_SITE:
            self.sites = self.keys
        if self.days and (earlier := context.run.tags.get(EARLIER_DAYS)):
            self.days = spans.from_text(earlier.split("/"))

    def replacements(self) -> Iterator[Replacement]:
        if self.declared.stage == "scan":
            yield from self._scan()
        elif self.declared.stage == "fleet":
            yield from self._fleet()
        else:
            self.session.hold(self.sites)
            for site in [self._config(site) for site in self.sites]:
                yield from self._site_days(site, self.days) if self.days else self._site(site)
        set_partition_metadata(self.context, self.metadata)

    def finish(self) -> None:
        """Call once Dagster has stored the output and its events."""
        self._report_days_outside_the_run()
        self.session.asset_done(self.declared.name, self.days, self.selected)

    def _config(self, site: str) -> SiteConfig:
        fleet = self.session.fleet
        if site not in fleet.sites:
            raise ConfigError(fleet.problems.get(site, f"fleet.toml has no site {site!r}. Add it, or leave it out."))
        return fleet.sites[site]

    def _attempt(self, site: SiteConfig | None, days: Span | None = None) -> tuple[Outcome, list[Replacement]]:
        session, name = self.session, site.id if site else None
        # Only for a lone site: the results that wait for their steps would grow with the number of sites.
        if site and not days and len(self.sites) == 1 and safe_in_threads(site):
            made = self._ahead(site).attempts[self.declared.name].result()
        else:
            memo = session.memos.setdefault((name, days), {})
            made = attempt(self.declared, session.warehouse, session.fleet, site, days, memo)
        if made.traceback:
            self.context.log.error(f"{self.declared.name} failed for {name or 'the fleet'}:\n{made.traceback}")
        return made.outcome, made.replacements

    def _ahead(self, site: SiteConfig) -> Ahead:
        session = self.session
        if session.ahead is None:
            steps = self.context.run.step_keys_to_execute or self.selected  # fewer, when the UI re-executes some
            assets = {name for name in self.selected if name in steps and DECLARED[name].stage in BY_SITE}
            session.ahead = Ahead(session.home, session.fleet, site, assets, self.with_plots)
        return session.ahead

    def _scan(self) -> Iterator[Replacement]:
        session, only_site = self.session, self.context.run.tags.get(ONLY_SITE)
        if self.declared.name != "inbox_files":
            yield from self._attempt(None)[1]
            return
        session.hold_inbox()
        rows = self.declared.compute(session.home, session.fleet, only_site)
        yield from conformed(self.declared, rows, None)
        refused = rows.filter(pl.col("reason").is_not_null())["reason"]
        self.metadata[None] = {"dagster/row_count": rows.height, "refused": len(refused)}
        if len(refused):
            self.metadata[None]["reasons"] = dg.MetadataValue.json(refused.head(50).to_list())
            self.context.log.warning("\n".join(refused.head(50)))

    def _fleet(self) -> Iterator[Replacement]:
        self.session.hold([FLEET])
        outcome, replacements = self._attempt(None)
        yield from replacements
        self.session.note(FLEET, self.declared.name, outcome)
        rows = replacements[0].rows if replacements else empty(self.declared.name)
        if self.keys:
            counts = dict(rows.group_by(pl.col("day").cast(pl.String)).len().iter_rows())
            self.metadata = {key: {"dagster/partition_row_count": counts.get(key, 0)} for key in self.keys}
        # Metadata repeats per partition, so only the last one, which the UI shows, carries the plot.
        last = self.metadata.setdefault(self.keys[-1] if self.keys else None, {})
        last.update({"dagster/row_count": rows.height}, **self._summary(outcome, self.session.fleet))

    def _site(self, site: SiteConfig) -> Iterator[Replacement]:
        outcome, replacements = self._attempt(site)
        yield from replacements
        self.session.note(site.id, self.declared.name, outcome)
        rows = replacements[0].rows if replacements else empty(self.declared.name)
        self.metadata[site.id] = {"dagster/partition_row_count": rows.height, **self._summary(outcome, site)}
        if rows.height == 1:
            figures = rows.row(0, named=True).items()
            self.metadata[site.id].update({name: value for name, value in figures if isinstance(value, int | float)})

    def _site_days(self, site: SiteConfig, days: Span) -> Iterator[Replacement]:
        counts: Counter[date] = Counter()
        outcomes = []
        for outcome, replacements in self._pieces(site, days):
            yield from replacements
            outcomes.append(outcome)
            if replacements and (piece := replacements[0].days):
                rows = replacements[0].rows.filter(pl.col("day").is_between(*piece))
                counts.update(dict(rows.group_by("day").len().iter_rows()))
        if failed := [outcome for outcome in outcomes if outcome.days]:
            outcome = Outcome("failed", failed[0].reason, spans.hull(o.days for o in failed if o.days))
        else:
            has_rows = self.session.warehouse.paths(self.declared.name, [site.id])
            outcome = Outcome("ok") if has_rows or Outcome("ok") in outcomes else outcomes[0]
        self.session.note(site.id, self.declared.name, outcome)
        note = {"status": outcome.status, "reason": outcome.reason} if outcome.reason else {}
        for day in spans.days_of(days):
            self.metadata[site_day_key(site.id, day.isoformat())] = {"dagster/partition_row_count": counts[day], **note}

    def _pieces(self, site: SiteConfig, days: Span) -> Iterator[tuple[Outcome, list[Replacement]]]:
        warehouse = self.session.warehouse
        if self.declared.stage == "ingest":
            for piece, result in self.declared.compute(site, warehouse, days):
                yield Outcome("ok"), conformed(self.declared, result, site.id, piece)
            return
        try:
            needs: Callable[..., Any] = self.declared.needs or (lambda: None)
            call_with_tables(needs, warehouse, [site.id], {"site": site, "home": self.session.home})
        except NotApplicable as reason:  # a backfill from the UI may name any site
            yield Outcome("skipped", str(reason)), conformed(self.declared, {}, site.id, days)
            return
        for piece in table_chunks(warehouse, "clean_telemetry", site.id, days):
            yield self._attempt(site, piece)

    def _summary(self, outcome: Outcome, subject: SiteConfig | Fleet) -> dict[str, Any]:
        if outcome.status != "ok":
            return {"status": outcome.status, "reason": outcome.reason}
        if self.declared.plot is None or not self.with_plots:
            return {"status": "ok"}
        begun = self.session.ahead.plots.get(self.declared.name) if self.session.ahead else None
        try:
            png = cached_plot(self.session.home, self.declared.plot, subject, begun)
        except MACHINE_FAULTS:
            raise
        except ANALYSIS_FAULTS:
            self.context.log.error(f"The plot of {self.declared.name} failed:\n{traceback.format_exc()}")
            png = None
        image = png and f"![{self.declared.name}](data:image/png;base64,{base64.b64encode(png).decode()})"
        return {"status": "ok", **({"plot": dg.MetadataValue.md(image)} if image else {})}

    def _report_days_outside_the_run(self) -> None:
        """A daemon whose definitions predate the data cannot aim at its days; this process, started later, has them."""
        partitions = self.context.assets_def.partitions_def
        if self.days is None or EARLIER_DAYS not in self.context.run.tags:
            return
        assert isinstance(partitions, dg.MultiPartitionsDefinition)
        first, keys = partitions.time_window_partitions_def.start.date().isoformat(), set(self.keys)
        for key, metadata in self.metadata.items():
            if key and key >= first and key not in keys:
                event = dg.AssetMaterialization(self.declared.name, partition=key, metadata=metadata)
                self.context.log_event(event)
