"""`pvassets demo`."""

from __future__ import annotations

import argparse
import shutil
import textwrap
from typing import TYPE_CHECKING

from pvassets.config import Home
from pvassets.errors import PvassetsError

if TYPE_CHECKING:
    from pvassets.simulate.demo import Planted

HELP = "simulate a small fleet with planted problems, run it, print the findings and serve the Dagster UI"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-ui", action="store_true", help="stop after printing the findings")


def write_demo(home: Home) -> tuple[Planted, ...]:
    """Put the demo's files in a home, and return what was planted. No file that exists is changed."""
    from pvassets.simulate.demo import MARK, demo_fleet
    from pvassets.warehouse.store import Warehouse

    if home.config.exists():
        foreign = not home.config_text().startswith(MARK)
    else:
        foreign = any(
            path.is_file() for path in (home.events, *home.inbox.rglob("*"), *home.warehouse.glob("*/*/*.parquet"))
        )
    if foreign:
        raise PvassetsError(
            f"{home.path} holds a fleet that is not the demo, and is left as it is. "
            "Give the demo a folder of its own: pvassets demo --home demo"
        )
    demo, files = demo_fleet(), Warehouse(home).files
    contents = {home.config: demo.config.encode(), home.events: demo.events.encode()}
    contents |= {home.inbox / name: data for name, data in demo.files.items()}
    for path, content in contents.items():
        if not path.exists():
            files.write(path, content)
    return demo.planted


def compare(home: Home, planted: tuple[Planted, ...]) -> list[tuple[str, str, str, str]]:
    """Site, verdict, what was planted and what the tables say. A verdict is found, healthy, MISSED or INVENTED."""
    from zoneinfo import ZoneInfo

    from pvassets.simulate.demo import PLACE
    from pvassets.warehouse.store import Warehouse

    warehouse, sites = Warehouse(home), sorted({plant.site for plant in planted})
    found: dict[tuple[object, ...], str] = {
        (item["site"], item["problem"], item["panel"], None): item["evidence"]
        for item in warehouse.read("work_list", sites).iter_rows(named=True)
    }
    for event in warehouse.read("cleaning_events", sites).iter_rows(named=True):
        start, end = (event[name].astimezone(ZoneInfo(PLACE.timezone)) for name in ("start_ts", "end_ts"))
        key = (event["site"], "cleaning", None, event["day"])
        found[key] = f"{found.get(key, '')} A cleaning on {event['day']} between {start:%H:%M} and {end:%H:%M}.".strip()
    for wash in warehouse.read("work_payoffs", sites).filter("paid", source="logged").iter_rows(named=True):
        found[wash["site"], "paid", None, wash["day"]] = (
            f"It paid: {wash['regained_kwh']:,.0f} kWh regained, worth {wash['regained_money']:,.0f} against a cost of "
            f"{wash['cost']:,.0f}. {wash['evidence']}"
        )
    analysed, troubled = set(warehouse.read("site_summary", sites)["site"]), {key[0] for key in found}
    rows = []
    for plant in planted:
        if evidence := found.pop((plant.site, plant.problem, plant.panel, plant.day), None):
            rows.append((plant.site, "found", plant.truth, evidence))
        elif plant.problem or plant.site not in analysed:
            rows.append((plant.site, "MISSED", plant.truth, "Nothing; `pvassets status` says what ran."))
        elif plant.site not in troubled:
            rows.append((plant.site, "healthy", plant.truth, "Nothing to do."))
    return rows + [(str(key[0]), "INVENTED", "nothing of the kind", evidence) for key, evidence in found.items()]


def _print(rows: list[tuple[str, str, str, str]]) -> None:
    width = min(max(shutil.get_terminal_size((110, 24)).columns, 60), 120)
    print("\nWhat was planted in the simulation, and what the tables say:\n")
    for site, verdict, truth, evidence in rows:
        for margin, text in ((f"{site:<15}planted: ", truth), (f"{f'  [{verdict}]':<15}result:  ", evidence)):
            print(textwrap.fill(text, width, initial_indent=margin, subsequent_indent=" " * len(margin)))
    verdicts = [row[1] for row in rows]
    print(
        f"\n{verdicts.count('found')} found, {verdicts.count('MISSED')} missed, {verdicts.count('INVENTED')} invented."
    )


def run(args: argparse.Namespace) -> int:
    from pvassets.cli.run import run_fleet
    from pvassets.report import first_page

    print(f"Simulating a fleet in {args.home.path}", flush=True)
    planted = write_demo(args.home)
    status = run_fleet(args.home)
    _print(compare(args.home, planted))
    print(f"The report: {first_page(args.home).as_uri()}", flush=True)
    if not args.no_ui:
        from pvassets.cli.ui import serve

        return serve(args.home) or status
    return status
