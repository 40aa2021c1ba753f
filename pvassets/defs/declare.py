"""How an asset is declared: a plain function named for its table.

A parameter named for a table gets that table's rows and makes the lineage edge. `site`, `fleet` and `home` get the
SiteConfig, Fleet and Home, and `previous` the asset's own table as stored. The function returns a frame, or a dict of
frames by table where it writes side tables (`outs`). Raising NotApplicable skips it, with the reason kept in
`analysis_status`. `memo` is a dict that a run's assets share for one site and run of days. A `plot` takes tables and
`site` or `fleet` in the same way, and returns a figure, or None.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

Function = Callable[..., Any]
BY_SITE = ("models", "answers")  # the stages with a partition per site


@dataclass(frozen=True)
class Declared:
    compute: Function
    stage: Literal["scan", "ingest", "models", "diagnoses", "answers", "fleet"]
    code_version: str
    outs: tuple[str, ...] = ()
    deps: tuple[str, ...] = ()
    plot: Function | None = None
    costly: bool = False
    needs: Function | None = None
    context_days: int = 0
    by_day: bool = False

    @property
    def name(self) -> str:
        return self.compute.__name__

    @property
    def tables(self) -> tuple[str, ...]:
        return (self.name, *self.outs)


def intake_asset(
    code_version: str, *, outs: tuple[str, ...] = (), watches: Function | None = None
) -> Callable[[Function], Declared]:
    """Unpartitioned, and read from outside the warehouse. `watches` gives the path of the file that it reads."""
    return lambda compute: Declared(compute, "scan", code_version, outs)


def ingest_asset(
    code_version: str, *, outs: tuple[str, ...] = (), deps: tuple[str, ...]
) -> Callable[[Function], Declared]:
    """A partition per site and day. Called with the site, warehouse and days, it yields (days, rows) piece by piece."""
    return lambda compute: Declared(compute, "ingest", code_version, outs, deps)


def site_asset(
    code_version: str,
    *,
    stage: Literal["models", "answers"] = "models",
    costly: bool = False,
    outs: tuple[str, ...] = (),
    deps: tuple[str, ...] = (),
    plot: Function | None = None,
) -> Callable[[Function], Declared]:
    """A partition per site. A `costly` one waits for a refit; `deps` names parents that it does not read."""
    return lambda compute: Declared(compute, stage, code_version, outs, deps, plot, costly)


def day_asset(
    code_version: str, *, needs: Function, context_days: int = 0, outs: tuple[str, ...] = ()
) -> Callable[[Function], Declared]:
    """A partition per site and day, for sites where `needs` raises no NotApplicable.

    It is called for runs of days (a parameter `days` gets the first and last). Sample-level tables come cut to those
    and the `context_days` before them, other tables whole. Rows outside the days are dropped.
    """
    return lambda compute: Declared(compute, "diagnoses", code_version, outs, needs=needs, context_days=context_days)


def fleet_asset(
    code_version: str,
    *,
    by_day: bool = False,
    outs: tuple[str, ...] = (),
    deps: tuple[str, ...] = (),
    plot: Function | None = None,
) -> Callable[[Function], Declared]:
    """Computed whole, from the rows of all configured sites. With `by_day` it has a partition per day."""
    return lambda compute: Declared(compute, "fleet", code_version, outs, deps, plot, by_day=by_day)
