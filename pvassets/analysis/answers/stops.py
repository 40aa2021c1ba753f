"""Output that stops, or nearly: whether it is snow, an outage, a dull day, or cannot be decided."""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis import climate
from pvassets.analysis.answers import day_curves
from pvassets.analysis.answers.light import Light, measure_light
from pvassets.analysis.answers.record import Record, days_since, known_or, kwh, runs_with, tomorrow, yesterday
from pvassets.analysis.robust import divide

# Skies are shares of clear-sky output.
_BLACK_SKY = 0.015  # darker than the darkest winter overcast
_BURIED_SKY = 0.05
_DULL_SKY = 0.1  # an inverter may sleep through such a day
_SNOWFALL_SKY = 0.25
_SUNLIT_SKY = 0.3  # no cloud or snow takes power from here to nothing within a slot
_STORM_SKY = 0.35  # a day this dark may have brought snow
_BARE_SKY = 0.85  # no array with snow on it reaches this
_VEILED = 0.3  # of what the measured light should make
_SNOWY_WEATHER = 0.8  # of the usual sky: snow that stays has had duller days than usual, or it would slide
_SQUALL = 0.2  # of the day's expected energy: the most that one black cloud covers
_DEAD = 0.05  # of the day's expected energy, in the slots that ran
_BRIEF_DAYS = 7  # most snow lets some light through by then
_FALLS = 2  # one spell of darkness may have been something else
_PATCHY_DAYS = 30  # the longest that patches outlast the last day under snow
EVEN_GAIN = 0.8  # a cover or a lost string takes one share in any light; a ceiling takes more in bright light


@dataclass(frozen=True)
class Stops:
    """Boolean by day, but for `off` and `lost`, which are by sample."""

    off: np.ndarray
    lost: np.ndarray  # W
    dead: np.ndarray
    snow: np.ndarray
    undecided: np.ndarray  # a stop with no sign of either cause, where snow is likely
    surely_no_snow: np.ndarray
    patchy: np.ndarray  # the array was under snow, and has not been seen bare since
    usual_sky: np.ndarray
    light: Light


def _brief(spell: np.ndarray) -> np.ndarray:
    return ~runs_with(days_since(~spell) > _BRIEF_DAYS, spell)


def _snowed_in(
    record: Record, sky: np.ndarray, dead: np.ndarray, stop: np.ndarray, creeping: np.ndarray, light: Light
) -> np.ndarray:
    """Dark days with a sign of snow: a gauge, a fall, a trickle of power, a slow return, or a storm before them.

    `sky` is NaN on days that cannot be snow.
    """
    likely, lying = record.snow_chance == climate.LIKELY, record.snow_depth_cm > climate.LYING_CM
    dark, black = sky < _BURIED_SKY, sky < _BLACK_SKY
    veiled = light.by_pyranometer & (sky < np.minimum(_VEILED * light.sky, light.least_sky))
    veiled &= record.frost & ~dead & (stop | (record.bright_gain > EVEN_GAIN))
    # Cloud alone gives dark days, even in pairs, so they must be darker still or come in a frost.
    telling, paired = black | (dark & record.frost), yesterday(dark) | tomorrow(dark)
    trickle = ~dead & ((black & record.frost) | (telling & paired) | (paired & (yesterday(black) | tomorrow(black))))
    storm = likely & _brief(dark) & black & yesterday((sky < _STORM_SKY) & ~black)
    fell = record.snowfall | yesterday(record.snowfall)
    return runs_with(lying | fell | veiled | trickle | (telling & tomorrow(creeping)) | storm, dark | veiled)


def _snow_season(record: Record, snow: np.ndarray) -> np.ndarray:
    """Days on which snow is likely. A highland site's own snowfalls show a longer season than its latitude's."""
    likely, falls = record.snow_chance == climate.LIKELY, snow & ~yesterday(snow)
    if record.latitude is None or falls.sum() < _FALLS:
        return likely
    apart = climate.from_midwinter(record.days, record.latitude)
    unmeasured = record.measured_snow_chance < record.snow_chance
    return likely | (unmeasured & (apart <= np.sort(apart[falls])[-_FALLS]))


def find_stops(record: Record) -> Stops:
    power, expected = record.power, record.expected
    off = day_curves.stopped(power, expected)
    expected_kwh, running_kwh = kwh(expected), kwh(expected * ~off)
    unseen, dead = expected_kwh <= 0, running_kwh < _DEAD * expected_kwh
    own_sky, level = np.where(dead, 0, divide(kwh(power), running_kwh)), divide(kwh(power), expected_kwh)
    lying, logged = record.snow_depth_cm > climate.LYING_CM, record.planned | record.curtailed
    normal = ~off.any(axis=1) & ~lying & ~logged & (own_sky > _BURIED_SKY)
    light = measure_light(record, level + divide(record.panel_kwh, expected_kwh), normal)

    before, after = day_curves.edges_of_stops(power, expected, off)
    trips, edge = before > _SUNLIT_SKY, np.maximum(before, after)
    dull = np.where(dead, light.sky, np.fmax(light.sky, own_sky)) < _DULL_SKY
    dull |= (edge < _DULL_SKY) & (running_kwh > (1 - _SQUALL) * expected_kwh)
    stop = off.any(axis=1)
    stop &= runs_with(stop & (~dull | (edge > _SUNLIT_SKY) | logged), stop | unseen)
    off &= stop[:, None]

    no_snow = (record.snow_chance == climate.IMPOSSIBLE) | logged
    no_snow |= runs_with(dead & (no_snow | trips | yesterday(trips)), dead | unseen) | (trips & ~lying)
    # In a frost the pyranometer may be under snow as well.
    as_lit = light.by_pyranometer & (level > 2 * _VEILED * light.sky) & ~record.frost
    creeping = day_curves.creeps_back(power, expected) & ~no_snow
    snow = _snowed_in(record, np.where(no_snow | as_lit, np.nan, level), dead, stop, creeping, light)
    thaw = (yesterday(snow) | (creeping & stop)) & ~snow & ~dead & ~record.clear & ~logged & ~unseen
    after_storm = runs_with(yesterday((level < _SNOWFALL_SKY) & ~dead), dead) & _brief(dead)
    after_storm &= record.measured_snow_chance < record.snow_chance
    undecided = stop & (_snow_season(record, snow) | after_storm) & ~no_snow & ~snow & ~thaw

    usual = day_curves.usual_sky(own_sky, expected_kwh * (normal & ~snow & ~thaw))
    trust = np.minimum(2 * divide(running_kwh, expected_kwh, 0), 1) * ~dead
    sky = trust * known_or(own_sky, 0) + (1 - trust) * usual
    sky = np.where(thaw, (own_sky + np.maximum(own_sky, usual)) / 2, sky)
    sky = np.where(snow, np.where(yesterday(snow), _SNOWY_WEATHER * usual, np.minimum(_SNOWFALL_SKY, usual)), sky)
    # A pyranometer may have stopped with the plant, and a weather service knows less than half a day's own output.
    told = np.where(light.by_pyranometer, np.fmax(light.sky, own_sky * stop), np.where(trust < 1, light.sky, np.nan))
    sky = known_or(np.where(snow | thaw, light.sky, told), sky)
    buried = snow | (lying & (own_sky < light.least_sky))
    snow = buried | thaw

    shortfall = np.maximum(sky - divide(kwh(power) + record.panel_kwh, expected_kwh, 0), 0)
    lost = expected * np.where(snow[:, None], shortfall[:, None], off * sky[:, None])
    bare = (own_sky * known_or(record.capacity_left, 1) > _BARE_SKY) | (record.snow_chance == climate.IMPOSSIBLE)
    covered = days_since(buried | (undecided & dead))
    patchy = (covered <= _PATCHY_DAYS) & (covered < days_since(bare))
    return Stops(off, np.nan_to_num(lost), dead, snow, undecided & ~snow, no_snow, patchy, usual, light)
