"""The slots of a site's record that something held down, and by what."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from pvassets.analysis.robust import divide
from pvassets.analysis.site.limits import ceilings, tracker
from pvassets.analysis.site.limits.open_sky import OpenSky, RoughFit, on_slots, open_sky, rough_fit
from pvassets.analysis.site.limits.standing import at_logged_limit
from pvassets.analysis.site.matrix import DayMatrix, as_lists, from_lists
from pvassets.analysis.site.solar import Location

EVENTS = ("curtailed", "planned_outage")
CURTAILMENT = ("logged_limit", "ceiling", "load", "curtailed")
_LEAST_AGREEMENT = 0.6  # the correlation of a light sensor with the power, below which it is broken or far away


@dataclass(frozen=True)
class Held:
    """The table free_power. `by` is by day, and empty on a free one; `open_sky` is NaN on those."""

    free: DayMatrix
    by: np.ndarray
    open_sky: np.ndarray

    def stand_ins(self) -> DayMatrix | None:
        """The rough clear sky of the held days, for a season in which every sunny day was held."""
        return replace(self.free, values=self.open_sky) if np.isfinite(self.open_sky).any() else None

    def to_frame(self) -> pl.DataFrame:
        frame = self.free.to_frame().with_columns(held_by=pl.Series(self.by, dtype=pl.String).replace("", None))
        known = pl.Series(np.isfinite(self.open_sky).any(axis=1))
        return frame.with_columns(open_sky_w=pl.when(known).then(as_lists(self.open_sky.astype(np.float32))))

    @classmethod
    def from_frame(cls, frame: pl.DataFrame) -> "Held":
        free, known = DayMatrix.from_frame(frame), frame["open_sky_w"].is_not_null().to_numpy()
        sky = np.full(free.values.shape, np.nan, np.float32)
        if known.any():
            sky[known] = from_lists(frame["open_sky_w"].drop_nulls())
        return cls(free, frame["held_by"].fill_null("").to_numpy(), sky)


def logged_days(events: pl.DataFrame, days: np.ndarray) -> np.ndarray:
    """By day: the kind of the event that the operator logged for the whole site, or nothing."""
    by = np.full(len(days), "", object)
    logged = events.filter(pl.col("kind").is_in(EVENTS), pl.col("panel").is_null()).sort("kind")
    for kind, first, last in logged.select("kind", "first_day", pl.coalesce("last_day", "first_day")).rows():
        by[(days >= first) & (days <= last)] = kind
    return by


def sky_by_sensor(sensor: DayMatrix | None, location: Location, share: np.ndarray) -> np.ndarray | None:
    """A light sensor's reading over that under a clear sky; None unless it follows `share`, the same of the power."""
    if sensor is None or (fit := rough_fit(sensor, location)) is None:
        return None
    sky = open_sky(sensor, location, fit)
    light = np.where(sky.high_sun, divide(sensor.values, sky.unshaded), np.nan)
    both = np.isfinite(light + share)
    if both.sum() < 100 or not (light[both].std() and share[both].std()):
        return None
    return light if np.corrcoef(light[both], share[both])[0, 1] > _LEAST_AGREEMENT else None


def _under_ceilings(
    matrix: DayMatrix, location: Location, sky: OpenSky, sensor: DayMatrix | None, air_c: np.ndarray | None
) -> ceilings.Ceilings:
    found = ceilings.find_ceilings(matrix, sky, None, air_c)
    if found.held.any():  # few sites get this far, and only they pay for fitting the sensor
        share = np.where(sky.high_sun & ~found.held, divide(matrix.values, sky.unshaded), np.nan)
        if (light := sky_by_sensor(sensor, location, share)) is not None:
            return ceilings.find_ceilings(matrix, sky, light, air_c)
    return found


def find_held(
    matrix: DayMatrix,
    location: Location | None,
    fit: RoughFit | None,
    whole_days: np.ndarray,
    limit: DayMatrix | None = None,
    light: DayMatrix | None = None,
    air_c: np.ndarray | None = None,
) -> Held:
    """`whole_days` names by day what is known to have held all of it. `limit` and `light` are logged signals.

    Without a `fit`, one is made.
    """
    by, held = whole_days.copy(), np.zeros(matrix.values.shape, bool)
    held[by != ""] = True

    def free() -> DayMatrix:
        return replace(matrix, values=np.where(held, np.float32(np.nan), matrix.values))

    def note(slots: np.ndarray, kind: str) -> None:
        by[slots.any(axis=1) & (by == "")] = kind
        held[slots] = True

    rough = np.full(held.shape, np.nan)
    if location is not None and (fit := fit or rough_fit(free(), location)) is not None:
        sky = open_sky(free(), location, fit)
        if limit is not None:
            note(at_logged_limit(matrix.values, limit.values) & (sky.unshaded > limit.values), "logged_limit")
        if sky.model.mount == "tracker":
            stuck = tracker.stuck_days(free(), location, sky.model, sky.level, sky.reach)
            note(np.broadcast_to(stuck[:, None], held.shape), "tracker")
        found = _under_ceilings(free(), location, sky, light, air_c)
        note(found.held, found.kind)
        if (days := ~np.isin(by, ("", "battery"))).any():
            rough[days] = (on_slots(sky.model, matrix, location) * sky.level[:, None])[days]
    return Held(free(), by, rough)
