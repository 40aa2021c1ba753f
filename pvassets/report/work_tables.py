"""The tables of work to do, done and dismissed, for the fleet's page and for a site's."""

from collections.abc import Callable

import polars as pl

from pvassets.report.html import Cell, Listing, amount, amount_cell, listing, words
from pvassets.report.sources import Row, digest

# A row's site and panel as a cell, linked to a part of the site's page.
Where = Callable[[Row, str], Cell]

_VERDICT_BADGES = {"regained": "good", "no gain seen": "check_data"}


def item_anchor(item: Row) -> str:
    """Where on its site's page a work list item's evidence is."""
    return f"{item['problem']}-{digest(item['action'], item['panel'])[:8]}"


def _action(item: Row) -> Cell:
    return Cell(words(item["action"]), badge=item["action"], note=words(item["problem"]))


def to_do(work_list: pl.DataFrame, where: Where, currency: str) -> Listing:
    def worth(item: Row, column: str) -> Cell:
        return Cell() if item["action"] == "check_data" else amount_cell(item[column])

    rows = [
        (
            Cell(str(item["rank"]), item["rank"]),
            _action(item),
            where(item, item_anchor(item)),
            worth(item, "recoverable_kwh_per_year"),
            worth(item, "recoverable_money_per_year"),
            item["since"],
            Cell(item["evidence"] or "", note=item["next_step"] and f"Next: {item['next_step']}"),
        )
        for item in work_list.sort("rank").iter_rows(named=True)
    ]
    columns = {"#": "number", "Action": "short", "Where": "name", "kWh a year": "number"}
    columns |= {f"{currency} a year": "number", "Since": "short", "Evidence": "long"}
    return listing("", columns, rows, most=None)


def payoffs(work_payoffs: pl.DataFrame, where: Where, currency: str) -> Listing:
    def regained(row: Row, name: str) -> Cell:
        low, high = row[f"{name}_low"], row[f"{name}_high"]
        return amount_cell(row[name], None if low == high else f"{amount(low)} to {amount(high)}")

    def verdict(row: Row) -> Cell:
        cost = None if row["paid"] is None else f"{'' if row['paid'] else 'short of its '}cost {amount(row['cost'])}"
        return Cell("paid" if row["paid"] else row["verdict"], badge=_VERDICT_BADGES.get(row["verdict"], ""), note=cost)

    rows = [
        (
            row["day"],
            Cell(row["kind"], note=row["source"]),
            where(row, "done"),
            verdict(row),
            regained(row, "regained_kwh"),
            regained(row, "regained_money"),
            row["evidence"],
        )
        for row in work_payoffs.sort("day", descending=True, maintain_order=True).iter_rows(named=True)
    ]
    columns = {"Day": "short", "Work": "short", "Where": "name", "Verdict": "short", "kWh regained": "number"}
    return listing("Did it pay?", columns | {f"{currency} regained": "number", "Evidence": "long"}, rows)


def dismissed(dismissed_work: pl.DataFrame, where: Where) -> Listing:
    rows = [
        (
            _action(item),
            where(item, "done"),
            amount_cell(item["recoverable_kwh_per_year"]),
            item["until"] or "for good",
            Cell(item["evidence"] or "", note=item["note"]),
        )
        for item in dismissed_work.iter_rows(named=True)
    ]
    columns = {"Action": "short", "Where": "name", "kWh a year": "number", "Until": "short", "Evidence": "long"}
    return listing("Dismissed", columns, rows, ["Their losses stay in the totals."])


def closed(work_history: pl.DataFrame, where: Where) -> Listing:
    """Not those that came and went on the same data, as after a mended setting."""
    items = work_history.filter(pl.col("closed") > pl.col("opened"), status="resolved").sort(
        "closed", descending=True, maintain_order=True
    )
    rows = [
        (_action(item), where(item, "done"), item["opened"], item["closed"], item["evidence"])
        for item in items.iter_rows(named=True)
    ]
    columns = {"Action": "short", "Where": "name", "Opened": "short", "Closed": "short", "Last evidence": "long"}
    return listing("Closed items", columns, rows)


def logged(events: pl.DataFrame) -> Listing:
    rows = [
        (row["first_day"], row["last_day"], words(row["kind"]), row["panel"], words(row["problem"]), row["note"])
        for row in events.reverse().iter_rows(named=True)
    ]
    columns = {"From": "short", "To": "short", "Event": "short", "Panel": "name", "Problem": "short", "Note": "long"}
    return listing("Logged events", columns, rows)
