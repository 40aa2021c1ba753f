"""Calling a function whose parameters are named for tables."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Any, TypeVar

from pvassets.warehouse.store import Warehouse
from pvassets.warehouse.tables import TABLES

T = TypeVar("T")


def tables_of(function: Callable[..., Any]) -> list[str]:
    return [name for name in inspect.signature(function).parameters if name in TABLES]


def call_with_tables(
    function: Callable[..., T],
    warehouse: Warehouse,
    sites: Sequence[str] | None,
    given: Mapping[str, Any],
    days: tuple[date, date] | None = None,
    previous: str | None = None,
) -> T:
    """Call `function` with the tables and `given` values that it names.

    A parameter annotated `LazyFrame` gets a scan. `days` cuts the sample-level tables. `previous` is the table that a
    parameter of that name stands for.
    """
    arguments: dict[str, Any] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        table = previous if name == "previous" else name
        if name in given:
            arguments[name] = given[name]
        elif table in TABLES:
            load = warehouse.scan if "LazyFrame" in str(parameter.annotation) else warehouse.read
            span = days if days and TABLES[table].layout == "month" else ()
            whole = "site" not in given and TABLES[table].layout == "fleet"
            arguments[name] = load(table, None if whole else sites, *span)
    return function(**arguments)
