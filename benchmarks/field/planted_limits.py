"""Ceilings, heat, stuck trackers, batteries and drifting clocks, planted one at a time in real records.

python -m benchmarks.field planted_limits
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import polars as pl

from benchmarks.field import runner
from benchmarks.field.truth import Record
from pvassets.analysis.quality import clean_telemetry, site_series
from pvassets.analysis.site.chain import SiteTables, site_tables
from pvassets.config import SiteConfig
from pvassets.simulate import damage
from pvassets.simulate.weather import Place

SEED = 50  # the methods were tuned on lower seeds, but in these records
MOST_DAYS = 730
WITHIN = 0.2
# Records with no limit of their own. Those with latitude, longitude, tilt and azimuth are also put on a tracker.
RECORDS = {
    "china_5": None,
    "devon": None,
    "sydney": None,
    "kelowna": None,
    "san_diego_1": (32.88, -117.23, 8, 180),
    "hebei_4": (39.52, 114.87, 37, 180),
    "australia_3": (-35.4, 149.1, 21, 31),
    "vermont": (44.3, -72.6, 41, 175),
}
POWER = ("day", "ts", "step_s", "power_w")


def series_of(name: str) -> tuple[pl.DataFrame, SiteConfig]:
    """A record's site_series, and a site that knows only its zone."""
    rows = runner.load(record := Record(name))
    site = SiteConfig(name, runner.zone_of(record, rows))
    return site_series(clean_telemetry(runner.as_read(rows, site), site), site), site


@dataclass(frozen=True)
class Planted:
    kind: str
    column: str  # of limit_losses
    before: pl.DataFrame
    after: pl.DataFrame


def _ceilings(series: pl.DataFrame, site: SiteConfig) -> Iterator[Planted]:
    """From power alone, unless the kind names a signal."""
    bare = series.select(POWER)
    peak = bare.group_by("day").agg(pl.col("power_w").max())["power_w"].quantile(0.95)
    late = pl.col("day") > bare["day"][len(bare) // 2]
    moving = damage.daily_ceilings(bare, 0.3 * peak, 0.8 * peak, 0.3, SEED)
    load = damage.house_load(bare, site.timezone, peak, SEED)
    logged = bare.with_columns(power_limit_w=np.minimum(moving, 1.2 * peak))
    for kind, base, ceiling, during in (
        ("A fixed ceiling, from halfway", bare, 0.65 * peak, late),
        ("A fixed ceiling at half the peak, always", bare, 0.5 * peak, damage.ALWAYS),
        ("A ceiling that moves from day to day", bare, moving, damage.ALWAYS),
        ("The same, with power_limit_w", logged, moving, damage.ALWAYS),
        ("No export beyond the load, from halfway", bare, 0.45 * load, late),
        ("An export limit above the load, always", bare, 0.4 * peak + 0.15 * load, damage.ALWAYS),
    ):
        yield Planted(kind, "curtailment_kwh", base, damage.with_ceiling(base, ceiling, during, seed=SEED))
    if series["air_temp_c"].count():
        hot = damage.heat_ceilings(series, 0.85 * peak, series["air_temp_c"].quantile(0.85), 0.04)
        for kind, base in (("Derating, with air_temp_c", series.select(*POWER, "air_temp_c")), ("Derating", bare)):
            yield Planted(kind, "derating_kwh", base, damage.with_ceiling(base, hot, seed=SEED))


def _stuck(mounts: damage.Remounted, tracking: pl.DataFrame) -> Iterator[Planted]:
    during = pl.col("day") > tracking["day"].max() - timedelta(60)
    for kind, angle in (("A tracker stuck flat", 0), ("A tracker stuck facing west", -40)):
        yield Planted(kind, "tracker_kwh", tracking, mounts.stuck(tracking, angle, during))


def _tables(series: pl.DataFrame, site: SiteConfig) -> SiteTables:
    tables = site_tables(series, site)
    for step in ("sun_times", "site_model", "soiling"):
        tables[step]
    return tables


def _losses(tables: SiteTables) -> tuple[float, float]:
    """The mean loss to dirt, and the loss to shade; 0 where not assessed."""
    dirt, shade = tables["soiling"], tables["shade_loss"]
    return 1 - (dirt["soiling_ratio"].mean() if len(dirt) else 1), shade["loss_fraction"].item() if len(shade) else 0


def _size(planted: Planted, site: SiteConfig, untouched: tuple[float, float]) -> tuple[float, float]:
    """The loss found over the true one; and the most that dirt or shade gained, as a share of the output."""
    tables = _tables(planted.after, site)
    found = tables["limit_losses"][planted.column].sum() / damage.lost_kwh(planted.before, planted.after)
    return found, max(np.subtract(_losses(tables), untouched))


def _others(series: pl.DataFrame, site: SiteConfig, plain: SiteTables) -> Iterator[tuple[str, bool]]:
    """Claims that hold or do not."""
    yield "An untouched record has nothing held down", not plain["free_power"]["held_by"].count()
    # A logger that sleeps at night has no rows for a battery to fill.
    if series["step_s"].sum() > 0.8 * 86400 * series["day"].n_unique():
        peak = series["power_w"].quantile(0.995)
        load = damage.house_load(series, site.timezone, 0.12 * peak, SEED)
        stored = _tables(damage.with_battery(series, load, 1.2 * peak / 1000), site)
        quiet = not stored["clock_shifts"]["shift_minutes"].abs().max() and _losses(stored) == (0, 0)
        yield "A battery is known, and is no clock error, dirt or shade", stored["site_profile"]["battery"][0] and quiet
    own = plain["clock_shifts"]["shift_minutes"].to_numpy()
    drift = np.linspace(0, 35, (series["day"].max() - series["day"].min()).days + 1)
    found = site_tables(damage.with_clock_error(series, drift), site)["clock_shifts"]["shift_minutes"].to_numpy()
    yield "A drift to 35 minutes ends within 8 minutes of that", abs(found[-1] - own[-1] - 35) <= 8


def main() -> None:
    sizes, claims = defaultdict[str, list](list), defaultdict[str, list](list)
    for name, geometry in RECORDS.items():
        series, site = series_of(name)
        series = series.filter(pl.col("day") < series["day"].min() + timedelta(MOST_DAYS))
        bare = series.select(POWER)
        plain = _tables(bare, site)
        cases = [(planted, _losses(plain)) for planted in _ceilings(series, site)]
        checks = list(_others(bare, site, plain))
        if geometry:
            mounts = damage.Remounted(bare, Place(*geometry[:2], site.timezone), *geometry[2:])
            healthy = _tables(tracking := mounts.tracking(), site)
            quiet = not healthy["free_power"]["held_by"].count()
            checks += [
                ("A healthy tracker is known and quiet", healthy["site_profile"]["mount"][0] == "tracker" and quiet)
            ]
            cases += [(planted, _losses(healthy)) for planted in _stuck(mounts, tracking)]
        for planted, untouched in cases:
            sizes[planted.kind].append(score := _size(planted, site, untouched))
            print(f"{name}: {planted.kind}: {score[0]:.2f} of the true loss; dirt or shade {score[1]:+.1%}", flush=True)
        for claim, holds in checks:
            claims[claim].append(holds)
            if not holds:
                print(f"{name}: not so: {claim}")
    print("\n| Planted | Sized within 20% | Found over true: median (range) | Most added to dirt or shade |")
    print("|---" * 4 + "|")
    for kind, scores in sizes.items():
        ratio, added = np.array(scores).T
        print(
            f"| {kind} | {(np.abs(ratio - 1) <= WITHIN).sum()} of {len(ratio)} "
            f"| {np.median(ratio):.2f} ({ratio.min():.2f} to {ratio.max():.2f}) | {max(added.max(), 0):.1%} |"
        )
    print("\n| Claim | Holds |\n|---|---|")
    for claim, outcomes in claims.items():
        print(f"| {claim} | {sum(outcomes)} of {len(outcomes)} |")


if __name__ == "__main__":
    main()
