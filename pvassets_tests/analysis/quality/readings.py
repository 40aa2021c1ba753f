"""Readings made to order."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from pvassets.analysis.quality import clean_telemetry, daily_energy, site_series
from pvassets.config import SiteConfig

SITE = SiteConfig("roof", "Europe/Berlin")


def readings(values, step_s=900, start="2024-06-13 00:00", signal="power_w", panel=None, at=None):
    """A raw table; NaN gives no row. `at` overrides the seconds from `start`."""
    first = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(SITE.timezone)).timestamp()
    seconds = first + (np.arange(len(values)) * step_s if at is None else np.asarray(at))
    ts = pl.Series((seconds * 1e6).astype(np.int64)).cast(pl.Datetime("us", "UTC"))
    frame = pl.DataFrame({"day": ts.dt.convert_time_zone(SITE.timezone).dt.date(), "ts": ts})
    columns = {
        "panel": pl.lit(panel, pl.String),
        "signal": pl.lit(signal),
        "value": pl.Series(values, dtype=pl.Float64),
    }
    return frame.with_columns(**columns).filter(pl.col("value").is_not_nan())


def sun(days=1, step_s=900, peak=4000.0, noise=0.03, seed=0):
    """Power from 06:00 to 20:00 each day."""
    hours = np.arange(days * timedelta(days=1).total_seconds() // step_s) * step_s / 3600 % 24
    shape = np.maximum(0, np.sin((hours - 6) / 14 * np.pi)) ** 1.5 * (hours < 20)
    return peak * shape * (1 - noise * np.random.default_rng(seed).random(len(hours)))


def flags(raw, site=SITE):
    return dict(clean_telemetry(raw, site).filter(pl.col("flag") != "ok")["flag"].value_counts().rows())


def daily(raw, site=SITE):
    return daily_energy(site_series(clean_telemetry(raw, site), site), site)


def kwh(raw, site=SITE):
    return daily(raw, site)["energy_kwh"].to_list()
