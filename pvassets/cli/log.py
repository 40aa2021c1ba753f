"""`pvassets log`."""

import argparse
import sys
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from pvassets.cli.text import printable
from pvassets.config import Home
from pvassets.errors import PvassetsError, ReadError

HELP = "record a wash, a repair, a planned outage or curtailment in events.csv, or dismiss a row of the work list"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "kind", metavar="KIND", help="cleaned, repaired, replaced, planned_outage, curtailed or dismissed"
    )
    parser.add_argument("--site", metavar="ID", required=True, help="the site, as in fleet.toml")
    parser.add_argument(
        "--first-day", "--day", metavar="DATE", help="when it happened or began (default: today at the site)"
    )
    parser.add_argument("--last-day", metavar="DATE", help="when it ended (default: the same day; a dismissal: never)")
    parser.add_argument("--panel", metavar="NAME", help="the panel, string or inverter (default: the whole site)")
    parser.add_argument("--problem", metavar="NAME", help="the work list's problem, such as shade (default: any)")
    parser.add_argument("--note", metavar="TEXT", help="your own words")


def _doubts(home: Home, event: dict[str, Any]) -> list[str]:
    """What the stored tables say against an event. It is logged all the same, since data may follow."""
    from pvassets.warehouse.store import Warehouse

    warehouse, site, doubts = Warehouse(home), event["site"], []
    panels = sorted(warehouse.read("unit_days", [site])["panel"].drop_nulls().unique())
    if event["panel"] and event["panel"] not in panels:
        known = f" Its panels are {', '.join(panels[:12])}{', ...' * (len(panels) > 12)}." if panels else ""
        doubts.append(f"{site} has no data of a panel named {event['panel']}.{known}")
    listed = warehouse.read("work_list", [site])
    if event["kind"] == "dismissed" and event["problem"] not in (None, *listed["problem"], *listed["action"]):
        known = f" Its problems are {', '.join(sorted(set(listed['problem'])))}." if listed.height else ""
        doubts.append(f"The work list has no problem named {event['problem']} for {site}.{known}")
    return doubts


def run(args: argparse.Namespace) -> int:
    from pvassets.intake.events import parse_event, read_events
    from pvassets.intake.events_file import COLUMNS, append_event
    from pvassets.warehouse.frames import empty

    fleet = args.home.fleet()
    cells = {name: (getattr(args, name) or "").strip() for name in COLUMNS}
    zone = fleet.sites.get(args.site, fleet.unsorted).timezone
    cells["first_day"] = cells["first_day"] or datetime.now(ZoneInfo(zone)).date().isoformat()
    if args.kind == "dismissed" and args.last_day and not args.first_day:
        cells["first_day"] = ""  # a record that ended long ago has not reached today
    try:
        event = parse_event(cells, fleet)
    except ReadError as error:
        raise PvassetsError(printable(f"Nothing was logged: {error}")) from None
    doubts, stored = _doubts(args.home, event), read_events(args.home, fleet, empty("events"))
    if event in stored["events"].to_dicts():
        print(f"{args.home.events} holds that event already.")
        return 0
    written = {name: str(value) for name, value in event.items() if value is not None}
    append_event(args.home, written if args.last_day else {**written, "last_day": ""})
    for warning in (*doubts, *stored["refused_events"]["reason"]):
        print(printable(f"warning: {warning}"), file=sys.stderr)
    days = " to ".join(dict.fromkeys(written[name] for name in ("first_day", "last_day") if name in written))
    print(f"Logged in {args.home.events}: {event['site']}, {event['kind']}, {days}. The next run takes it in.")
    return 0
