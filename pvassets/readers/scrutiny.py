"""What the values say against the columns that the headers chose."""

import polars as pl

from pvassets.readers import words
from pvassets.readers.cells import Cells
from pvassets.readers.channels import PRODUCTION, Candidates, no_production
from pvassets.readers.context import Context, listed, quoted
from pvassets.readers.evidence import Shape, Sun, is_mains, same_weather, shape_of
from pvassets.readers.survey import local_sample, survey
from pvassets.readers.table import Table
from pvassets.readers.vocabulary import meaning_of, tokens

Samples = dict[int, pl.DataFrame]
MOST_JUDGED = 4  # of many siblings
MOST_ROWS = 20_000
FEWEST_VALUES = 48  # to overrule a header
FEWEST_HOURS = 20  # of the day with readings, to say that a column is never dark


def without_mains(samples: Samples, channels: Candidates, context: Context) -> Samples:
    """Without a plain "voltage" that keeps to the grid's even while nothing is produced, and its "current"."""
    plain = {key: channels[key].meaning.quantity for key in samples if channels[key].meaning.rank == 2}
    volts = [key for key, quantity in plain.items() if quantity == "voltage_v"]
    if not volts or not all(is_mains(samples[key]["value"].to_numpy()) for key in volts):
        return samples
    lit = [key for key in samples if channels[key].meaning.quantity in ("power", "current_a")]
    idle = (samples[key].filter(pl.col("value") <= 0.01 * pl.col("value").max())["wall"] for key in lit)
    if not any(walls.is_in(samples[volts[0]]["wall"].implode()).any() for walls in idle):
        return samples
    mains = volts + [key for key, quantity in plain.items() if quantity == "current_a"]
    context.note(f"Not read: {listed(channels[key].header.label for key in mains)}, of the grid and not of the array.")
    return {key: rows for key, rows in samples.items() if key not in mains}


def _shape(key: int, samples: Samples, channels: Candidates, cells: Cells) -> Shape:
    meaning = channels[key].meaning
    rows = local_sample(cells, samples[key].head(MOST_ROWS))
    return shape_of(rows, cells.clock.timed, meaning.counts, meaning.quantity == "power")


def check_production(samples: Samples, channels: Candidates, cells: Cells, table: Table) -> None:
    """A column that only its unit makes production must follow the sun, and beat a solar column that has no unit."""
    keys = [key for key in samples if channels[key].meaning.quantity in PRODUCTION]
    if not keys or any(channels[key].sure or channels[key].meaning.solar for key in keys):
        return
    shapes = {key: _shape(key, samples, channels, cells) for key in keys[:MOST_JUDGED]}
    key = max(shapes, key=lambda key: (shapes[key].peak_per_hour > 0, shapes[key].sun))
    shape, name, heading = shapes[key], quoted(channels[key].header.label), cells.clock.heading
    if shape.sun > Sun.UNKNOWN:
        return
    headers = heading.headers if cells.layout.name is None else cells.names.values()
    solar = [h.label for h in headers if (m := meaning_of(h.label, h.unit)).solar and m.quantity and not m.foreign]
    if solar:
        rivals = [c for c in survey(table, heading, cells.layout).columns if c.header.label in solar]
        rivals = [c for c in rivals if c.shape.sun >= max(shape.sun, Sun.UNKNOWN) and c.shape.peak_per_hour]
        if rivals and (shape.sun < Sun.UNKNOWN or not any(same_weather(shape, rival.shape) for rival in rivals)):
            cause = f"only {name} states a unit, but {quoted(rivals[0].header.label)} looks like the production."
            raise no_production(cause, heading.line, table.context)
    # What an inverter gives out may have passed through a battery.
    of_inverter = set(tokens(channels[key].header.label)) & (words.AC - {"active", "real"} | {"inverter", "inv"})
    battery = any(set(tokens(header.label)) & words.BATTERY for header in headers)
    hours = (samples[key]["wall"] // 3_600_000_000 % 24).n_unique()
    if (
        shape.sun == Sun.NOT
        and shape.lively
        and shape.values >= FEWEST_VALUES
        and hours >= FEWEST_HOURS
        and (battery or not of_inverter)
    ):
        raise no_production(f"{name} does not follow the sun.", heading.line, table.context)
