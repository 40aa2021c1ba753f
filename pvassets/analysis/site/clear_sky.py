"""A small physical model of an unshaded array under a clear sky."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl

from pvassets.analysis.site.solar import SOLSTICE_PHASE, sun_vector, year_phase

_ALBEDO = 0.2
_SIN_OBLIQUITY = 0.3978


@dataclass(frozen=True)
class ClearSky:
    """Angles are radians. A plane is given by its lean: the tilt, split into its parts towards east and north."""

    latitude: float
    scale_w: float  # what 1000 W/m² on cold modules would give
    lean_east: float = 0.0
    lean_north: float = 0.0
    lag: float = 0.0  # of the true solar noon behind the assumed one
    depth: float = 0.36  # optical depth of the beam at air mass 1
    depth_power: float = 0.68  # how it grows with air mass
    depth_season: float = 0.08  # its relative rise from equinox to midsummer
    diffuse: float = 0.085  # the sky's light under a zenith sun, as a share of the light above the air
    diffuse_power: float = 0.65
    reflection: float = 0.16  # Martin and Ruiz's angular loss
    heating: float = 0.10  # output lost at 1000 W/m² as the modules warm
    afternoon: float = 0.015  # output lost as the air warms through the day
    summer: float = 0.0  # output lost from equinox to midsummer as the air warms
    threshold: float = 0.005  # what the inverter takes for itself
    limit_w: float = np.inf
    second_share: float = 0.0  # of the array, on a second plane of equal tilt
    second_turn: float = 0.0  # its azimuth less the first plane's
    ground_cover: float = 0.0  # above 0 for a tracker, which turns about a north-south axis and backtracks
    turn_limit: float = float(np.radians(55))  # how far a tracker turns; its axis slopes by `lean_north`
    export_limit_w: float = np.inf  # where the site clips at a limit on its export, and not at its inverters'
    tilt_sd: float = np.inf  # how far the fitted tilt may be out
    azimuth_sd: float = np.inf

    @property
    def mount(self) -> str:
        return "tracker" if self.ground_cover else "two_planes" if self.second_share else "fixed"

    @property
    def tilt_deg(self) -> float:
        return float(np.degrees(np.hypot(self.lean_east, self.lean_north)))

    @property
    def azimuth_deg(self) -> float:
        """Of the larger plane, east of north."""
        turn = self.second_turn if self.second_share > 0.5 else 0
        return float(np.degrees(np.arctan2(self.lean_east, self.lean_north) + turn) % 360)

    def power(self, declination: np.ndarray, hour_angle: np.ndarray) -> np.ndarray:
        """W before clipping, at the mean distance from the sun for that declination."""
        return unclipped_power(asdict(self), declination, hour_angle)

    def lag_of_seasons(self, days: np.ndarray) -> np.ndarray:
        """A factor by day: the air warms a month after the sun climbs, so spring yields more than autumn."""
        return 1 + 0.55 * self.summer * np.tanh(self.latitude / 0.15) * np.sin(year_phase(days) + SOLSTICE_PHASE)

    def to_frame(self) -> pl.DataFrame:
        values = {name: float(value) for name, value in asdict(self).items() if np.isfinite(value)}
        return pl.DataFrame({"parameter": list(values), "value": list(values.values())})

    @classmethod
    def from_frame(cls, frame: pl.DataFrame) -> "ClearSky":
        return cls(**dict(frame.select("parameter", "value").rows()))


def _tracker_normal(p: Mapping[str, Any], east: np.ndarray, north: np.ndarray, up: np.ndarray) -> tuple[Any, Any, Any]:
    """Anderson and Mikofski, "Slope-Aware Backtracking for Single-Axis Trackers", 2020, with no slope across rows."""
    to_north, to_zenith = np.sin(p["lean_north"]), np.cos(p["lean_north"])
    facing = np.arctan2(east, np.maximum(north * to_north + up * to_zenith, 1e-9))
    turn = facing - np.sign(facing) * np.arccos(np.clip(np.cos(facing) / p["ground_cover"], 0, 1))
    turn = np.clip(turn, -p["turn_limit"], p["turn_limit"])
    return np.sin(turn), np.cos(turn) * to_north, np.cos(turn) * to_zenith


def _normal(lean_east: Any, lean_north: Any, turn: Any) -> tuple[Any, Any, Any]:
    tilt, azimuth = np.hypot(lean_east, lean_north), np.arctan2(lean_east, lean_north) + turn
    return np.sin(tilt) * np.sin(azimuth), np.sin(tilt) * np.cos(azimuth), np.cos(tilt)


def unclipped_power(p: Mapping[str, Any], declination: np.ndarray, hour_angle: np.ndarray) -> np.ndarray:
    """`ClearSky.power` for fields given by name, as numbers or as arrays that broadcast against the angles.

    The beam has the form of ASHRAE's clear-sky model, the sky is isotropic, and reflection follows Martin and Ruiz,
    "Calculation of the PV modules angular losses under field conditions", 2001.
    """
    hour_angle = hour_angle - p["lag"]
    east, north, up = sun_vector(p["latitude"], declination, hour_angle)
    north_summer = np.sin(declination) / _SIN_OBLIQUITY
    summer = north_summer * np.tanh(p["latitude"] / 0.15)
    height = np.maximum(up + 0.01, 1e-9)
    air_mass = 2 / (height + np.sqrt(height**2 + 0.0028))
    haze = 1 + p["depth_season"] * summer
    above = 1.361 * (1 - 0.032 * north_summer)
    beam = above * np.exp(-p["depth"] * haze * air_mass ** p["depth_power"]) * np.minimum(50 * height, 1)
    sky = above * p["diffuse"] * haze * height ** p["diffuse_power"]
    ground = _ALBEDO * (beam * height + sky)

    def plane(normal: tuple[Any, Any, Any]) -> np.ndarray:
        incidence = np.maximum(east * normal[0] + north * normal[1] + up * normal[2], 0)
        light = beam * incidence * (1 - np.exp(-incidence / p["reflection"]))
        light = light + 0.48 * (sky * (1 + normal[2]) + ground * (1 - normal[2]))
        return light * (1 - p["heating"] * light)

    if np.any(p["ground_cover"]):
        output = plane(_tracker_normal(p, east, north, height))
    else:
        output = plane(_normal(p["lean_east"], p["lean_north"], 0.0))
        if np.any(p["second_share"]):
            second = plane(_normal(p["lean_east"], p["lean_north"], p["second_turn"]))
            output = output + p["second_share"] * (second - output)
    output = output * (1 - p["afternoon"] * np.sin(hour_angle) - p["summer"] * summer)
    return p["scale_w"] * np.maximum(output - p["threshold"], 0)
