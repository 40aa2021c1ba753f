"""The whole analysis of one site in two calls, for a notebook. It runs the functions that the assets wrap."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from pvassets.analysis.quality import daily_energy
from pvassets.analysis.site import loss_steps, steps
from pvassets.analysis.site.ageing import ageing_ratio
from pvassets.analysis.site.clear_sky import ClearSky
from pvassets.analysis.site.from_tables import location_of, matrix_of, per_year, performance_of
from pvassets.analysis.site.matrix import DayMatrix
from pvassets.analysis.site.performance import Performance
from pvassets.analysis.site.shade import ShadeComponents
from pvassets.analysis.site.shade_losses import ShadedYear
from pvassets.analysis.site.soiling import Soiling
from pvassets.analysis.site.solar import Location
from pvassets.config import SiteConfig
from pvassets.errors import NotApplicable

_STEPS: dict[str, Callable[..., Any]] = {
    name: function
    for module in (steps, loss_steps)
    for name, function in inspect.getmembers(module, inspect.isfunction)
    if function.__module__ == module.__name__
}
_SIGNALS = ("poa_wm2", "air_temp_c", "module_temp_c", "rain_mm", "snow_depth_cm", "ghi_wm2", "power_limit_w")
_WEATHER = ("ghi_kwh_m2", "air_temp_c", "air_temp_min_c", "air_temp_max_c", "rain_mm", "snowfall_cm")
# The tables that only a fleet's home can fill.
_UNFILLED = {
    "events": pl.DataFrame(
        schema={"first_day": pl.Date, "last_day": pl.Date} | dict.fromkeys(("kind", "panel", "problem"), pl.String)
    ),
    "site_weather": pl.DataFrame(schema={"day": pl.Date} | dict.fromkeys(_WEATHER, pl.Float64)),
}


class SiteTables:
    """One site's tables, each made on demand by the step of its name, from the tables that its parameters name.

    A side table is there once its step has run. A table that no step could make is empty.
    """

    def __init__(self, site: SiteConfig, rows: dict[str, pl.DataFrame]) -> None:
        self.site, self.rows = site, dict(rows)

    def make(self, table: str) -> pl.DataFrame:
        """The step's table, or NotApplicable."""
        if table not in self.rows:
            parameters = inspect.signature(_STEPS[table]).parameters.values()
            made = _STEPS[table](**{parameter.name: self._argument(parameter) for parameter in parameters})
            self.rows |= made if isinstance(made, dict) else {table: made}
        return self.rows[table]

    def __getitem__(self, table: str) -> pl.DataFrame:
        if table in _STEPS:
            with suppress(NotApplicable):
                self.make(table)
        return self.rows.get(table, pl.DataFrame())

    def _argument(self, parameter: inspect.Parameter) -> SiteConfig | pl.DataFrame | pl.LazyFrame:
        if parameter.name == "site":
            return self.site
        return self[parameter.name].lazy() if parameter.annotation is pl.LazyFrame else self[parameter.name]


@dataclass(frozen=True)
class SiteAnalysis:
    """Frames have the columns of the tables of the same name. None is what the record is too short for.

    `tables["limit_losses"]` gives that table, and likewise any other of the site's models.
    """

    site: SiteConfig
    clock_shifts: pl.DataFrame
    matrix: DayMatrix
    location: Location
    sun_times: pl.DataFrame
    clear_days: pl.DataFrame
    model: ClearSky
    performance: Performance
    soiling: Soiling | None
    degradation: tuple[float, float, float] | None  # a year, with its 95% interval
    tables: SiteTables = field(repr=False, compare=False)


def site_tables(series: pl.DataFrame, site: SiteConfig, **known: pl.DataFrame) -> SiteTables:
    """The tables that follow from a series, none of them made yet. `known` ones, such as events, are taken as given."""
    logged = ["power_w", *(name for name in _SIGNALS if name in series.columns and series[name].count())]
    by_day = series.group_by("day", maintain_order=True).agg(pl.col("step_s").min(), pl.col(logged).count())
    unit_days = by_day.unpivot(logged, index=["day", "step_s"], variable_name="signal", value_name="valid")
    ingested = {
        "site_series": series.with_columns(
            pl.lit(None, pl.Float64).alias(name) for name in _SIGNALS if name not in series.columns
        ),
        "unit_days": unit_days.with_columns(panel=pl.lit(None, pl.String)),
        # A caller who changes the power does not change its plain sum as well.
        "daily_energy": daily_energy(series.drop("measured_w", strict=False), site),
    }
    return SiteTables(site, _UNFILLED | ingested | known)


def analyse_site(series: pl.DataFrame, site: SiteConfig) -> SiteAnalysis:
    """Matrix, clock, sun times, clear days, geometry and soiling.

    `series` has day (the local date), ts (the interval's start), step_s and power_w, as the table site_series does.
    That table's other signals are used where present.
    """
    tables = site_tables(series, site)
    shifts, matrix, times, clear, model = map(
        tables.make, ("clock_shifts", "power_matrix", "sun_times", "clear_days", "site_model")
    )
    dirt = tables["soiling"]
    ageing = tables["degradation"] if len(dirt) else pl.DataFrame()
    columns = ("day", "soiling_ratio", "soiling_low", "soiling_high", "clean_performance", "dirty_chance")
    return SiteAnalysis(
        site,
        shifts,
        matrix_of(matrix),
        location_of(tables["site_location"]),
        times,
        clear,
        ClearSky.from_frame(model),
        performance_of(tables["daily_performance"]),
        Soiling(*(dirt[name].to_numpy() for name in columns)) if len(dirt) else None,
        ageing.select("per_year", "low", "high").row(0) if len(ageing) else None,
        tables,
    )


def analyse_shade(analysis: SiteAnalysis) -> ShadedYear:
    """Shade, as `.total()`, `.by_hour()`, `.by_sun_position()` and `.components`; or NotApplicable."""
    tables = SiteTables(analysis.site, analysis.tables.rows)
    tables.make("shade_input")
    components = ShadeComponents.from_frame(tables.make("shade_components"))
    capacity = analysis.performance.capacity_ratio
    level = capacity[-1] * ageing_ratio(len(capacity), per_year(tables["degradation"]))[-1]
    return ShadedYear(components, analysis.location, float(level))
