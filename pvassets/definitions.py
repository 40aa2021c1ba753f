"""`defs`: the Dagster definitions of the fleet in `PVASSETS_HOME`, else in the current folder.

They are built on first use, so that importing this module reads no home.
"""

from functools import cache
from typing import Any


@cache
def _definitions() -> Any:
    import dagster as dg

    from pvassets.config import Home
    from pvassets.defs.definitions import build_definitions
    from pvassets.defs.partitions import Calendar
    from pvassets.defs.sources import configured_sources

    home = Home.locate()
    fleet = build_definitions(home, Calendar.of(home), configured_sources(home), quiet=True)
    # Runs launched by hand get this executor too: a process per step would cost more than most steps do.
    return dg.Definitions.merge(fleet, dg.Definitions(executor=dg.in_process_executor))


def __getattr__(name: str) -> Any:
    if name != "defs":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _definitions()


def __dir__() -> list[str]:
    return [*globals(), "defs"]
