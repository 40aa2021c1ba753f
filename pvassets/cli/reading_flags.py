"""The flags that say how to read a file, shared by `add` and `inspect`."""

import argparse
from typing import Any

from pvassets.errors import ConfigError

_KEYS = ("timezone", "clock", "stamps", "date_order", "decimal", "encoding", "sheet", "member")


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    flags = parser.add_argument_group("how to read")
    flags.add_argument("--timezone", metavar="ZONE", help="the site's zone, such as America/Denver")
    flags.add_argument("--clock", metavar="ZONE", help="zone of stamps that carry none, if not the site's")
    flags.add_argument(
        "--column", metavar="HEADER=NAME", action="append", default=[], help="what a column holds, such as Pac=power_w"
    )
    flags.add_argument("--stamps", choices=("start", "end"), help="which end of its interval a stamp marks")
    flags.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="settles dates such as 03/04")
    flags.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="settles numbers such as 1,234")
    flags.add_argument("--encoding", help="text encoding, such as cp1252")
    flags.add_argument("--sheet", help="the worksheet to read")
    flags.add_argument("--member", metavar="GLOB", help="the files of an archive, or the table of a database, to read")


def site_table(args: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, as keys of a site's table in `fleet.toml`."""
    table: dict[str, Any] = {key: getattr(args, key) for key in _KEYS if getattr(args, key) is not None}
    for mapping in args.column:
        header, equals, name = mapping.rpartition("=")
        if not equals:
            raise ConfigError(f"--column {mapping!r} has no '='. Write it as HEADER=NAME, such as Pac=power_w.")
        table.setdefault("columns", {})[header] = name.strip()
    return table
