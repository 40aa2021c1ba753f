"""A look at the values of all of a table's columns, for a table whose headers leave its production in doubt."""

from dataclasses import dataclass, field, replace
from itertools import islice

import polars as pl

from pvassets.readers import zones
from pvassets.readers.cells import Cells, read_cells
from pvassets.readers.dates import choose_order
from pvassets.readers.evidence import Shape, shape_of
from pvassets.readers.headers import Header, Heading
from pvassets.readers.layout import Layout, long_headers, wide_headers
from pvassets.readers.numbers import is_number
from pvassets.readers.table import Table
from pvassets.readers.vocabulary import Meaning, meaning_of

MOST_COLUMNS = 400
MOST_LABEL_COLUMNS = 4
MOST_LABELS = 50  # values of a label column that are judged one by one
MOST_REPEATED = 0.1  # of the rows; more that share a stamp are of several units


@dataclass(frozen=True)
class Column:
    header: Header
    meaning: Meaning
    shape: Shape
    by_label: dict[str, Shape] = field(default_factory=dict)


@dataclass(frozen=True)
class Survey:
    """`labels` are the columns that it takes to tell rows with one stamp apart, and `role` is what they name."""

    headers: list[Header]
    columns: list[Column]
    labels: list[str]
    role: str


def _labels(table: Table, heading: Heading, layout: Layout) -> list[int]:
    """As few further columns as make each row's stamp its own."""
    stamp = [*layout.when.roles, *layout.sites, *layout.panels, *([] if layout.name is None else [layout.name])]
    spare = [
        column
        for column, header in enumerate(heading.headers)
        if column not in stamp and column != layout.unit and 0 < len(set(header.cells)) <= max(len(header.cells) / 2, 1)
        if column in layout.facts.values() or not meaning_of(header.label, header.unit).unit
    ][:MOST_LABELS]
    chunks = list(islice(table.chunks(heading.first_row, sorted({*stamp, *spare}), len(heading.headers)), 1))
    if not spare or not chunks:
        return []
    rows = chunks[0]

    def distinct(*columns: int) -> int:
        return rows.select(map(str, columns)).n_unique()

    # A label goes with many stamps, and a reading that happens to repeat has many values.
    spare = [column for column in spare if distinct(column) ** 2 <= max(rows.height, 4) or _is_text(heading, column)]
    if distinct(*stamp) >= (1 - MOST_REPEATED) * rows.height:
        return []
    chosen = [column for column in layout.facts.values() if column in spare and distinct(column) > 1]
    spare = [column for column in spare if column not in chosen]
    while spare and len(chosen) < MOST_LABEL_COLUMNS:
        best = max(spare, key=lambda c: (distinct(*stamp, *chosen, c), _is_text(heading, c), -distinct(c)))
        if distinct(*stamp, *chosen, best) <= 1.01 * distinct(*stamp, *chosen):
            break
        chosen.append(best)
        spare.remove(best)
    return chosen if distinct(*stamp, *chosen) >= (1 - MOST_REPEATED) * rows.height else []


def _is_text(heading: Heading, column: int) -> bool:
    return not any(map(is_number, heading.headers[column].cells[:20]))


def local_sample(cells: Cells, frame: pl.DataFrame) -> pl.DataFrame:
    """Rows with `wall` and `offset`, sorted by series, with `wall` on the site's clock."""
    site = cells.clock.context.settings
    wall, offset = pl.col("wall"), pl.col("offset").cast(pl.Int64) * 1_000_000
    instant = pl.coalesce(wall - offset, zones.instant(wall, site.clock, "earliest")) if site.clock else wall - offset
    local = instant.cast(pl.Datetime("us", "UTC")).dt.convert_time_zone(site.timezone).dt.replace_time_zone(None)
    moved = site.clock or frame["offset"].count()
    return zones.by_series(frame.with_columns(wall=pl.coalesce(local.dt.epoch("us"), wall)) if moved else frame, "wall")


def survey(table: Table, heading: Heading, layout: Layout) -> Survey:
    """Judge each column of numbers by the table's first part. Nothing is noted, and no doubt refuses the table."""
    table = replace(table, context=replace(table.context, notes=[], glance=True))
    if layout.panel_is_guess and layout.name is None:
        layout = replace(layout, panels=[], readings=sorted([*layout.readings, *layout.panels]))
    labels = _labels(table, heading, layout)
    role = "site" if set(labels) & set(layout.facts.values()) else "panel"
    layout = replace(layout, panels=labels, sites=layout.sites + layout.panels, facts={}) if labels else layout
    headers = wide_headers(heading, layout)
    numeric = [c for c, h in headers.items() if c not in labels and (not h.cells or any(map(is_number, h.cells)))]
    numeric.sort(key=lambda column: not meaning_of(headers[column].label, headers[column].unit).quantity)
    columns = []
    if numeric:
        cells = read_cells(table, heading, layout, sorted(numeric[:MOST_COLUMNS]))
        headers = headers if layout.name is None else long_headers(heading, layout, cells.names)
        for frame in islice(cells.spool, 1):
            clock = cells.clock
            order = choose_order(clock.counts, heading.title, not clock.timed, table.context)[0]
            value = pl.col("value")
            if cells.numbers.marks == {","} or cells.numbers.marks == {"."}:
                value = pl.when(pl.col("mark") != min(cells.numbers.marks)).then(value * 1000).otherwise(value)
            frame = local_sample(cells, frame.with_columns(value, wall=clock.wall(order)).drop_nulls("wall"))
            for (key,), rows in sorted(frame.partition_by("key", as_dict=True).items(), key=lambda item: item[0]):
                columns.append(_column(headers[key], rows, clock.timed, bool(labels)))
    everything = heading.headers if layout.name is None else list(headers.values())
    return Survey(everything, columns, [heading.headers[column].label for column in labels], role)


def _column(header: Header, rows: pl.DataFrame, timed: bool, labelled: bool) -> Column:
    meaning = meaning_of(header.label, header.unit)
    said = (timed, meaning.counts, meaning.quantity == "power")
    groups = rows.drop_nulls("panel").partition_by("panel", as_dict=True) if labelled else {}
    by_label = {str(name): shape_of(part, *said) for (name,), part in islice(groups.items(), MOST_LABELS)}
    return Column(header, meaning, shape_of(rows, *said), by_label)
