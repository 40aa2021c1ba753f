"""Users' files into the long telemetry table: bytes, then a table, its headers' meanings, time and units."""

from pvassets.readers.reading import Reading, read_file

__all__ = ["Reading", "read_file"]
