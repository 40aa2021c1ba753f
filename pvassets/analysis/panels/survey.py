"""The table panel_models: what each panel is, and how well its model fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from pvassets.analysis.panels import axis_stats, kinds, planes
from pvassets.analysis.panels.cube import METER, Axes, DayGrid
from pvassets.analysis.panels.expected import predict
from pvassets.analysis.panels.model import Epoch
from pvassets.analysis.panels.service import day_peaks, find_service, rated_w
from pvassets.config import SiteConfig
from pvassets.errors import NotApplicable

_SCORED_DAYS = 40  # of an epoch: enough for a mean error
_NORMAL_PR = 0.93  # a lower day may be faulty, and is no test of the model
_LOADED = 0.3  # of the rating: a day on which the voltage is that of a working string


def facing(epoch: Epoch) -> np.ndarray:
    """Each panel's plane, from 0."""
    model = epoch.consensus
    return planes.like_facing(model.plane, model.response, model.envelope) if model else np.zeros(1, int)


@dataclass(frozen=True)
class Survey:
    """What the days' peaks say of a site's panels, before any fit."""

    site: SiteConfig
    peaks: pl.DataFrame  # as day_peaks
    panels: pl.DataFrame  # panel, rating_w, voltage_v
    kind: str | None
    service: pl.DataFrame  # as find_service

    @classmethod
    def of(cls, site: SiteConfig, power: pl.LazyFrame, voltage: pl.LazyFrame | None) -> "Survey":
        peaks = day_peaks(power, voltage)
        if peaks.is_empty():
            raise NotApplicable("needs power, and has no usable reading")
        named = peaks.with_columns(pl.col("panel").fill_null(METER))
        grid = DayGrid.of(named)
        peak_w, volts = grid.spread(named, "peak_w", "voltage_v")
        rating_w = rated_w(peak_w)
        volts = axis_stats.middle(np.where((peak_w > _LOADED * rating_w) & (volts > 0), volts, np.nan), axis=0)
        kind = kinds.panel_kind(site, grid.panels, axis_stats.median(rating_w), axis_stats.median(volts))
        kind = None if grid.panels == (METER,) else kind
        panels = pl.DataFrame({"panel": grid.panels, "rating_w": rating_w, "voltage_v": volts})
        return cls(site, peaks, panels, kind, find_service(site, peaks, kind))

    def of_panels(self, column: str, names: Sequence[str]) -> np.ndarray:
        values = dict(self.panels["panel", column].rows())
        return np.array([values[name] for name in names])

    def summary(
        self, epoch: Epoch, axes: Axes, power_w: np.ndarray, light: np.ndarray, peer_gain: np.ndarray
    ) -> pl.DataFrame:
        """A row per panel of the epoch, scored on a sample of its days."""
        some = np.unique(np.linspace(0, len(axes.days) - 1, _SCORED_DAYS).round().astype(int))
        sample = replace(axes, days=axes.days[some], phase_s=axes.phase_s[some])
        expected = predict(epoch, sample, power_w[some], light[some], np.full(len(some), np.nan)).expected_w
        both = np.isfinite(expected) & np.isfinite(power_w[some])
        actual, expected = np.where(both, power_w[some], 0), np.where(both, expected, 0)
        normal = actual.sum(1) > _NORMAL_PR * expected.sum(1)
        plane, rating_w, voltage = (
            facing(epoch),
            *(self.of_panels(name, axes.panels) for name in ("rating_w", "voltage_v")),
        )
        sizes = kinds.nameplates(self.site, axes.panels)
        relative, count, weak = kinds.relative_yields(peer_gain, plane, sizes, voltage, self.kind)
        yearly_kwh = axis_stats.divide(expected.sum((0, 1)) * axes.step_s / 3.6e6 * 365.25, both.any(1).sum(0))
        return pl.DataFrame(
            {
                "panel": axes.names(np.arange(len(plane))),
                "method": epoch.method,
                "mape": axis_stats.divide(
                    (np.abs(actual - expected).sum(1) * normal).sum(0), (actual.sum(1) * normal).sum(0)
                ),
                "relative_yield": relative.round(4),
                "weak": weak,
                "plane": plane + 1,
                "peers": count,
                "weak_kwh_per_year": np.where(weak, yearly_kwh * (1 / relative - 1), np.nan).round(1),
                "first_day": pl.Series(epoch.reported[:, 0], dtype=pl.Int32).cast(pl.Date),
                "last_day": pl.Series(epoch.reported[:, 1], dtype=pl.Int32).cast(pl.Date),
                "resolution_w": kinds.resolution_w(power_w, rating_w, plane, self.kind).round(1),
            },
            nan_to_null=True,
        ).with_columns(pl.col("mape").cast(pl.Float64).round(5))

    def completed(self, summaries: pl.DataFrame, seen_bare: pl.Series) -> pl.DataFrame:
        """With each panel's kind, rating and service, and a row for each that was never in service."""
        panels = self.panels.select(pl.col("panel").replace(METER, None), pl.col("rating_w").round(1))
        rows = panels.join(summaries, on="panel", how="left", nulls_equal=True).join(
            self.service, on="panel", how="left"
        )
        weak = pl.col("weak").fill_null(False) & pl.col("status").is_null()
        weak &= pl.col("panel").is_in(seen_bare.to_list()) | (self.kind == kinds.MODULE)
        return rows.with_columns(weak, pl.when(weak).then("weak_kwh_per_year"), kind=pl.lit(self.kind, pl.String))
