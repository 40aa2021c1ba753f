"""The Dagster definitions of the fleet in `PVASSETS_HOME`, else in the current folder."""

from pvassets.config import Home
from pvassets.defs.build import build_definitions

defs = build_definitions(Home.locate())
