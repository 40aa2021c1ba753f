"""Weather from a public service."""

import polars as pl

from pvassets.defs.declare import site_asset
from pvassets.errors import NotApplicable


@site_asset(code_version="1", outside=lambda home, fleet: "off")
def site_weather() -> pl.DataFrame:
    raise NotApplicable("needs `weather` under [fleet] in fleet.toml")
