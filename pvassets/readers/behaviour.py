"""What the values say where a header does not: the step, whether energy is a counter, and the sign of production."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from pvassets.readers.channels import PRODUCTION, Channel
from pvassets.readers.context import Context, quoted
from pvassets.readers.stamps import DAY_US
from pvassets.readers.vocabulary import Unit

HOUR_US = DAY_US // 24
SURELY_RISING = 10  # days in a row on which no weather makes each day better than the last


@dataclass(frozen=True)
class Treatment:
    """How a channel's values become a signal's: into the base unit of `unit`, then times `factor`."""

    signal: str
    unit: Unit
    factor: float
    panel: str | None
    part: bool
    daily: bool
    step_us: int
    from_power: bool = False  # a day's energy from its mean power

    @property
    def description(self) -> str:
        factor = self.unit.scale * self.factor
        details = [f"times {factor:.7g}"] * (factor != 1) + ["summed"] * self.part
        return ", ".join([self.signal + (f" of panel {self.panel}" if self.panel else ""), *details])


@dataclass(frozen=True)
class Pairs:
    """Each reading beside the next of its series."""

    before: np.ndarray
    after: np.ndarray
    time_of_day_us: np.ndarray


def accumulates(pairs: Pairs, said_to: bool) -> bool:
    """A counter rises, and falls only to start again. Energy per interval falls by degrees every afternoon."""
    before, after = pairs.before, pairs.after
    rises, sags = (after > before).sum(), ((after < before) & (after > 0.5 * before)).sum()
    if said_to:
        return bool(sags < 2 or sags < 0.2 * rises)
    if rises < 5 or sags > 0.03 * rises:
        return False
    evening = pairs.time_of_day_us >= 17 * HOUR_US
    held_all_evening = ((after >= before) & (after > 0) & evening).sum() > 0.8 * evening.sum() > 0
    far_from_zero = np.median(after) > 200 * np.median((after - before)[after > before])
    return bool((held_all_evening and (after == before).any()) or far_from_zero)


def _is_counter(channel: Channel, pairs: Pairs, daily: bool, context: Context) -> bool:
    counts, name = channel.meaning.counts, quoted(channel.header.label)
    rises, falls = (pairs.after > pairs.before).sum(), (pairs.after < pairs.before).sum()
    only_rises = rises >= SURELY_RISING and falls <= 0.05 * rises if daily else accumulates(pairs, said_to=False)
    if channel.sure or counts == "interval":
        if counts == "interval" and only_rises:
            total = "energy_total_wh" if channel.meaning.unit == Unit("energy") else "energy_total_kwh"
            fix = context.mapping(channel.header.label, total)
            context.note(f"{name} is read as energy per interval, but it only rises. If it is a counter, {fix}.")
        return counts == "total"
    if not counts:
        if only_rises:
            context.note(f"{name} only rises, so it is read as a counter.")
        return bool(only_rises)
    if daily and counts == "today":
        return False
    counter = bool(falls <= 0.1 * rises) if daily else accumulates(pairs, said_to=True)
    if counter and daily and rises < 6:
        fix = context.mapping(
            channel.header.label, "energy_wh" if channel.meaning.unit == Unit("energy") else "energy_kwh"
        )
        context.note(f"{name} is read as a counter, on few rows. If it is each day's energy, {fix}.")
    if not counter:
        context.note(f"{name} rises and falls, so it is read as energy per interval and not as a counter.")
    return counter


def is_negated(values: np.ndarray, daily: bool) -> bool:
    """Some meters count production as negative. A draw at night or a sentinel is negative too, but does not swing."""
    levels = np.unique(values[values < 0])
    if len(levels) < 4:
        return False
    values = values[values >= levels[1]]
    low, upper, high = np.quantile(values, (0.1, 0.9, 0.98))
    swings = (levels < low / 3).sum() >= 3
    return bool(swings and low < -20 and high < -0.05 * low and (daily or low < 10 * min(upper, 0)))


def _irradiance_unit(channel: Channel, values: np.ndarray, daily: bool, context: Context) -> Unit | None:
    """W/m² and kW/m² cannot be mistaken for each other. A day's sum, in MJ/m² or kWh/m², is neither."""
    name, top = quoted(channel.header.label), float(np.quantile(values, 0.98))
    if daily or not (0.05 < top < 1.6 or 30 < top < 1600):
        context.note(f"{name} is not read, as it is no irradiance in a known unit.")
        return None
    context.note(f"{name} states no unit; by its size it is read as {'k' * (top < 2)}W/m².")
    return Unit("irradiance", 1000 if top < 2 else 1)


def treatment(channel: Channel, sample: pl.DataFrame, timed: bool, context: Context) -> Treatment | None:
    """`sample` has the channel's series, wall and value, sorted by series and wall. None sets the channel aside."""
    meaning, name = channel.meaning, quoted(channel.header.label)
    values, walls = sample["value"].to_numpy(), sample["wall"].to_numpy()
    same = (np.diff(sample["series"].to_numpy()) == 0) & (np.diff(walls) > 0)
    gaps = np.sort(np.diff(walls)[same])
    gaps = gaps[gaps <= 367 * DAY_US]
    daily = not timed or bool(len(gaps) and gaps[len(gaps) // 50] >= 20 * HOUR_US)
    unit = meaning.unit or _irradiance_unit(channel, values, daily, context)
    if unit is None:
        return None
    step = int(gaps[(len(gaps) - 1) // 4]) if len(gaps) else 0
    found = Treatment(meaning.quantity, unit, 1, channel.panel, meaning.part, daily, step)
    if meaning.quantity == "peak_power_w" and not daily:
        return None
    if meaning.quantity not in PRODUCTION:
        return replace(found, factor=0.1) if meaning.quantity == "snow_depth_cm" else found  # lengths come in mm

    if len(gaps) >= 2 and gaps[0] >= 6.9 * DAY_US and gaps[-1] <= 1.2 * gaps[0]:
        raise context.refusal(
            f"the rows of {name} are {step / DAY_US:.0f} days apart, and the longest step that is read is a day. "
            "Export daily or finer data."
        )
    if is_negated(values * unit.scale, daily):
        context.note(f"{name} counts production as negative, so its sign is turned.")
        found, values = replace(found, factor=-1), -values
    if meaning.quantity == "energy":
        pairs = Pairs(values[:-1][same], values[1:][same], walls[1:][same] % DAY_US)
        if _is_counter(channel, pairs, daily, context):
            return replace(found, signal="energy_total_wh")
        if 0 < step < 900_000:
            raise context.refusal(f"the rows of {name} are under a second apart, the shortest step that is read.")
        return replace(found, signal="energy_day_wh" if daily or meaning.counts == "day" else "energy_wh")
    if daily and (not timed or not (walls % DAY_US).any()):
        return replace(found, signal="energy_day_wh", factor=24 * found.factor, from_power=True)
    return replace(found, signal="power_w", daily=False)


def reconciled(treatments: dict[int, Treatment], idle: set[int], context: Context) -> dict[int, Treatment]:
    """What one channel says of the others. `idle` are those whose value never changes and whose header is unsure."""
    signals = {found.signal for found in treatments.values() if not found.from_power}
    if "energy_total_wh" in signals:  # beside counters, one that stands still is a counter too
        still = [key for key in idle & treatments.keys() if treatments[key].signal in ("energy_wh", "energy_day_wh")]
        treatments = treatments | {key: replace(treatments[key], signal="energy_total_wh") for key in still}
    if signals & {"energy_day_wh", "energy_total_wh"}:  # beside a day's energy, its one power is its peak
        treatments = {key: found for key, found in treatments.items() if not found.from_power}
    else:
        treatments = {key: found for key, found in treatments.items() if found.signal != "peak_power_w"}
    if any(found.from_power for found in treatments.values()):
        context.note("Power has one value a day, which is read as the mean over all 24 hours.")
    return treatments
