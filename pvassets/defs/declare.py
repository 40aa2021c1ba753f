"""The asset decorators: `multi_asset`, with the partitions filled in, for a function that sees one site at a time.

The function is named for its table. A parameter named for a table is a dependency and gets that table's rows, as a
LazyFrame if it is annotated so. `site`, `fleet`, `home` and `warehouse` get those objects, and `previous` the asset's
own table as stored. It returns a frame, or a dict of frames by table where it has more `outs`. Raising NotApplicable
skips it, with the reason. `deps` names tables that it reads by other means, and `outside(home, fleet)` gives text that
changes when something that it reads beyond the warehouse does. A `plot` takes tables and `site` or `fleet` in the
same way, and returns a figure for the Dagster UI, or None.
"""

from collections.abc import Callable
from typing import Literal

from pvassets.planning.graph import AssetFunction, Function

Decorator = Callable[[Function], AssetFunction]
Names = tuple[str, ...]


def intake_asset(code_version: str, *, outs: Names = (), outside: Function | None = None) -> Decorator:
    """Unpartitioned, and read from beyond the warehouse."""
    return lambda compute: AssetFunction(compute, "scan", code_version, outs, outside=outside)


def ingest_asset(code_version: str, *, outs: Names = (), deps: Names, reach: Function | None = None) -> Decorator:
    """A partition per site and day. Given `days`, it yields (days, rows) piece by piece, which bounds memory.

    `reach(home, site)` is the number of days on each side that a day's readings can change. `days` includes them.
    """
    return lambda compute: AssetFunction(compute, "ingest", code_version, outs, deps, reach=reach)


def site_asset(
    code_version: str,
    *,
    stage: Literal["models", "answers"] = "models",
    costly: bool = False,
    outs: Names = (),
    deps: Names = (),
    plot: Function | None = None,
    outside: Function | None = None,
) -> Decorator:
    """A partition per site. A `costly` one waits for a refit."""
    return lambda compute: AssetFunction(compute, stage, code_version, outs, deps, plot, costly, outside=outside)


def day_asset(code_version: str, *, needs: Function, context_days: int = 0, outs: Names = ()) -> Decorator:
    """A partition per site and day, for the sites where `needs`, which takes tables too, raises no NotApplicable.

    It is called for runs of days (a parameter `days` gets the first and last). Sample-level tables come cut to those
    and the `context_days` before them, other tables whole. Rows outside the days are dropped.
    """
    return lambda compute: AssetFunction(
        compute, "diagnoses", code_version, outs, ("diagnosis_scope",), needs=needs, context_days=context_days
    )


def fleet_asset(
    code_version: str,
    *,
    by_day: bool = False,
    outs: Names = (),
    deps: Names = (),
    plot: Function | None = None,
    outside: Function | None = None,
) -> Decorator:
    """Computed whole, from the rows of all configured sites. With `by_day` it has a partition per day."""
    return lambda compute: AssetFunction(
        compute, "fleet", code_version, outs, deps, plot, by_day=by_day, outside=outside
    )
