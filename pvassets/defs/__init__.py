"""All that knows Dagster. The public names are imported on first use, so commands that need none stay quick."""

import importlib
from typing import Any

_MODULES = {
    "fleet_definitions": "definitions",
    "FleetComponent": "component",
    "WarehouseResource": "resources",
    "site_partitions": "partitions",
    "day_partitions": "partitions",
    "site_day_partitions": "partitions",
    "on_parent_updated": "conditions",
}
__all__ = [
    "FleetComponent",
    "WarehouseResource",
    "day_partitions",
    "fleet_definitions",
    "on_parent_updated",
    "site_day_partitions",
    "site_partitions",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
