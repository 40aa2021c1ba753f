"""Small arrays with planted faults, and the tables that the library makes of them."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache

import polars as pl

from pvassets.analysis.panels.diagnose import diagnose
from pvassets.analysis.panels.expected import expected_power
from pvassets.analysis.panels.fit import fit_panel_models
from pvassets.analysis.panels.model import stored_latitude
from pvassets.analysis.panels.verdicts import Circumstances
from pvassets.classifiers.faults import load_classifier
from pvassets.config import SiteConfig
from pvassets.simulate.array import Array, Panel, simulate_array
from pvassets.simulate.obstacles import Chimney
from pvassets.simulate.weather import SUNNY, Place, simulate_weather

DENVER = Place(39.7, -105.0, "America/Denver")
HOBART = Place(-42.9, 147.3, "Australia/Hobart")
SPRING = date(2023, 4, 1)
classifier = cache(load_classifier)


def roof(planes=((30, 180), (25, 270)), each=6, **changes):
    """Panels a1, a2 ... on the first plane, b1 ... on the second; a1 is behind a chimney in the morning."""
    panels = [Panel(f"{row}{n + 1}", *plane) for row, plane in zip("abcd", planes, strict=False) for n in range(each)]
    panels[0] = replace(panels[0], obstacles=(Chimney(planes[0][1] - 65, 50, 30, opacity=0.9),))
    return tuple(replace(panel, **changes.get(panel.name, {})) for panel in panels)


def simulate(*faults, panels=None, days=24, place=DENVER, start=SPRING, step_s=900, snow_cm=None, seed=1, **options):
    weather = simulate_weather(place, start, days, step_s, climate=replace(SUNNY, snow=False), seed=seed)
    if snow_cm:
        depth = sum(cm * (weather.sun.day_index == day) for day, cm in snow_cm.items())
        weather = replace(weather, snow_depth_cm=depth * 1.0)
    return simulate_array(Array(panels or roof(), faults, **options), weather, seed)


def inputs(simulated):
    return (
        simulated.long(value=simulated.power_w, healthy_w=simulated.healthy_w),
        simulated.wide().select("day", "ts", *simulated.sensors),
    )


@dataclass
class Diagnosis:
    start: date
    models: pl.DataFrame
    stored: pl.DataFrame
    expected: pl.DataFrame  # with healthy_w
    intervals: pl.DataFrame
    faults: pl.DataFrame

    def named(self):
        """{(day number, panel): fault}"""
        return {
            ((day - self.start).days, panel): fault for day, panel, fault in self.faults["day", "panel", "fault"].rows()
        }

    def mape(self, *where):
        rows = self.expected.filter(*where or [True])
        assert rows["expected_w"].null_count() < 0.05 * len(rows)
        return (rows["expected_w"] - rows["healthy_w"]).abs().sum() / rows["healthy_w"].sum()

    def model(self, panel):
        return self.models.row(by_predicate=pl.col("panel") == panel, named=True)


def run(simulated, fit_days=None, edit=lambda power: power, **keys):
    power, sensors = inputs(simulated)
    power, start, zone = edit(power), power["day"].min(), simulated.weather.place.timezone
    history = power.filter(pl.col("day") < start + timedelta(fit_days)) if fit_days else power
    models, stored, _ = fit_panel_models(SiteConfig("roof", zone, **keys), history, sensors)
    expected = expected_power(power, sensors, stored)
    intervals, faults = diagnose(
        expected, sensors, zone, Circumstances.of(models, stored_latitude(stored)), classifier()
    )
    expected = expected.join(power.select("ts", "panel", "healthy_w"), on=["ts", "panel"], how="left", nulls_equal=True)
    return Diagnosis(start, models, stored, expected, intervals, faults)


def as_meter(power):
    return power.with_columns(panel=pl.lit(None, pl.String))
