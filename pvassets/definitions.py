"""`defs`: the Dagster definitions of the fleet in `PVASSETS_HOME`, else in the current folder.

They are built on first use, so that importing this module reads no home.
"""

from functools import cache
from typing import Any


@cache
def _definitions() -> Any:
    import dagster as dg

    from pvassets.config import Home
    from pvassets.defs.definitions import fleet_definitions

    # Runs launched by hand get this executor too: a process per step would cost more than most steps do.
    return dg.Definitions.merge(fleet_definitions(Home.locate()), dg.Definitions(executor=dg.in_process_executor))


def __getattr__(name: str) -> Any:
    if name != "defs":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _definitions()


def __dir__() -> list[str]:
    return [*globals(), "defs"]
