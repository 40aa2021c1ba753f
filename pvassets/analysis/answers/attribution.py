"""Splitting each day's potential energy among the causes, on arrays.

Causes act in turn, each on what the ones before it left: weather, shade, ageing, soiling, then limits, snow, faults
and outages. The split is worked backwards from the measured energy, so no kWh can be counted twice. A cause gets only
what its own evidence earns, and cloud is no exception.
"""

from dataclasses import dataclass, replace

import numpy as np

from pvassets.analysis import climate
from pvassets.analysis.answers import day_curves, drops, light
from pvassets.analysis.answers.record import Record, among, known_or, kwh
from pvassets.analysis.answers.stops import Stops, find_stops
from pvassets.analysis.robust import divide

CAUSES = ("weather", "shade", "soiling", "snow", "fault", "outage", "degradation")
# The finer causes, and the ledger's column that holds each.
BOOKED_UNDER = {"curtailment": "unexplained", "derating": "fault", "tracker": "fault"}

_NOTICEABLE = 1.002  # a panel's loss under this moves no model
_CLIPPING_MARGIN = 1.02  # an inverter runs this far above its fitted limit


@dataclass(frozen=True)
class Split:
    """`kwh` has the potential and each cause, finer ones too, NaN where not assessed. `notes` is loss_evidence."""

    kwh: dict[str, np.ndarray]
    notes: dict[str, np.ndarray]


def _without_panel_losses(record: Record) -> Record:
    """The site's models may read a dead or silent panel as a smaller array, or as dirt. Take that back out of them."""
    lost = record.panel_kwh - known_or(record.panel_snow, 0)
    whole = divide(record.measured_kwh + lost, record.measured_kwh * record.reporting, 1)
    affected = whole > _NOTICEABLE
    if not affected.any():
        return record
    soiling = known_or(record.soiling_ratio, 1)
    level = divide(kwh(record.power) * whole, kwh(record.expected))
    absorbed = np.clip(known_or(among(level, record.clear & affected, 3), whole), 1, whole)
    # Only dirt that came with the loss can be the loss, and only as far as no step in capacity has taken it up.
    capacity = known_or(record.capacity_ratio, 1)
    unstepped = absorbed * capacity / np.maximum.accumulate(capacity)
    before = soiling[np.maximum.accumulate(np.where(affected, 0, np.arange(len(affected))))]
    cleaner = np.maximum(np.minimum(soiling * unstepped, before * ~np.logical_and.accumulate(affected)), soiling)
    scale = np.maximum(absorbed * soiling / cleaner, 1) * record.reporting
    return replace(
        record,
        soiling_ratio=record.soiling_ratio * cleaner / soiling,
        capacity_ratio=record.capacity_ratio * scale,
        clear_sky=record.clear_sky * scale[:, None],
        shaded=record.shaded * scale[:, None],
    )


def _stopped_kwh(record: Record, stops: Stops) -> dict[str, np.ndarray]:
    """What the whole site's stops cost, by cause. The panels' diagnoses price one better than the site's curve does."""
    site_snow, site_outage = known_or(record.site_snow, 0), known_or(record.site_outage, 0)
    diagnosed = site_snow + site_outage > 0
    own = np.maximum(kwh(stops.lost) - record.panel_kwh * ~stops.snow, 0)
    lost = np.where(diagnosed, site_snow + site_outage, own)
    snowed = stops.snow | ((site_snow > 0) & (record.snow_chance > climate.IMPOSSIBLE))
    doubted = ~snowed & (stops.undecided | ((site_snow > 0) & ~stops.off.any(axis=1)))
    cause = np.select([record.curtailed, snowed, doubted], ["curtailment", "snow", "unexplained"], "outage")
    return {name: lost * (cause == name) for name in ("curtailment", "snow", "unexplained", "outage")}


def _wear_and_shade(record: Record, stops: Stops, working_kwh: np.ndarray) -> dict[str, np.ndarray]:
    """Each step undoes one cause. An inverter at its limit loses nothing to dirt or age."""
    clear_sky = record.unshaded
    shaded, running = np.fmin(record.shaded, clear_sky), record.power + stops.lost
    # A panel's loss at one time of day looks like shade to the site's fit, so it is left in the curve.
    timed = known_or(record.panel_shadow, 0) + known_or(record.panel_derating, 0)
    running = running * divide(working_kwh - timed, kwh(running), 1)[:, None]
    limit = np.maximum(running, np.nanmax(record.clear_sky, initial=0) * _CLIPPING_MARGIN)
    washed = np.minimum(running / known_or(record.soiling_ratio, 1)[:, None], limit)
    new = np.minimum(washed / known_or(record.ageing_ratio, 1)[:, None], limit)
    guessed = stops.off | stops.snow[:, None]
    sun = np.clip((divide(new, shaded, 0) - day_curves.CLOUD_LEVEL) / (1 - day_curves.CLOUD_LEVEL), 0, 1)
    shade = day_curves.shade_under_sky(np.where(guessed, np.nan, new), clear_sky, shaded)
    shade += guessed * sun * (clear_sky - shaded)
    shade_kwh = np.maximum(kwh(shade) - timed, 0)
    return {"shade": shade_kwh, "soiling": kwh(washed - running), "degradation": kwh(new - washed)}


def _fitted_into(room: np.ndarray, losses: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Losses are estimates, and the potential is their limit."""
    scale = np.minimum(divide(np.maximum(room, 0), np.sum([*losses.values()], axis=0), 1), 1)
    return {name: lost * scale for name, lost in losses.items()}


def _notes(record: Record, stops: Stops, sunny: np.ndarray) -> dict[str, np.ndarray]:
    stopped = stops.off.any(axis=1)
    return {
        "sky_from": np.select(
            [stops.light.by_pyranometer, sunny, np.isfinite(stops.light.sky), record.shaped],
            ["pyranometer", "cloudless", "weather_data", "shape"],
            "best_days",
        ),
        "snow": np.array(["impossible", "possible", "likely"])[record.snow_chance],
        "stop": np.select(
            [record.planned, record.curtailed, stops.snow, stops.undecided, stopped & stops.surely_no_snow, stopped],
            ["planned_outage", "curtailed", "snow", "undecided", "outage", "probable_outage"],
            "",
        ),
        "dead": stops.dead,
    }


def attribute(record: Record) -> Split:
    record = drops.without_replacements(drops.with_fresh_changes(_without_panel_losses(record)))
    stops, measured, expected_kwh = find_stops(record), record.measured_kwh, kwh(record.expected)
    whole = 1 / known_or(record.capacity_left, 1)
    room = kwh(record.unshaded) - measured - record.panel_kwh

    unit_derating = known_or(record.panel_derating, 0)
    held = _fitted_into(room, record.held | {"derating": np.maximum(record.held["derating"] - unit_derating, 0)})
    stopped = _fitted_into(room - sum(held.values()), _stopped_kwh(record, stops))
    working = measured + record.panel_kwh + sum(held.values()) + sum(stopped.values())
    worn = {name: lost * whole for name, lost in _wear_and_shade(record, stops, working).items()}
    shrunk, potential = working * (whole - 1), kwh(record.unshaded) * whole
    gap = potential - working - shrunk - sum(worn.values())

    level = divide(working, expected_kwh)
    # Behind an obstacle a grey day has the shape of a blue one, so it shows no shortfall, nor speaks for other days.
    in_shade = record.in_shade
    sunny = light.cloudless(record, level) & np.isfinite(level) & (record.clear | ~in_shade)
    lacking, telling = light.beyond_cloud(stops.light, level, sunny & ~in_shade)
    left = drops.left_in_bright_hours(record, stops)
    lacking, telling = np.fmax(lacking, level * (1 / left - 1)), telling | (left < 1)
    logged = record.planned | record.curtailed
    # With no curve and no light to go by, a logged day is taken to have had the usual sky.
    lacking = np.where(logged & ~record.shaped & ~telling, stops.usual_sky - level, lacking)
    short = np.clip(np.nan_to_num(lacking) * expected_kwh * whole, 0, np.maximum(gap, 0))
    weather = np.where(sunny & (record.clear | ~stops.light.by_pyranometer), 0, np.maximum(gap - short, 0))

    # What a drop took, and what else cloud cannot explain, each go to the first cause that has evidence for them.
    broken, steady = drops.is_fault(record, stops), drops.steady_shortfall(record, stops, level)
    earned = dict.fromkeys(("outage", "curtailment", "fault", "snow"), np.zeros(len(measured)))
    for lost, fault in ((shrunk, broken), (short, steady)):
        cause = np.select([record.planned, record.curtailed, fault, stops.patchy], list(earned), "")
        earned = {name: so_far + lost * (cause == name) for name, so_far in earned.items()}
    causes = _fitted_into(
        potential,
        {
            "weather": weather,
            "shade": worn["shade"] + known_or(record.panel_shadow, 0),
            "soiling": worn["soiling"],
            "degradation": worn["degradation"],
            "snow": stopped["snow"] + earned["snow"] + known_or(record.panel_snow, 0),
            "fault": earned["fault"] + known_or(record.panel_fault, 0),
            "outage": stopped["outage"] + earned["outage"],
            "curtailment": held["curtailment"] + stopped["curtailment"] + earned["curtailment"],
            "derating": held["derating"] + unit_derating,
            "tracker": held["tracker"],
        },
    )
    unexplained = potential - measured - sum(causes.values())

    diagnosing = np.isfinite(record.panel_fault) | stops.light.by_pyranometer
    assessed = {
        "shade": np.isfinite(record.shaded).any(axis=1),
        "soiling": np.isfinite(record.soiling_ratio),
        "degradation": np.isfinite(record.ageing_ratio),
        "snow": ~stops.undecided & (diagnosing | sunny | stops.surely_no_snow | np.isfinite(record.snow_depth_cm)),
        "fault": diagnosing,
        "outage": ~stops.undecided,
    }
    causes |= {name: np.where(known | (causes[name] > 0), causes[name], np.nan) for name, known in assessed.items()}
    doubtful = logged | stops.patchy | stops.snow | stops.off.any(axis=1) | (record.snow_chance == climate.LIKELY)
    doubtful |= in_shade
    shares = {
        "drop_share": np.where(broken, 1 - 1 / whole, 0) + np.where(steady, divide(short, short + working * whole), 0),
        "unexplained_share": np.where(telling & ~doubtful & ~steady, divide(short, short + working * whole), np.nan),
    }
    return Split({"potential": potential, **causes, "unexplained": unexplained}, _notes(record, stops, sunny) | shares)
